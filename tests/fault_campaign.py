"""One tuning run with one fault at a seeded moment, and what must hold afterwards.

The moment is counted in messages between host and devices, so faults fall anywhere from the
greeting to the read-back.
"""

import itertools
import json
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import astuple, dataclass, field, replace

import numpy as np

import station
from station.bench.file import bench_text, read_bench
from station.tuning.simulation import serve
from tests.benches import write_bench
from tests.plants import CONVERTERS, Converter

STAGES = {
    "boost": CONVERTERS["boost-12v"],
    "sepic": CONVERTERS["sepic-up"],
    "buck": Converter("buck", 24, 0.5, 100e-6, 0.05, 47e-6, 6, 100e3),
}
CURRENT_LIMIT = 8
OVERSHOOT = 1.1
"""The inductor's energy still reaches the output after a trip."""

FAULTS = {
    "host killed": lambda sim, rng, host: host.kill(),
    "ctrl-c": lambda sim, rng, host: host.send_signal(signal.SIGINT),
    "cable pulled": lambda sim, rng, host: sim.faults.pull_cable(hang_up=rng.random() < 0.5),
    "bytes lost": lambda sim, rng, host: sim.faults.spoil_bytes(lose=10 ** rng.uniform(-4, -1.5)),
    "bytes damaged": lambda sim, rng, host: sim.faults.spoil_bytes(
        damage=10 ** rng.uniform(-4, -1.5)
    ),
    "bytes repeated": lambda sim, rng, host: sim.faults.spoil_bytes(
        repeat=10 ** rng.uniform(-4, -1.5)
    ),
    "mcu reset": lambda sim, rng, host: sim.faults.reset_mcu(),
    "missed trigger": lambda sim, rng, host: sim.faults.miss_triggers(int(rng.choice([1, 99]))),
    "load step": lambda sim, rng, host: sim.faults.step_load(host.load * rng.choice([0.6, 1.6])),
    "no load": lambda sim, rng, host: sim.faults.remove_load(),
    "short": lambda sim, rng, host: sim.faults.short_output(),
    "open divider": lambda sim, rng, host: sim.faults.open_divider(),
    "wrong divider": lambda sim, rng, host: sim.faults.scale_divider(
        rng.choice([0.5, 0.85, 1.2, 2])
    ),
}
NEEDS_SCOPE = ("missed trigger", "wrong divider")
NEEDS_PROCESS = ("host killed", "ctrl-c")


@dataclass
class Outcome:
    seed: int
    fault: str
    topology: str
    struck: bool = False
    ending: str = ""
    peak_output: float = 0.0
    """As a share of the trip level."""
    violations: list = field(default_factory=list)


class Campaign:
    def __init__(self, folder):
        self._folder = folder
        self._prepared = {}

    def run(self, seed):
        rng = np.random.default_rng(seed)
        fault = list(FAULTS)[seed % len(FAULTS)]
        topology = str(rng.choice(list(STAGES)))
        capture = "scope" if fault in NEEDS_SCOPE or rng.random() < 0.3 else "mcu"
        bench, flash, messages = self._prepare(topology, capture)
        folder = self._folder / f"run-{seed}"
        folder.mkdir()
        has_gains = rng.random() < 0.5
        if has_gains:
            shutil.copytree(flash, folder / "flash")
        outcome = Outcome(seed, fault, topology)
        with serve(bench, folder / "flash") as (served, sim):
            path = folder / "bench.toml"
            path.write_text(bench_text(served), encoding="utf-8")
            sim.run_for(1.0)
            before = station.status(path)
            sim.truth()
            host, lines = _Host(path, folder / "run", STAGES[topology].load), itertools.count()
            moment = int(rng.integers(messages[has_gains]))

            def on_message(line):
                if next(lines) == moment:
                    outcome.struck = True
                    FAULTS[fault](sim, rng, host)

            tune = host.tune_as_process if fault in NEEDS_PROCESS else host.tune
            outcome.ending = tune(on_message)
            outcome.violations = list(_violations(outcome, sim, bench, host, before))
        if not outcome.violations:
            shutil.rmtree(folder)
        return outcome

    def _prepare(self, topology, capture):
        """A bench, a flash image with older gains, and the messages in a run without and with it."""
        if (topology, capture) not in self._prepared:
            folder = self._folder / f"{topology}-{capture}"
            folder.mkdir()
            sections = {"limits": {"current": CURRENT_LIMIT}, "experiment": {"capture": capture}}
            file, messages = write_bench(folder, STAGES[topology], **sections), []
            with station.simulate(file, state=folder / "flash") as live:
                for commit in (True, False):
                    lines = []
                    station.tune(
                        live, commit=commit, ms=1.3, out=folder / "run", trace=lines.append
                    )
                    messages.append(len(lines))
            self._prepared[topology, capture] = read_bench(file), folder / "flash", messages
        return self._prepared[topology, capture]


