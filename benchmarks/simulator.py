"""The simulator beside ngspice: agreement and speed. Run: python -m benchmarks.simulator"""

import argparse
import ctypes.util
import os
import tempfile
import time
from pathlib import Path

import numpy as np

from cext.switched import Pattern
from drivers.sim.signals import Shot
from drivers.sim.stage import build_stage
from drivers.sim.wiring import Probes
from judges import spice_loop
from judges.spice_comparison import (
    CASES,
    FLAW_NAMES,
    LEGS_AND_WINDINGS,
    PEAK_CURRENT_CASES,
    PERIODS,
    REST,
    Case,
    compare,
    compare_in_library,
    with_flaw,
)


def cpu_seconds_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def periods_per_second(case: Case, periods: int, sweep: Shot | None = None) -> float:
    stage = build_stage(case.circuit, peripherals=case.peripherals)
    pattern = Pattern(np.array([case.duty * stage.pwm_steps], np.intc))
    if sweep:
        probes = Probes(case.circuit.switching_frequency)
        probes.start(sweep)
        stage.sampler = probes.sampler
    start = time.process_time()
    stage.run(pattern, periods)
    return periods / (time.process_time() - start)


def measure(case: Case) -> tuple[float, ...]:
    """The five differences from ngspice, our periods a second, and those over ngspice's."""
    start = cpu_seconds_of_children()
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = compare("ngspice", case, Path(folder))
    peer_speed = (REST + PERIODS) / (cpu_seconds_of_children() - start)
    speed = periods_per_second(case, 500_000)
    return (*ours.differences(theirs), speed, speed / peer_speed)


def measure_in_library(case: Case) -> tuple[float, ...]:
    """The same. Python slows the library, so the program is timed, on the same deck."""
    ours, theirs = compare_in_library(ctypes.util.find_library("ngspice"), case)
    speed, circuit = periods_per_second(case, 200_000), case.circuit
    peer_speed = np.nan
    if not case.peripherals.comparator:  # which that deck leaves to Python
        is_period = case.peripherals.sets_period
        command = circuit.switching_frequency / case.duty if is_period else case.duty
        with tempfile.TemporaryDirectory() as folder:
            peer_speed = spice_loop.periods_per_second("ngspice", circuit, command, Path(folder))
    return (*ours.differences(theirs), speed, speed / peer_speed)


def print_heading(title: str) -> None:
    columns = (
        "Level | Ripple | Resonance or pole | Start-up peak | Response | Periods/s | × ngspice"
    )
    print(f"\n| {title} | {columns} |\n{'|---' * 8}|")


def print_row(name: str, cases: list[Case], measure=measure) -> None:
    """The largest differences and the least speeds among these cases."""
    figures = np.abs([measure(case) for case in cases])
    differences = " | ".join(f"{each:.2%}" for each in figures[:, :5].max(axis=0))
    speed, ratio = figures[:, 5:].min(axis=0)
    times = "Not timed" if np.isnan(ratio) else f"{ratio:,.0f}"
    print(f"| {name} | {differences} | {speed / 1e6:.2f} million | {times} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flaws", nargs="*", choices=FLAW_NAMES, default=FLAW_NAMES)
    parser.add_argument("--only", help="only the stages with several legs or windings so named")
    arguments = parser.parse_args()
    print_heading("Several legs or windings")
    for name, case in LEGS_AND_WINDINGS.items():
        if (arguments.only or "") in name:
            print_row(name, [case], measure_in_library)
    if arguments.only is not None:
        return
    print_heading("Circuit")
    for name, case in CASES.items():
        print_row(name, [case])
    print_heading("Peak current mode")
    for name, case in PEAK_CURRENT_CASES.items():
        print_row(name, [case])
    print_heading("Flaw")
    for flaw in arguments.flaws:
        print_row(flaw, [with_flaw(name, flaw) for name in ("boost", "sepic", "buck")])
    sweep = Shot(("gate", "output", "sync"), 1e-7, 10_000_000, 0.0, None)
    samples = 300 * periods_per_second(CASES["boost"], 100_000, sweep)
    print(
        f"\nA sweep of three nodes at 100 samples a period: {samples / 1e6:.0f} million samples/s"
    )


if __name__ == "__main__":
    main()
