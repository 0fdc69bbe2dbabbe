"""Fuzzes both builds of the firmware library and of the probe. Exits with 1 on a finding.

python -m benchmarks.fuzz [--seconds 300]
"""

import argparse
import itertools
import sys
import tempfile
from pathlib import Path

from judges.firmware.fuzzing import fuzz


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300, help="for each build")
    seconds = parser.parse_args().seconds
    for part, build in itertools.product(("library", "probe"), ("float", "fixed")):
        with tempfile.TemporaryDirectory() as folder:
            done = fuzz(
                "clang",
                Path(folder),
                build == "fixed",
                f"-max_total_time={seconds}",
                probe=part == "probe",
            )
        if done.returncode:
            sys.exit(done.stderr[-6000:])
        print(f"{part}, {build}: {done.stderr.splitlines()[-1]}")


if __name__ == "__main__":
    main()
