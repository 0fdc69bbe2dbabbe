"""Time and memory to read an oscilloscope's export and reduce it to a record.

    python -m benchmarks.large_export

Each figure is for a whole process. The peer is numpy.loadtxt, which only reads the same file.
Needs Linux or macOS, and 450 MB of temporary space.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROWS = [1_000_000, 3_000_000, 10_000_000]
STEP = 1e-7
SAMPLES_A_PERIOD = 99.873
CHUNK = 100_000

STATION = """
import sys
from station.files import load_record
record, _ = load_record(sys.argv[1], u="1", y="2", u_kind="gate")
assert abs(record.sample_time / 9.9873e-6 - 1) < 1e-6 and abs(record.u.std() / 0.02 - 1) < 0.02
"""
LOADTXT = "import sys, numpy; numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=2)"


def write_export(path, rows):
    """A gate under a PRBS of ±0.02, and an output that follows it, in 8-bit steps."""
    random = np.random.default_rng(0)
    duty = 0.5 + 0.02 * random.choice([-1, 1], int(rows / SAMPLES_A_PERIOD) + 1)
    level = 128 + 500 * np.convolve(duty - 0.5, [0, *0.8 ** np.arange(30)])
    gate_cells = [f"{code * 0.04 - 2:+.5E}" for code in range(256)]
    output_cells = [f"{code * 0.004 + 23.5:+.5E}" for code in range(256)]
    with path.open("w", encoding="ascii") as file:
        file.write("x-axis,1,2\nsecond,Volt,Volt\n")
        for first in range(0, rows, CHUNK):
            samples = np.arange(first, first + CHUNK)
            period, phase = np.divmod(samples / SAMPLES_A_PERIOD, 1)
            period = period.astype(int)
            noise = random.integers(-2, 3, (2, CHUNK))
            gate = 50 + 125 * (phase < duty[period]) + noise[0]
            output = level[period].astype(int) + noise[1]
            file.writelines(
                f"{t:+.9E},{gate_cells[g]},{output_cells[o]}\n"
                for t, g, o in zip(
                    *(x.tolist() for x in (samples * STEP, gate, output)), strict=True
                )
            )


def measure(program, path):
    """Wall seconds, CPU seconds and peak megabytes."""
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-c", program, path])
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The measured program failed.")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, megabytes


def main():
    print("      rows  file MB  wall s  CPU s  CPU µs/row  peak MB  CPU / loadtxt's")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "export.csv"
        for rows in ROWS:
            write_export(path, rows)
            wall, cpu, megabytes = measure(STATION, path)
            ratio = cpu / measure(LOADTXT, path)[1]
            print(
                f"{rows:10,}  {path.stat().st_size / 1e6:7.0f}  {wall:6.1f}  {cpu:5.1f}  "
                f"{cpu / rows * 1e6:10.2f}  {megabytes:7.0f}  {ratio:15.2f}"
            )


if __name__ == "__main__":
    main()
