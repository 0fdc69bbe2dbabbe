"""Stored gains on ngspice as the plant. Run: python -m benchmarks.spice_loops

Each bundled bench is tuned on the simulator. Its compensator then closes the loop around ngspice,
where its Ms is measured, and it must settle at each of its eight corners.
"""

import argparse
import ctypes.util
import sys
import tempfile
from pathlib import Path

import station
from judges.flawed_benches import corners
from judges.spice_loop import Loop
from station.bench.file import find_bench, read_bench

BENCHES = "sim-flyback", "sim-buck-boost", "sim-llc", "sim-dab"
HEADING = (
    "Bench | Limit | Predicted Ms | Ms on ngspice | Corners that regulate | Largest error | "
    "Largest swing"
)


def judge(library: str, name: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        result = station.tune(name, commit=True, out=Path(folder) / "run")
    bench, limit = read_bench(find_bench(name)), result.design.specification.limits.ms
    ms = Loop(library, bench, result.controller).ms()
    ends = [Loop(library, each, result.controller).settling() for each in corners(bench).values()]
    print(
        f"| `{name}` | {limit:g} | {result.robustness.ms:.3f} | {ms:.3f} "
        f"| {sum(end.regulates for end in ends)} of {len(ends)} "
        f"| {max(abs(end.error) for end in ends):.3%} | {max(end.swing for end in ends):.3%} |",
        flush=True,
    )
    return result.committed and ms <= limit and all(end.regulates for end in ends)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bench", nargs="+", choices=BENCHES, default=BENCHES)
    names = parser.parse_args().bench
    library = ctypes.util.find_library("ngspice")
    if library is None:
        sys.exit("ngspice's shared library is not installed. On Debian, it is libngspice0.")
    print(f"| {HEADING} |\n{'|---' * 7}|")
    passed = [judge(library, name) for name in names]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
