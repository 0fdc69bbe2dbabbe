"""Time and memory of a design over a range, beside a default design's from the same record.

    python -m benchmarks.range_speed

The records are captured from random benches with a data sheet. Needs Linux or macOS.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import tomli_w

from benchmarks.large_export import measure
from judges.sheet_benches import random_sheet
from station.bench.file import find_bench

COMMAND = """
import contextlib, io, json, sys, time
from station.cli.app import run
import station.api.offline
start = time.process_time()
with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
    status = run({words})
json.dump([status, time.process_time() - start], open(sys.argv[1], "w"))
"""
REPEATS = 3


def timed(folder: Path, *words: object) -> tuple[float, float, float] | None:
    """Processor seconds of the process, and of the command alone; megabytes. None if refused."""
    _, seconds, megabytes = measure(COMMAND.format(words=[*map(str, words)]), folder / "time.json")
    status, inner = json.loads((folder / "time.json").read_text("utf-8"))
    return None if status else (seconds, inner, megabytes)


def compared(folder: Path, bench: Path) -> tuple[float, ...] | None:
    record = folder / "record.csv"
    if not timed(folder, "capture", bench, "--out", record):
        return None
    both = [
        (timed(folder, "design", record), timed(folder, "design", record, "--bench", bench))
        for _ in range(REPEATS)
    ]
    if not all(map(all, both)):
        return None
    default, ranged = np.min(both, axis=0)
    return default[0], ranged[0], ranged[0] / default[0], ranged[1] / default[1], ranged[2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=25000, help="seed")
    parser.add_argument("--count", type=int, default=12)
    arguments, rows = parser.parse_args(), []
    print(f"{'':20}  default s  range s    ratio  without start-up       MB")
    for seed in [None, *range(arguments.first, arguments.first + arguments.count)]:
        with tempfile.TemporaryDirectory() as name:
            label, bench = "sim-data-sheet", find_bench("sim-data-sheet")
            if seed is not None:
                keys, bench = random_sheet(seed), Path(name) / "bench.toml"
                bench.write_text(tomli_w.dumps(keys), encoding="utf-8")
                label = f"{seed} {keys['converter']['topology']}"
            row = compared(Path(name), bench)
        rows += [row] if row and seed is not None else []
        _show(label, row)
    _show("median", np.median(rows, axis=0))
    _show("highest", np.max(rows, axis=0))
    print(f"{sum(row[2] <= 4 for row in rows)} of {len(rows)} are within four times")


def _show(label: str, row: tuple[float, ...] | None) -> None:
    form = "{:11.2f}{:9.2f}{:9.1f}{:18.1f}{:9.0f}"
    print(f"{label:20}{'  refused' if row is None else form.format(*row)}", flush=True)


if __name__ == "__main__":
    main()
