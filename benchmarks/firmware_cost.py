"""What the library costs a Cortex-M4F, in QEMU. Run: python -m benchmarks.firmware_cost"""

import statistics
import tempfile

from tests.emulators import footprint, instructions_per_step


def main() -> None:
    with tempfile.TemporaryDirectory() as build:
        size, counts = footprint(build), instructions_per_step(build)
    print(f"code: {size.code} bytes (budget 8,000)")
    print(f"RAM beside the sample buffer: {size.ram} bytes (budget 512)")
    print(
        f"instructions in each of {len(counts)} steps, in closed loop, injecting and recording: "
        f"median {statistics.median(counts):g}, most {max(counts)} (budget 100)"
    )


if __name__ == "__main__":
    main()
