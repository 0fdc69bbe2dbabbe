"""How long `station tune` takes on a bench that runs in real time, with no oscilloscope.

    python -m benchmarks.bench_time [--steps] [--seed N] [NAME...]

The board is a process of its own, paced by the wall clock, with 115,200 baud and a buffer of 256
samples. The time is that of the whole command. True Ms is python-control's on the sampled circuit.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from judges.benches import sampled_ms, write_bench
from judges.plants import CONVERTERS, LINK_400V
from station.runs import RunFolder

BYTES_PER_S = 115_200 / 10
BENCHES = {
    "boost": (CONVERTERS["boost-12v"], {}),
    "sepic": (CONVERTERS["sepic-12v"], {}),
    "coarse-sepic": (CONVERTERS["sepic-12v"], {"pwm_steps": 1700, "adc_noise": 1.5}),
    "link": (LINK_400V, {"pwm_steps": 4200, "adc_noise": 2}),
}
STATION = [sys.executable, "-m", "station"]


@contextmanager
def paced(folder, converter, board):
    simulation = {"real_time": True, **board}
    bench = write_bench(folder, converter, experiment={"capture": "mcu"}, simulation=simulation)
    live = folder / "live.toml"
    with subprocess.Popen(
        [*STATION, "sim", bench, "--write-bench", live], stdout=subprocess.DEVNULL
    ) as server:
        try:
            while not live.exists() and server.poll() is None:
                time.sleep(0.05)
            yield live
        finally:
            server.terminate()


def timed_run(bench, out, show_steps):
    """The result, and the command's seconds by the clock and of the processor."""
    command = [*STATION, "tune", bench, "--yes", "--json", "--out", out]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        for line in process.stderr:
            if show_steps or line.startswith(b"Error"):
                print(f"{time.perf_counter() - start:7.2f} s  {line.decode().rstrip()}", flush=True)
        assert json.load(process.stdout)["committed"]
        usage = os.wait4(process.pid, 0)[2]
    seconds = time.perf_counter() - start
    return RunFolder.open(out).load_result(), seconds, usage.ru_utime + usage.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=BENCHES, help=", ".join(BENCHES))
    parser.add_argument("--steps", action="store_true", help="print when each step begins")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("| Bench | Run | Of it, on the wire | PC's processor | Predicted Ms | Measured | True |")
    print("|---|---|---|---|---|---|---|")
    for name in arguments.names:
        converter, board = BENCHES[name]
        board = board | {"seed": arguments.seed}
        with tempfile.TemporaryDirectory() as folder, paced(Path(folder), converter, board) as live:
            result, seconds, processor = timed_run(live, Path(folder, "run"), arguments.steps)
        print(
            f"| {name} | {seconds:.1f} s | {result.setup['serial_bytes'] / BYTES_PER_S:.1f} s "
            f"| {processor:.1f} s | {result.robustness.ms:.3f} | {result.verification.ms:.3f} "
            f"| {sampled_ms(converter, result.controller):.3f} |"
        )


if __name__ == "__main__":
    main()
