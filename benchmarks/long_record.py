"""Time and memory for `station design` on records of up to five million control periods.

    python -m benchmarks.long_record

Each figure is for a whole process. The peer is numpy.loadtxt, which only reads the same file.
Needs Linux or macOS, and 120 MB of temporary space.
"""

import tempfile
from pathlib import Path

from benchmarks.large_export import LOADTXT, measure

PERIODS = [500_000, 1_500_000, 5_000_000]

WRITE = """
import sys
from judges.plants import CONVERTERS, experiment, prbs
import numpy as np
record = experiment(CONVERTERS["boost-12v"].plant(), 0.01 * np.resize(prbs(15), {periods}))
with open(sys.argv[1], "w", encoding="ascii") as file:
    file.write("# a Boost at 100 kHz\\nt,u,y\\n")
    rows = enumerate(zip(record.u.tolist(), record.y.tolist(), strict=True))
    file.writelines(f"{{k / 1e5:.5f}},{{u:.2f}},{{y:.4f}}\\n" for k, (u, y) in rows)
"""
DESIGN = """
import contextlib, io, json, sys
from station.cli.app import run
with contextlib.redirect_stdout(io.StringIO()) as printed:
    assert run(["design", sys.argv[1], "--objective", "tracking", "--json", *{more}]) == 0
# The best PID on the true plant has a ki of 0.0027.
assert abs(json.loads(printed.getvalue())["controller"]["ki"] / 0.0027 - 1) < 0.05
"""


def main():
    print("   periods  file MB  CPU s  µs/period  peak MB  / loadtxt   with --out: CPU s  peak MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "record.csv"
        for periods in PERIODS:
            # In a process of its own, since a child's peak memory starts from its parent's.
            measure(WRITE.format(periods=periods), path)
            _, cpu, megabytes = measure(DESIGN.format(more=[]), path)
            _, *stored = measure(DESIGN.format(more=["--out", f"{folder}/{periods}"]), path)
            ratio = cpu / measure(LOADTXT, path)[1]
            print(
                f"{periods:10,}  {path.stat().st_size / 1e6:7.0f}  {cpu:5.1f}  "
                f"{cpu / periods * 1e6:9.2f}  {megabytes:7.0f}  {ratio:9.1f}  "
                f"{stored[0]:18.1f}  {stored[1]:7.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
