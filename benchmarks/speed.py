"""How fast the design is, as ratios to its peers in one run.

    python benchmarks/speed.py [--runs N] [--cpu-time]

The first run installs pyvrft, impulseest and niapy in an environment of their own, in build/.
Times are by the wall clock, so use a quiet machine. It takes about five minutes, on Linux or macOS.
The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import numpy as np

import station
from firmware_iface.sequence import prbs
from station.compare.examples import EXAMPLES
from station.engine.lti.transfer import TransferFunction

HERE = Path(__file__).resolve().parent
PEERS = ["numpy<2.4", "scipy", "impulseest==1.0", "niapy==2.7.1", "pyvrft==1.2"]
CANDIDATES = 5000
STATION = [sys.executable, "-m", "station"]
# A 12 V to 24 V Boost at 100 kHz, with one period of delay.
BOOST = TransferFunction([-0.291613, 0.536136], [1, -1.975957, 0.981312, 0])
BUILD = HERE.parent / "build"
# Everything starts from bytecode, as an installed package does.
ENVIRONMENT = os.environ | {
    "PYTHONDONTWRITEBYTECODE": "",
    "PYTHONPYCACHEPREFIX": str(BUILD / "bytecode"),
    "OPENBLAS_NUM_THREADS": "1",
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--runs", type=int, default=50, help="of each optimizer in the study")
parser.add_argument(
    "--cpu-time", action="store_true", help="for a busy machine; it hides what threads gain"
)
arguments = argparse.Namespace()
missed = []


def report(what, value, detail, least=-np.inf, most=np.inf):
    target = f">= {least:g}" if least > -np.inf else f"<= {most:g}" if most < np.inf else ""
    met = least <= value <= most
    missed.extend([] if met else [what])
    verdict = ("met" if met else "MISSED") if target else ""
    print(f"  {what:<46}{value:>10.5g}  {target:<9}{verdict:<7}{detail}", flush=True)


def report_speedup(what, figures, least):
    ours, theirs = figures["ours"], figures["theirs"]
    report(what, round(theirs / ours), f"{1e3 * ours:.3g} ms, peer {1e3 * theirs:.0f} ms", least)


def peer_python():
    folder = BUILD / "peers"
    python, stamp = folder / "bin" / "python", folder / "installed"
    if not stamp.exists() or stamp.read_text() != str(PEERS):
        venv.create(folder, with_pip=True, clear=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
        stamp.write_text(str(PEERS))
    return python


def among_peers(measurement, threads=1):
    root = Path(station.__file__).parents[1]
    clock = "process_time" if arguments.cpu_time else "perf_counter"
    script = [HERE / "speed_peers.py", root, clock, measurement]
    environment = ENVIRONMENT | {"OPENBLAS_NUM_THREADS": str(threads)}
    printed = subprocess.check_output([peer_python(), "-IW", "ignore", *script], env=environment)
    return json.loads(printed)


def whole_process(*command, repeats=5):
    """The least seconds, and the most megabytes."""
    seconds, megabytes = [], []
    for _ in range(repeats):
        start = time.perf_counter()
        process = subprocess.Popen(
            command, env=ENVIRONMENT, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )
        messages = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{command} failed: {messages.decode()}")
        elapsed = time.perf_counter() - start
        seconds.append(usage.ru_utime + usage.ru_stime if arguments.cpu_time else elapsed)
        megabytes.append(usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
    return min(seconds), max(megabytes)


def write_csv(path, u, y, sample_time):
    columns = np.column_stack([np.arange(len(u)) * sample_time, u, y])
    np.savetxt(path, columns, "%.9g", ",", header="t,u,y", comments="")
    return path


def boost_record(folder, periods):
    """A 12-bit PRBS of ±0.01 duty after one period of warm-up, at 20 dB."""
    u = 0.01 * np.tile(prbs(12), periods + 1)
    y = BOOST.filter(u)
    y += np.random.default_rng(0).normal(0, 0.1 * y.std(), len(y))
    return write_csv(folder / f"boost-{periods}.csv", 0.5 + u[4095:], 23.6 + y[4095:], 1e-5)


def kernels(threads):
    """Returns the seconds of one impulseest call."""
    print("One regularised impulse response, 100 taps from 2,000 samples, against impulseest")
    impulse = among_peers("impulse", threads)
    for kernel, figures in impulse.items():
        report_speedup(f"{kernel.upper()}: times faster", figures, 100)
        errors = figures["our_error"], figures["their_error"]
        detail = "{:.2%}, peer {:.2%}".format(*errors)
        report(f"{kernel.upper()}: error over the peer's", errors[0] / errors[1], detail, most=1.02)
        report(f"{kernel.upper()}: taps differ by", figures["distance"], "", most=0.01)

    print("VRFT at 2,000 samples, against pyvrft")
    for name, figures in among_peers("plain_vrft").items():
        report_speedup(f"{name}: times faster", figures, 100)
        report(f"{name}: gains differ by", figures["distance"], "", most=1e-3)

    print("An optimizer at 50 x 100, against niapy (its GWO for I-GWO) at equal evaluations")
    for name, figures in among_peers("optimizers").items():
        report_speedup(f"{name}: times faster", figures, 10)
        ratio = figures["our_cost"] / figures["their_cost"]
        report(f"{name}: cost over the peer's", ratio, "median of 7 seeds", most=1.001)
    return impulse["tc"]["theirs"]


def published_route(folder, candidate):
    print("The paper's first example by --ms-estimator toeplitz, as a whole process")
    example = EXAMPLES["example1"]
    data = write_csv(folder / "example1.csv", *example.experiment(np.random.default_rng(0)), 1.0)
    model = " / ".join(" ".join(map(str, side)) for side in example.specification.reference_model)
    options = "--ms-estimator=toeplitz", "--ms=1.8", f"--reference-model={model}"
    ours, _ = whole_process(*STATION, "design", data, *options)
    same = station.design(data, ms_estimator="toeplitz", ms=1.8, reference_model=model)
    report("iterations of I-GWO", len(same.design.convergence) - 1, "", 100)
    detail = f"{ours:.2f} s, peer {CANDIDATES:,} x {candidate:.2f} s (extrapolated from 5)"
    report(
        "times faster than impulseest and an SVD",
        round(CANDIDATES * candidate / ours),
        detail,
        2500,
    )
    print("    For each candidate the peer builds the regressors and searches the hyperparameters.")
    print("    Station does both once, and estimates no Ms for a candidate that has lost on J.")


def default_design(folder, impulseest):
    print("A default design with its report, as a whole process")
    imports, _ = whole_process(sys.executable, "-c", "import numpy, scipy.linalg")
    (usual, _), (longer, megabytes) = (
        whole_process(*STATION, "design", boost_record(folder, periods), "--out", folder / "run")
        for periods in (4, 40)
    )
    detail = f"{usual:.2f} s, peer {impulseest:.2f} s"
    report("16,380 samples, in impulseest calls", usual / impulseest, detail, most=1.5)
    report(
        "in imports of numpy and scipy.linalg", usual / imports, f"{imports:.2f} s; the aim is 2"
    )
    report("163,800 samples over 16,380", longer / usual, f"{longer:.2f} s", most=4)
    report("163,800 samples, in MB", round(megabytes), "", most=300)


def whole_study(runs):
    print(f"station compare: 2 examples, 4 optimizers, {runs} runs")
    seconds, _ = whole_process(*STATION, "compare", f"--runs={runs}", repeats=1)
    detail = "" if runs == 50 else f"extrapolated from {seconds:.1f} s"
    report("seconds for 50 runs", round(seconds * 50 / runs), detail, most=300)


def main():
    parser.parse_args(namespace=arguments)
    settings = sorted({1, 2, os.cpu_count() or 1})
    candidate, threads = min((among_peers("candidate", n), n) for n in settings)
    print(f"impulseest is fastest with {threads} BLAS thread(s), of {settings}.")
    impulseest = kernels(threads)
    with tempfile.TemporaryDirectory() as folder:
        published_route(Path(folder), candidate)
        default_design(Path(folder), min(impulseest, candidate))
    whole_study(arguments.runs)
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
