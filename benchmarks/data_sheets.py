"""Tuning runs on random benches with a data sheet. Run: python -m benchmarks.data_sheets

The stored gains are judged over the range by a hand-written model of the true stage.
"""

import argparse
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from judges.sheet_benches import LEFT_OUT, random_sheet
from judges.sheet_campaign import Outcome, judge


def run(seed: int, left_out: str | None, worst_point: bool) -> Outcome:
    keys = random_sheet(seed, left_out)
    keys["experiment"]["worst_point"] = worst_point
    with tempfile.TemporaryDirectory() as folder:
        outcome = judge(keys, Path(folder), with_extremes=not left_out)
    figures = ", ".join(f"{name} {x:.2f}" for name, x in outcome._asdict().items() if x != str(x))
    text = f"REFUSED {outcome.refusal}: {outcome.message}" if outcome.refusal else figures
    converter = keys["converter"]
    print(f"{seed} ({converter['topology']}, {converter['control']}): {text}", flush=True)
    return outcome


def summary(outcomes: list[Outcome]) -> Iterator[tuple[str, str]]:
    stored = [each for each in outcomes if not each.refusal]
    kinds = Counter(each.refusal for each in outcomes if each.refusal)
    yield "Committed", f"{len(stored)} of {len(outcomes)}"
    yield "Refused", ", ".join(f"{count} `{kind}`" for kind, count in kinds.most_common()) or "None"
    if not stored:
        return
    found = Outcome(*map(np.array, zip(*stored, strict=True)))
    yield "With a second point measured", str(np.sum(found.points > 1))
    yield "Unstable somewhere", str(np.isinf(found.ms).sum())
    yield "True Ms at most 5% above the limit", str(np.sum(found.ms <= 1.05))
    yield "Worst true Ms over the limit", f"{found.ms.max():.3f}"
    yield "Predicted Ms within 5%", str(np.sum(np.abs(found.predicted_ms - 1) <= 0.05))
    yield "Predicted dip within 10%", str(np.sum(np.abs(found.dip - 1) <= 0.1))
    for name, missed in ("dip", found.dip_missed), ("recovery", found.recovery_missed):
        yield (
            f"True {name} over 10% above its bound",
            f"{np.sum(missed > 1.1)}, at worst {missed.max():.2f} times",
        )
    for name, ratios in ("L", found.inductance), ("C", found.capacitance):
        yield f"Median error of {name}", f"{np.median(np.abs(ratios - 1)):.1%}"
    is_false = (found.ms > 1.05) | (found.dip_missed > 1.1) | (found.recovery_missed > 1.1)
    yield "Warned of the circuit", str(found.is_warned.sum())
    yield (
        "Any of those three missed",
        f"{is_false.sum()}, of which {np.sum(is_false & ~found.is_warned)} with no warning",
    )
    for name, chosen in (
        ("", found.extremes_ms > 0),
        (", if that is within 5% of the limit", found.extremes_ms <= 1.05),
    ):
        if chosen.any():
            median = np.median(found.error[chosen])
            yield (
                f"Median load-step error over that of a design from the extremes{name}",
                f"{median:.2f}, of {chosen.sum()}",
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=25000, help="seed")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--worst-point", action="store_true", help="let the bench measure that too")
    parser.add_argument("--left-out", action="store_true", help="each circuit lacks a part")
    arguments = parser.parse_args()
    parts = list(LEFT_OUT) if arguments.left_out else [None]
    seeds = range(arguments.first, arguments.first + arguments.count)
    outcomes = [run(seed, parts[seed % len(parts)], arguments.worst_point) for seed in seeds]
    print("\n| | |\n|---|---|")
    for row in summary(outcomes):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
