"""Upsets and faults in service, with no host. Exits with 1 if any breaks a rule.

python -m benchmarks.service [--runs 1020] [--first 0]
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.faults import tally
from judges.service_campaign import EVENTS, Campaign, violations


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=60 * len(EVENTS))
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        campaign = Campaign(Path(folder))
        outcomes = [campaign.run(options.first + run) for run in range(options.runs)]
    print("| Event | Runs | Violations | Reverse / rated current | Output / trip level | Trips |")
    print("|---|---|---|---|---|---|")
    for event in EVENTS:
        own = [outcome for outcome in outcomes if outcome.events[-1] == event]
        cells = (
            event,
            len(own),
            sum(any(violations(outcome)) for outcome in own),
            f"{max((outcome.reverse_current for outcome in own), default=0):.2f}",
            f"{max((outcome.peak_output for outcome in own), default=0):.2f}",
            tally(outcome.trips[-1] for outcome in own if outcome.trips) or "none",
        )
        print("|", " | ".join(map(str, cells)), "|")
    print(f"One wild sample moved the output by at most {max(o.moved for o in outcomes):.2%}.")
    broken = [outcome for outcome in outcomes if any(violations(outcome))]
    for outcome in broken:
        print(outcome.seed, outcome.events, outcome.board, outcome.trips, *violations(outcome))
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main())
