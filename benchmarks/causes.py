"""How often a refusal names the true cause, on random records.

python -m benchmarks.causes [CASES [FIRST_SEED]]
"""

import sys
from collections import defaultdict

from judges.causes import CAUSES, verdict


def main(cases=100, first=1000):
    for name in CAUSES:
        seeds = defaultdict(list)
        for seed in range(first, first + cases):
            seeds[verdict(name, seed)[:60]].append(seed)
        print(f"{name}: {len(seeds.pop('right', []))} of {cases} right", flush=True)
        for said, wrong in seeds.items():
            print(f"    {said}: seeds {wrong}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
