"""The default design, judged at the true corners. Run: python -m benchmarks.regulation

Name studies to run only those. No seed here played a part in choosing the engine's constants.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import station
from judges.regulators import judge_bench, judge_design, random_case

LIMIT = 1.6
STUDIES = {
    "corners": (partial(judge_design, knows_topology=False, against_the_best=True), 43_000, 300),
    "known": (judge_design, 54_000, 3000),
    "benches": (judge_bench, 63_200, 200),
    "edge": (partial(judge_bench, near_the_edge=True), 97_000, 40),
    "3p3z": (partial(judge_design, structure="3p3z"), 70_000, 150),
    "best-on-benches": (partial(judge_bench, structure="best"), 80_000, 30),
}
"""The judge, the first seed and the number of cases."""


def figures(verdicts):
    done = [each for each in verdicts if not each.refusal]
    ms, corners, predicted, margin, ratios, failures = (
        np.array([getattr(each, name) for each in done])
        for name in (
            "ms",
            "ms_corners",
            "predicted_corners",
            "phase_margin",
            "iae_ratio",
            "failures",
        )
    )
    yield "Cases", len(verdicts)
    yield "Refused", len(verdicts) - len(done)
    yield "Ms above the limit; 5% above", f"{sum(ms > LIMIT)}; {sum(ms > 1.05 * LIMIT)}"
    yield "Highest Ms", f"{ms.max():.3f}"
    yield "Least phase margin", f"{margin.min():.1f}"
    yield "Unstable at a corner", sum(np.isinf(corners))
    yield "Worst corner above 2.05; above 2.3", f"{sum(corners > 2.05)}; {sum(corners > 2.3)}"
    yield "Highest Ms at a corner", f"{corners.max():.2f}"
    yield "ms_corners over 5% too low", sum(predicted < 0.95 * corners)
    yield "Not regulating at a corner", sum(failures > 0)
    if not np.isnan(ratios).all():
        yield "Median load-step IAE over the best", f"{np.nanmedian(ratios):.3f}"


def time_against_tracking(count):
    """CPU time of whole designs, identification included, in turns on the same records."""
    seconds = {"regulation": 0.0, "tracking": 0.0}
    for seed in range(40_000, 40_000 + count):
        record = random_case(seed)[2]
        for objective in seconds:
            start = time.process_time()
            station.design(record, objective=objective)
            seconds[objective] += time.process_time() - start
    ratio = seconds["regulation"] / seconds["tracking"]
    print(f"A design for regulation takes {ratio:.2f} times as long as one for tracking.")


def main():
    names = [*STUDIES, "time"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=names, help=", ".join(names))
    parser.add_argument("--cases", type=int, help="in place of each study's own number")
    parser.add_argument("--skip", type=int, default=0, help="how many seeds to pass over")
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(names):
        parser.error(f"there is no study {unknown.pop()!r}")
    for name in arguments.studies:
        if name == "time":
            time_against_tracking(arguments.cases or 30)
            continue
        judge, first, count = STUDIES[name]
        seeds, verdicts = first + arguments.skip + np.arange(arguments.cases or count), []
        with ProcessPoolExecutor(arguments.processes) as pool:
            for verdict in pool.map(judge, seeds.tolist()):
                print(verdict, file=sys.stderr, flush=True)
                verdicts.append(verdict)
        print(f"\n| {name} | |\n|---|---|")
        for label, value in figures(verdicts):
            print(f"| {label} | {value} |", flush=True)


if __name__ == "__main__":
    main()
