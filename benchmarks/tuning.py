"""What a tuning run costs, and how true its figures are. Run: python -m benchmarks.tuning"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import station
from judges.benches import sampled_ms, write_bench
from judges.plants import CONVERTERS, random_converter
from station.runs import RunFolder

NO_SCOPE = {"capture": "mcu"}


def as_a_process(bench, out):
    """The result, the processor's seconds and the peak megabytes of the whole command."""
    command = [sys.executable, "-m", "station", "tune", bench, "--yes", "--json", "--out", out]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    assert json.load(process.stdout)["committed"]
    usage = os.wait4(process.pid, 0)[2]
    return RunFolder.open(out).load_result(), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def costs(folder):
    print("| Bench | Processor | Memory | Serial | Oscilloscope |")
    print("|---|---|---|---|---|")
    no_scope = write_bench(folder, CONVERTERS["boost-12v"], experiment=NO_SCOPE)
    benches = {name: name for name in ("sim-boost", "sim-sepic", "sim-boost-range")}
    for number, (name, bench) in enumerate({**benches, "sim-boost, no scope": no_scope}.items()):
        result, seconds, megabytes = as_a_process(bench, folder / f"run-{number}")
        serial, scope = result.setup["serial_bytes"], result.setup.get("oscilloscope_bytes", 0)
        print(
            f"| {name} | {seconds:.1f} s | {megabytes:.0f} MB | {serial / 1e3:.0f} kB "
            f"| {scope / 1e6:.2f} MB |"
        )


def figures(converter, **sections):
    """Predicted, measured and true Ms."""
    with tempfile.TemporaryDirectory() as folder:
        result = station.tune(
            write_bench(Path(folder), converter, **sections), commit=True, out=folder
        )
    return result.robustness.ms, result.verification.ms, sampled_ms(converter, result.controller)


def reference_converters():
    print("\n| Converter | Predicted Ms | Measured | True |\n|---|---|---|---|")
    for name, converter in CONVERTERS.items():
        print(f"| {name} | " + " | ".join(f"{ms:.3f}" for ms in figures(converter)) + " |")


def random_converters(count):
    rows = []
    for seed in range(1000, 1000 + count):
        try:
            rows.append(figures(random_converter(np.random.default_rng(seed)), experiment=NO_SCOPE))
        except (station.DesignError, station.DeviceError) as error:
            print(f"Converter {seed} was refused: {error}")
    predicted, measured, true = np.transpose(rows)
    print(f"\nOf {count} random converters, {len(rows)} were committed.")
    print(f"True Ms: median {np.median(true):.3f}, highest {true.max():.3f}, ", end="")
    print(f"{np.sum(true > 1.6)} above the limit of 1.6.")
    for label, ms in (("Predicted", predicted), ("Measured", measured)):
        error = np.abs(ms / true - 1)
        print(
            f"{label} Ms is off by {np.median(error):.1%} in the median, {error.max():.1%} at most."
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--random", type=int, default=30, help="how many random converters")
    count = parser.parse_args().random
    with tempfile.TemporaryDirectory() as folder:
        costs(Path(folder))
    reference_converters()
    if count:
        random_converters(count)


if __name__ == "__main__":
    main()
