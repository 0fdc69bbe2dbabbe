"""Our 3p3z beside two makers' own, on their simulated stages. Run: python -m benchmarks.makers"""

import tempfile
import time
from pathlib import Path

import station
from judges.makers import MAKERS, compared
from judges.regulators import random_case


def main():
    print("| Stage | Compensator | Crossover | Phase margin | Ms | Effort | Load-step IAE |")
    print("|---" * 7 + "|")
    for name, maker in MAKERS.items():
        with tempfile.TemporaryDirectory() as folder:
            found = compared(maker, Path(folder))
        for label, loop in found._asdict().items():
            print(
                f"| {name} | {label} | {loop.crossover_hz / 1e3:.2f} kHz | {loop.phase_deg:.1f}° "
                f"| {loop.ms:.3f} | {loop.effort:.2f} | {loop.iae / found.theirs.iae:.2f} |"
            )
    seconds = {"3p3z": 0.0, "pid": 0.0, "best": 0.0}
    for seed in range(40_000, 40_020):
        for kind in seconds:
            record, start = random_case(seed)[2], time.process_time()
            station.design(record, controller=kind)
            seconds[kind] += time.process_time() - start
    for kind in "3p3z", "best":
        print(f"--controller {kind} takes {seconds[kind] / seconds['pid']:.2f} times a PID's time.")


if __name__ == "__main__":
    main()
