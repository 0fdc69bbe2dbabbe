"""Tuning runs on random stages of six topologies. Run: python -m benchmarks.topologies

The stored gains are judged on the true switched stage, at its point and at its eight corners.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from judges.random_stages import KINDS, random_stage
from judges.topology_campaign import Outcome, judge

SUMMARY = (
    "Topology | Committed | Refused | Worst Ms | Above the limit | Unstable at a corner | "
    "Worst Ms at a corner | Predicted over true, at the corners"
)


def run(topology: str, seed: int, keep: Path | None, is_favoured: bool) -> Outcome:
    stage = random_stage(topology, seed, is_favoured)
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep / f"{topology}-{seed}" if keep else Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        outcome = judge(stage, folder)
    figures = (
        f"Ms {outcome.ms:.3f} (predicted {outcome.predicted_ms:.3f}), "
        f"at corners {outcome.ms_corners:.2f} (predicted {outcome.predicted_corners:.2f})"
    )
    if outcome.refusal:
        figures = f"REFUSED {outcome.refusal}: {outcome.message}"
    elif outcome.ms > outcome.limit or np.isinf(outcome.ms_corners):
        figures += " FAILS"
    print(f"{topology} {seed} ({stage.kind}): {figures}", flush=True)
    return outcome


def summary(outcomes: list[Outcome]) -> list[str]:
    stored = [outcome for outcome in outcomes if not outcome.refusal]
    kinds = Counter(outcome.refusal for outcome in outcomes if outcome.refusal)
    cells = [
        f"{len(stored)} of {len(outcomes)}",
        ", ".join(f"{count} `{kind}`" for kind, count in kinds.most_common()) or "None",
    ]
    if not stored:
        return cells
    ratios = [each.predicted_corners / each.ms_corners for each in stored]
    return [
        *cells,
        f"{max(each.ms for each in stored):.3f}",
        str(sum(each.ms > each.limit for each in stored)),
        str(sum(np.isinf(each.ms_corners) for each in stored)),
        f"{max(each.ms_corners for each in stored):.2f}",
        f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--topology", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--count", type=int, default=30, help="stages of each topology")
    parser.add_argument("--keep", type=Path, help="a new folder for the bench files and runs")
    about = "an LLC's ADC runs on a timer, and its bench file does not rule out a battery"
    parser.add_argument("--unfavoured", action="store_true", help=about)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    outcomes = {
        topology: [run(topology, seed, arguments.keep, not arguments.unfavoured) for seed in seeds]
        for topology in arguments.topology
    }
    print(f"\n| {SUMMARY} |\n{'|---' * 8}|")
    for topology, each in outcomes.items():
        print(f"| {topology} | {' | '.join(summary(each))} |")


if __name__ == "__main__":
    main()
