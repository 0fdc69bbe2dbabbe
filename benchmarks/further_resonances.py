"""Corners of stages with a second LC filter. Run: python -m benchmarks.further_resonances

Each design is judged on the averaged stage at its eight corners, and at each of those with the
added filter's L and C anywhere within ±20%. Its load step is a ratio to that of a design whose
corners leave the filter in place.
"""

import argparse
import sys
from dataclasses import replace
from unittest import mock

import numpy as np

import station
from judges.corners import step_iae
from judges.filtered_stages import stage_of_kind, worst_filtered_ms
from judges.plants import usual_record
from station.engine.converter import further_resonances

LIKE = {"buck": "forward", "boost": "other", "sepic": "other"}
"""Names under which the same stages get their corners from a circuit, or by scaling."""


def judge(stage, seed, topology):
    """The true and the predicted Ms at the worst corner, and the true IAE of a load step."""
    plant = stage.plant()
    result = station.design(usual_record(plant, 30, seed), topology=topology)
    gains = result.controller
    iae = step_iae(plant, gains, stage.load_step())
    return worst_filtered_ms(stage, gains), result.robustness.ms_corners, iae


def judge_in_place(stage, seed, topology):
    with mock.patch.object(further_resonances, "further_modes", return_value=()):
        return judge(stage, seed, topology)


def sharpened(stage, kind):
    """With ceramic capacitors, and a quarter of the filter's resistance."""
    name = kind.replace("-", "_")
    henries, farads, ohms = getattr(stage, name)
    return replace(stage, capacitor_resistance=0.0, **{name: (henries, farads, ohms / 4)})


def tally(truth, predicted):
    ratio, stable = truth / predicted, np.isfinite(truth)
    worst = f"{ratio[stable].max():.2f}", f"{truth[stable].max():.2f}"
    return [str(sum(ratio > 1.1)), *worst, str(sum(~stable)), str(sum(ratio < 0.8))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=240_000)
    parser.add_argument("--counts", type=int, nargs=2, default=(30, 20), help="of each kind")
    parser.add_argument("--without-laws", action="store_true", help="by circuit, or by scaling")
    parser.add_argument("--sharp", action="store_true", help=sharpened.__doc__)
    arguments = parser.parse_args()
    print(
        "| Stages | Judged | Filter | Truth over 10% higher | Worst ratio | Highest true Ms "
        "| Unstable | Truth over 20% lower | Load step: median; worst |"
    )
    for kind, count in zip(("second-stage", "input-filter"), arguments.counts, strict=True):
        rows = []
        for seed in range(arguments.first, arguments.first + count):
            stage = stage_of_kind(kind, seed)
            stage = sharpened(stage, kind) if arguments.sharp else stage
            case = stage, seed, LIKE[stage.topology] if arguments.without_laws else stage.topology
            try:
                rows.append([judge_in_place(*case), judge(*case)])
            except station.DesignError as error:
                print(kind, seed, error, file=sys.stderr)
                continue
            print(kind, seed, case[2], *np.round(rows[-1], 3), file=sys.stderr, flush=True)
        both = np.transpose(rows, (1, 2, 0)) if rows else []
        for name, (truth, predicted, iae) in zip(("In place", "Moves"), both, strict=False):
            cost = iae / both[0][2]
            cells = *tally(truth, predicted), f"{np.median(cost):.2f}; {cost.max():.2f}"
            print("|", " | ".join([kind, str(len(rows)), name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
