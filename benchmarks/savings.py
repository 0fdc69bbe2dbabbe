"""How random records come back from the many ways of saving them.

python -m benchmarks.savings [CASES [FIRST_SEED]]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from judges.savings import verdict


def main(cases=600, first=10_000):
    counts = Counter()
    for seed in range(first, first + cases):
        with tempfile.TemporaryDirectory() as folder:
            said = verdict(seed, Path(folder))
        if said not in ("right", "warned", "refused"):
            print(f"seed {seed}: {said}", flush=True)
            said = "wrong"
        counts[said] += 1
    print(dict(counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