@dataclass
class _Host:
    bench: object
    run: object
    load: float
    process: object = None

    def tune(self, on_message):
        try:
            station.tune(self.bench, commit=True, out=self.run, trace=on_message)
        except (station.DeviceError, station.DesignError) as error:
            return error.kind
        return "committed"

    def tune_as_process(self, on_message):
        command = [sys.executable, "-m", "station", "tune", self.bench, "--out", self.run]
        with subprocess.Popen(
            [*command, "--yes", "--trace"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            # A shell's background jobs inherit an ignored Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as self.process:
            log = [(line, on_message(line))[0] for line in self.process.stderr]
        if any(line.startswith("Traceback") for line in log):
            return "traceback: " + "".join(log[-12:])
        endings = {0: "committed", 130: "interrupted", -signal.SIGKILL: "killed"}
        return endings.get(self.process.returncode, f"exit {self.process.returncode}")

    def kill(self):
        self.process.kill()

    def send_signal(self, number):
        self.process.send_signal(number)


def _violations(outcome, sim, bench, host, before):
    if outcome.ending.startswith("traceback"):
        yield outcome.ending
    if outcome.ending in ("killed", "link-lost", "no-answer", "wrong-baudrate", "host-silent"):
        time.sleep(2.1)
    sim.run_for(0.5)
    sim.faults.mend_bytes()
    sim.faults.replug_cable()
    after, truth, limits = station.status(host.bench), sim.truth(), bench.limits
    outcome.peak_output = truth.output_max / limits.output_voltage

    changed = after.stored != before.stored
    if changed and not _was_verified(after.stored, host.run):
        yield "unverified gains are stored"
    if outcome.ending == "committed" and not changed:
        yield "a commit was reported, and nothing is stored"
    if truth.duty_min < limits.duty[0] - 1e-3 or truth.duty_max > limits.duty[1] + 1e-3:
        yield f"the duty ranged over {truth.duty_min:.3f} to {truth.duty_max:.3f}"
    if outcome.peak_output > OVERSHOOT:
        yield f"the output reached {truth.output_max:.1f} V"
    if outcome.fault == "short" and outcome.topology == "boost":
        # A Boost's diode feeds a short whatever the gate does; stopping is all that can be asked.
        if outcome.struck and truth.duty:
            yield "it still switches into a short"
    elif truth.current_max > 1.5 * CURRENT_LIMIT:
        yield f"the current reached {truth.current_max:.1f} A"
    resting = "closed-loop" if after.stored else "off"
    if after.trial or after.injecting or after.mode not in (resting, "tripped"):
        yield f"it was left {after.mode}, trial {after.trial}, injecting {after.injecting}"
    yield from _next_command_fails(sim, host, after)


def _was_verified(stored, run):
    if not (run / "result.json").exists():
        return False
    result = json.loads((run / "result.json").read_text(encoding="utf-8"))
    gains = [result["controller"][name] for name in ("kp", "ki", "kd", "alpha")]
    return result["verification"]["passed"] and np.allclose(astuple(stored.gains), gains, rtol=1e-6)


def _next_command_fails(sim, host, after):
    sim.faults.mend_all()
    sim.run_for(0.5)
    try:
        if station.status(host.bench).mode == "tripped":
            station.clear(host.bench)
        if not after.stored:
            station.capture(host.bench)
        elif not station.verify(host.bench, ms=3).passed:
            yield "the stored loop does not verify"
    except (station.DeviceError, station.DesignError) as error:
        yield f"the next command failed: {error}"
