"""Designs for random converters, judged on the true plants. Run: python -m benchmarks.validation

Name studies to run only those. Every case is seeded by its number, so any one can be run again.
"""

import argparse
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from judges.unsteady_plants import unsteady_case
from judges.validation import (
    FLAWS,
    LIMIT,
    Outcome,
    awkward_case,
    disturbance_case,
    judge,
    judge_published,
    judge_safety,
    random_case,
    range_case,
    short_sequence_case,
)

Mapper = Callable[..., Iterable[Outcome]]

COLUMNS = (
    "cases | refused | unstable | above the limit | 5% above | median Ms | worst Ms "
    "| median IAE | worst IAE"
)


def random_study(run: Mapper, count: int) -> dict[str, list[Outcome]]:
    cases = [random_case(seed) for seed in range(count)]
    return {
        "station": list(run(judge, cases)),
        "published estimator": list(run(judge_published, cases)),
    }


def fresh_study(run: Mapper, count: int) -> dict[str, list[Outcome]]:
    """Seeds that played no part in choosing the engine's constants. Keep it so."""
    seeds = range(10_000, 10_000 + 10 * count)
    return _and_the_unwarned("fresh seeds", list(run(judge_safety, seeds)))


def short_sequence_study(run: Mapper, count: int) -> dict[str, list[Outcome]]:
    cases = map(short_sequence_case, range(30_000, 30_000 + 5 * count))
    return _and_the_unwarned("short sequences", list(run(judge, cases)))


def _and_the_unwarned(label: str, outcomes: list[Outcome]) -> dict[str, list[Outcome]]:
    return {label: outcomes, f"{label}, no warning": [each for each in outcomes if not each.warned]}


def awkward_study(run: Mapper, count: int) -> dict[str, list[Outcome]]:
    seeds = range(count // 10)
    return {flaw: list(run(judge, [awkward_case(flaw, seed) for seed in seeds])) for flaw in FLAWS}


def disturbance_study(run: Mapper, count: int) -> dict[str, list[Outcome]]:
    return {"disturbance": list(run(judge, map(disturbance_case, range(count // 5))))}


def range_study(run: Mapper, count: int) -> dict[str, list[Outcome]]:
    return {"three points": list(run(judge, map(range_case, range(count // 10))))}


def unsteady_study(run: Mapper, count: int) -> dict[str, list[Outcome]]:
    """Seeds that played no part in choosing the engine's constants."""
    cases = map(unsteady_case, range(60_000, 60_000 + 2 * count // 3))
    return {"integrating or unstable": list(run(judge, cases))}


STUDIES = {
    "random": random_study,
    "fresh": fresh_study,
    "short": short_sequence_study,
    "awkward": awkward_study,
    "disturbance": disturbance_study,
    "range": range_study,
    "unsteady": unsteady_study,
}


def row(label: str, outcomes: list[Outcome]) -> str:
    """IAE is a ratio to the best possible, of the stable loops that were designed at 20 dB."""
    ms = np.array([outcome.ms for outcome in outcomes if not outcome.refusal])
    ratios = [outcome.iae_ratio for outcome in outcomes if outcome.iae_ratio]
    counts = len(outcomes), len(outcomes) - len(ms), np.isinf(ms).sum()
    cells = [label, *counts, (ms > LIMIT).sum(), (ms > 1.05 * LIMIT).sum()]
    for values in ms[np.isfinite(ms)], ratios:
        cells += [f"{np.median(values):.3f}", f"{max(values):.3f}"] if len(values) else ["", ""]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=STUDIES, help=", ".join(STUDIES))
    parser.add_argument("--converters", type=int, default=300, help="in the random study")
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown.pop()!r}")
    print(f"| | {COLUMNS} |\n|{'---|' * 10}")
    with ProcessPoolExecutor(arguments.processes) as pool:
        for name in arguments.studies:
            for label, outcomes in STUDIES[name](pool.map, arguments.converters).items():
                print(row(label, outcomes), flush=True)


if __name__ == "__main__":
    main()
