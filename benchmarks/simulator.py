"""The simulator beside ngspice: agreement and speed. Run: python -m benchmarks.simulator"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np

from cext.switched import TICKS_PER_PERIOD, Pattern
from drivers.sim.probes import Probes
from drivers.sim.signals import Sweep
from drivers.sim.stage import build_stage
from tests.spice_comparison import CASES, PERIODS, REST, Case, compare


def cpu_seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def periods_per_second(case: Case, periods: int, sweep: Sweep | None = None) -> float:
    stage = build_stage(case.circuit)
    pattern = Pattern(np.array([case.duty * TICKS_PER_PERIOD], np.intc))
    if sweep:
        probes = Probes(case.circuit.switching_frequency)
        probes.start(sweep)
        stage.sampler = probes.sampler
    start = time.process_time()
    stage.run(pattern, periods)
    return periods / (time.process_time() - start)


def main() -> None:
    print(
        "| circuit | level | resonance or pole | ripple | start-up peak | periods/s | × ngspice |"
    )
    print("|---|---|---|---|---|---|---|")
    for name, case in CASES.items():
        start = cpu_seconds_of_children()
        with tempfile.TemporaryDirectory() as folder:
            ours, theirs = compare("ngspice", case, Path(folder))
        peer_speed = (REST + PERIODS) / (cpu_seconds_of_children() - start)
        speed = periods_per_second(case, 2_000_000)
        level, ripple, resonance, peak = np.divide(ours, theirs) - 1
        print(
            f"| {name} | {ours.level:.2f} V, {level:+.2%} | {ours.resonance:.0f} Hz, "
            f"{resonance:+.2%} | {ripple:+.2%} | {peak:+.2%} | {speed / 1e6:.1f} million "
            f"| {speed / peer_speed:,.0f} |"
        )
    sweep = Sweep(("gate", "output", "sync"), 1e-7, 10_000_000, 0.0, None)
    samples = 300 * periods_per_second(CASES["boost"], 100_000, sweep)
    print(
        f"\nA sweep of three nodes at 100 samples a period: {samples / 1e6:.0f} million samples/s"
    )


if __name__ == "__main__":
    main()
