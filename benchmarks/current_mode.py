"""Tuning runs on random stages in peak current mode. Run: python -m benchmarks.current_mode

Each starts from blank flash, is judged on the true switched stage, and is then powered up cold.
"""

import argparse
import tempfile
from pathlib import Path

from judges.current_mode_benches import LOADS, judge_peak_current, peak_current_bench


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=3006, help="seed")
    parser.add_argument("--runs", type=int, default=54, help="nine cover each stage on each load")
    arguments = parser.parse_args()
    print(f"| Seed | Stage | Load | Ms | Ms at corners | Overshoot at power-up |\n{'|---' * 6}|")
    for seed in range(arguments.first, arguments.first + arguments.runs):
        keys = peak_current_bench(seed)
        with tempfile.TemporaryDirectory() as folder:
            refusal, ms, corners, overshoot = judge_peak_current(keys, Path(folder))
        load = next(kind for kind in LOADS if kind in keys["simulation"])
        start = overshoot if isinstance(overshoot, str) else f"{overshoot:.1%}"
        figures = refusal or f"{ms:.3f} | {corners:.2f} | {start}"
        print(f"| {seed} | {keys['converter']['topology']} | {load} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
