"""The true Ms of designs from random converters' frequency responses.

python -m benchmarks.sweeps [CASES [FIRST_SEED [OBJECTIVE]]]

Each is swept at 50 to 400 points with 0.5% to 5% of noise, and saved as a plant, as a loop gain,
and as a loop gain whose phase is the margin.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from judges.sweeps import FORMS, outcomes

LIMIT = 1.6


def main(cases="300", first="1000", objective="regulation"):
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(int(first), int(first) + int(cases)):
            rows.append(row := outcomes(seed, Path(folder), objective=objective))
            if any(isinstance(ms, str) or ms > LIMIT for ms in row.values()):
                print(f"seed {seed}: {row}", flush=True)
    print("form    refused  unstable  above the limit  median Ms  worst Ms")
    for form in FORMS:
        ms = np.array([row[form] for row in rows if not isinstance(row[form], str)])
        print(
            f"{form:7} {len(rows) - len(ms):7} {np.isinf(ms).sum():9} {(ms > LIMIT).sum():16} "
            f"{np.median(ms):10.3f} {ms.max():9.3f}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
