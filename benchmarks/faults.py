"""Tuning runs with a fault at a random moment. Exits with 1 if any breaks a safety rule.

python -m benchmarks.faults [--runs 1040] [--first 0] [--workers 4]
"""

import argparse
import collections
import functools
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tests.fault_campaign import FAULTS, Campaign


@functools.cache
def campaign(folder):
    return Campaign(Path(tempfile.mkdtemp(dir=folder)))


def run(folder, seed):
    outcome = campaign(folder).run(seed)
    if outcome.violations:
        print(outcome, flush=True)
    return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=80 * len(FAULTS))
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int, default=4, help="they often wait on time-outs")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.runs)
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(options.workers) as pool:
        outcomes = list(pool.map(functools.partial(run, folder), seeds))
    print("| Fault | Runs | Struck | Violations | Peak output / trip level | Endings |")
    print("|---|---|---|---|---|---|")
    for fault in FAULTS:
        own = [outcome for outcome in outcomes if outcome.fault == fault]
        endings = collections.Counter(outcome.ending[:30] for outcome in own)
        cells = (
            fault,
            len(own),
            sum(outcome.struck for outcome in own),
            sum(bool(outcome.violations) for outcome in own),
            f"{max((outcome.peak_output for outcome in own), default=0):.2f}",
            ", ".join(f"{ending} {count}" for ending, count in endings.most_common()),
        )
        print("|", " | ".join(map(str, cells)), "|")
    return any(outcome.violations for outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main())
