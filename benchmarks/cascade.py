"""Tuning runs on random stages in average current mode. Run: python -m benchmarks.cascade

Each runs a user's own firmware on cautious PIs, and both new loops are judged on the true stage.
"""

import argparse
import tempfile
from pathlib import Path

import station
from judges.current_mode_benches import LOADS, cascade_bench, tune_cascade


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=5004, help="seed")
    parser.add_argument("--seeds", type=int, default=72, help="nine cover each stage on each load")
    arguments = parser.parse_args()
    print("| Seed | Stage | Load | Current loop's Ms | Measured | Voltage loop's Ms | Measured |")
    print("|---" * 7 + "|")
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        if (keys := cascade_bench(seed)) is None:
            continue
        with tempfile.TemporaryDirectory() as folder:
            try:
                result, (inner, outer) = tune_cascade(keys, Path(folder))
                found = inner, result.inner.verification.ms, outer, result.verification.ms
                figures = " | ".join(f"{ms:.3f}" for ms in found)
            except (station.DeviceError, station.DesignError) as error:
                figures = f"{error.kind}: {error}"
        load = next(kind for kind in LOADS if kind in keys["simulation"])
        print(f"| {seed} | {keys['converter']['topology']} | {load} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
