"""Tuning runs with a fault at a random moment. Exits with 1 if any breaks a safety rule.

python -m benchmarks.faults [--probe] [--runs 1008] [--first 0] [--workers 2] [--log FILE]
"""

import argparse
import collections
import functools
import json
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from judges.fault_campaign import FAULTS, Campaign, Outcome
from judges.probe_campaign import ProbeCampaign


@functools.cache
def campaign(kind, folder):
    return kind(Path(tempfile.mkdtemp(dir=folder)))


def run(kind, folder, seed):
    return campaign(kind, folder).run(seed)


def outcomes_of(kind, seeds, workers, log):
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(workers) as pool,
        (log or Path(folder) / "log").open("a+", encoding="utf-8") as file,
    ):
        file.seek(0)
        done = {outcome.seed: outcome for outcome in (Outcome(*json.loads(line)) for line in file)}
        to_do = [seed for seed in seeds if seed not in done]
        for outcome in pool.map(functools.partial(run, kind, folder), to_do):
            print(json.dumps(outcome), file=file, flush=True)
            done[outcome.seed] = outcome
    return [done[seed] for seed in seeds]


def tally(names):
    return ", ".join(
        f"{name:.30} {count}" for name, count in collections.Counter(names).most_common()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--probe", action="store_true", help="on a user's own firmware")
    parser.add_argument("--runs", type=int, default=72 * len(FAULTS))
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--log", type=Path, help="keeps each outcome, and resumes from those in it")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.runs)
    kind = ProbeCampaign if options.probe else Campaign
    outcomes = outcomes_of(kind, seeds, options.workers, options.log)
    print("| Fault | Runs struck | Violations | Peak output / trip level | Trips | Endings |")
    print("|---|---|---|---|---|---|")
    for fault in kind.faults:
        own = [outcome for outcome in outcomes if outcome.fault == fault]
        cells = (
            fault,
            sum(outcome.struck for outcome in own),
            sum(bool(outcome.violations) for outcome in own),
            f"{max((outcome.peak_output for outcome in own), default=0):.2f}",
            tally(outcome.trip for outcome in own if outcome.trip) or "none",
            tally(outcome.ending for outcome in own),
        )
        print("|", " | ".join(map(str, cells)), "|")
    broken = [outcome for outcome in outcomes if outcome.violations]
    print(*broken, sep="\n")
    return bool(broken)


if __name__ == "__main__":
    sys.exit(main())
