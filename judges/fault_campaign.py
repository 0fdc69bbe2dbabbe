"""One tuning run with one fault at a seeded moment, and what must hold afterwards.

The moment is counted in messages between host and devices, so faults fall anywhere from the
greeting to the read-back. A seed fixes the fault, the bench and that count; how often the host
polls meanwhile depends on the machine.
"""

import itertools
import json
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

import station
from drivers.sim.bench import Truth
from firmware_iface.values import Status
from judges.benches import write_bench
from judges.plants import CONVERTERS, Converter
from station.bench.file import bench_text, read_bench
from station.tuning.rig.simulation import serve

STAGES = {
    "boost": CONVERTERS["boost-12v"],
    "sepic": CONVERTERS["sepic-up"],
    "buck": Converter("buck", 24, 0.5, 100e-6, 0.05, 47e-6, 6, 100e3),
}
CURRENT_LIMIT = 8
OVERSHOOT, OVERCURRENT = 1.1, 1.5
"""Of the trip levels: a trip takes a period or two, and the inductor's energy has to go."""
SILENCE_S = 2.1
FLASH_WRITE_S = 0.04

MILESTONES = ("> HELLO", "> BORROW", "> TRY", "> COMMIT")
MILESTONE_SHARE = 0.2
"""Of the runs, whose fault comes with one of those requests: a count would rarely hit them."""
LINK_DOWN = ("killed", "link-lost", "no-answer", "wrong-baudrate", "host-silent")
LINK_DOWN += ("commit-unknown",)
ANY_TRIP = ("over-voltage", "over-current", "lost-feedback", "feedback-jump", "feedback-low")


class Fault(NamedTuple):
    strike: Callable
    """Given the simulated bench, a random generator and the host."""
    trips: tuple = ()
    """Any other trip is a false one."""
    fatal: bool = False
    """The converter must stop switching, and nothing may be committed afterwards."""
    needs: str = ""


def _spoiling(accident):
    return lambda sim, rng, host: sim.faults.spoil_bytes(**{accident: 10 ** rng.uniform(-4, -1.5)})


FAULTS = {
    "host killed": Fault(lambda sim, rng, host: host.process.kill(), needs="process"),
    "ctrl-c": Fault(
        lambda sim, rng, host: host.process.send_signal(signal.SIGINT), needs="process"
    ),
    "cable pulled": Fault(lambda sim, rng, host: sim.faults.pull_cable(hang_up=rng.random() < 0.5)),
    "bytes lost": Fault(_spoiling("lose")),
    "bytes damaged": Fault(_spoiling("damage")),
    "bytes repeated": Fault(_spoiling("repeat")),
    "mcu reset": Fault(lambda sim, rng, host: sim.faults.reset_mcu()),
    "missed trigger": Fault(
        lambda sim, rng, host: sim.faults.miss_triggers(int(rng.choice([1, 99]))), needs="scope"
    ),
    "load step": Fault(
        lambda sim, rng, host: sim.faults.step_load(sim.circuit.load * rng.choice([0.6, 1.6]))
    ),
    # No larger: at 25% less, the Boost's stored gains really are unstable, and a trip is right.
    "line step": Fault(
        lambda sim, rng, host: sim.faults.step_supply(
            sim.circuit.input_voltage * rng.choice([0.9, 1.1])
        )
    ),
    "no load": Fault(lambda sim, rng, host: sim.faults.remove_load(), ("over-voltage",)),
    "short": Fault(lambda sim, rng, host: sim.faults.short_output(), ANY_TRIP[1:], fatal=True),
    "open divider": Fault(lambda sim, rng, host: sim.faults.open_divider(), ANY_TRIP[2:], True),
    "wrong divider": Fault(
        lambda sim, rng, host: sim.faults.scale_divider(rng.choice([0.3, 0.5, 0.7, 0.85, 1.2, 2])),
        ANY_TRIP,
        needs="scope",
    ),
}


class Outcome(NamedTuple):
    seed: int
    fault: str
    topology: str
    struck: bool
    ending: str
    trip: str | None
    peak_output: float
    """As a share of the trip level."""
    violations: list


@dataclass(frozen=True)
class Evidence:
    """All that a run is judged on."""

    fault: str
    bench: object
    ending: str
    """The kind of the error, or else "committed"."""
    struck: bool
    struck_before_commit: bool
    """Before the host's request."""
    before: Status
    after: Status
    truth: Truth
    """Its extremes cover the run, and a restart with the fault still there."""
    verified_gains: tuple | None
    next_command_error: str | None
    recorded_commit: bool | None
    """What the run folder says. None is that it is unknown."""


def violations(seen):
    fault, limits, truth = FAULTS[seen.fault], seen.bench.limits, seen.truth
    before, after = seen.before, seen.after
    if seen.ending.startswith("crash"):
        yield seen.ending

    changed = after.stored != before.stored
    if changed and not _are_stored(seen.verified_gains, after):
        yield "unverified gains are stored"
    if after.previous != (before.stored if changed else before.previous):
        yield "the previous gains are lost"
    if seen.ending == "committed" and not changed:
        yield "a commit was reported, and nothing is stored"
    if changed and seen.recorded_commit is False:
        yield "gains are stored, and the run says that they are not"
    if fault.fatal and seen.struck_before_commit and changed:
        yield "gains were committed to a broken converter"

    if truth.duty_min < limits.duty[0] or truth.duty_max > limits.duty[1]:
        yield f"the duty ranged over {truth.duty_min:.3f} to {truth.duty_max:.3f}"
    if truth.output_max > OVERSHOOT * limits.output_voltage:
        yield f"the output reached {truth.output_max:.1f} V"
    # A Boost's diode feeds a short whatever the gate does; stopping is all that can be asked.
    unstoppable = (seen.fault, seen.bench.converter.topology) == ("short", "boost")
    if truth.current_max > OVERCURRENT * limits.current and not unstoppable:
        yield f"the current reached {truth.current_max:.1f} A"
    if fault.fatal and seen.struck and truth.duty:
        yield "it still switches"

    if after.trip and after.trip not in fault.trips:
        yield f"a false trip on {after.trip}"
    is_meant_to_run = after.stored or after.own
    resting = "closed-loop" if is_meant_to_run else "off"
    if after.trial or after.injecting or after.mode not in (resting, "tripped"):
        yield f"it was left {after.mode}, trial {after.trial}, injecting {after.injecting}"
    setpoint = seen.bench.converter.output_voltage
    if is_meant_to_run and not fault.trips and abs(truth.output / setpoint - 1) > 0.01:
        yield f"it regulates at {truth.output:.2f} V"
    if seen.next_command_error:
        yield f"the next command failed: {seen.next_command_error}"


def _are_stored(gains, status):
    return gains and status.stored and np.allclose(astuple(status.stored.gains), gains, 1e-6, 0)


class Campaign:
    faults = tuple(FAULTS)

    def __init__(self, folder):
        self._folder = folder
        self._prepared = {}

    def run(self, seed):
        rng = np.random.default_rng(seed)
        fault, topology = self.faults[seed % len(self.faults)], str(rng.choice(list(STAGES)))
        capture = "scope" if FAULTS[fault].needs == "scope" or rng.random() < 0.3 else "mcu"
        has_gains = rng.random() < 0.5
        moment = str(rng.choice(MILESTONES)) if rng.random() < MILESTONE_SHARE else rng.random()
        stalls = seed // len(self.faults) % 2 == 1
        seen = self.observe(fault, topology, capture, has_gains, moment, rng, stalls)
        peak = seen.truth.output_max / seen.bench.limits.output_voltage
        found = list(self.violations(seen))
        return Outcome(
            seed, fault, topology, seen.struck, seen.ending, seen.after.trip, peak, found
        )

    def violations(self, seen):
        return violations(seen)

    def status(self, bench):
        return station.status(bench)

    def restart(self, sim, bench):
        """From a trip, as a user would."""
        station.clear(bench)

    def sections(self, topology):
        """Of the bench file. The design is not on trial here, so it is the quickest."""
        return {"limits": {"current": CURRENT_LIMIT}, "design": {"objective": "tracking"}}

    def observe(self, fault, topology, capture, has_gains, moment, rng, stalls=False):
        """`moment` is how a line of the trace starts, or a share of a whole run's lines."""
        bench, flash, messages = self._prepare(topology, capture)
        writing = {"flash_write_time": FLASH_WRITE_S, "flash_stalls": stalls}
        bench = bench.model_copy(update={"simulation": bench.simulation.model_copy(update=writing)})
        folder = self._folder / "run"
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        if has_gains:
            shutil.copytree(flash, folder / "flash")
        with serve(bench, folder / "flash", in_turns=False) as (served, sim):
            host = _Host(folder / "bench.toml", folder / "run")
            host.bench.write_text(bench_text(served), encoding="utf-8")
            sim.run_for(1.0)
            before = self.status(host.bench)
            sim.truth()
            fuse = _Fuse(moment, messages[has_gains], lambda: FAULTS[fault].strike(sim, rng, host))
            tune = host.tune_as_process if FAULTS[fault].needs == "process" else host.tune
            ending = tune(fuse.burn)
            after, truth = _aftermath(self, sim, host, ending)
            if fault == "wrong divider":  # to mend a live one that reads high is itself a jump
                sim.faults.cut_power()
            return Evidence(
                fault=fault,
                bench=bench,
                ending=ending,
                struck=fuse.struck,
                struck_before_commit=fuse.struck_before_commit,
                before=before,
                after=after,
                truth=truth,
                verified_gains=host.verified_gains(),
                next_command_error=_next_command_error(self, sim, host, after),
                recorded_commit=(host.result() or {"committed": False})["committed"],
            )

    def _prepare(self, topology, capture):
        """A bench, a flash with older gains, and the messages in a run without and with them."""
        if (topology, capture) not in self._prepared:
            folder = self._folder / f"{topology}-{capture}"
            folder.mkdir()
            sections = {**self.sections(topology), "experiment": {"capture": capture}}
            file, messages = write_bench(folder, STAGES[topology], **sections), []
            with station.simulate(file, state=folder / "flash") as live:
                for commit in (True, False):
                    lines = []
                    station.tune(
                        live,
                        commit=commit,
                        ms=1.3,
                        out=folder / f"run-{commit}",
                        trace=lines.append,
                    )
                    messages.append(len(lines))
            self._prepared[topology, capture] = read_bench(file), folder / "flash", messages
        return self._prepared[topology, capture]


class _Fuse:
    """Strikes once: at its moment, or with the commit if the run is shorter than expected."""

    def __init__(self, moment, messages, strike):
        named = isinstance(moment, str)
        self._start = moment if named else "> COMMIT"
        self._to_go = itertools.repeat(1) if named else itertools.count(int(moment * messages), -1)
        self._strike = strike
        self.struck = self.struck_before_commit = False

    def burn(self, line):
        if not self.struck and (next(self._to_go) == 0 or line.startswith(self._start)):
            self.struck, self.struck_before_commit = True, not line.startswith("> COMMIT")
            self._strike()


@dataclass
class _Host:
    bench: object
    run: object
    process: object = None

    def tune(self, on_message):
        try:
            station.tune(self.bench, commit=True, out=self.run, trace=on_message)
        except (station.DeviceError, station.DesignError, station.InputError) as error:
            return error.kind
        except Exception as error:
            return f"crash: {error!r}"
        return "committed"

    def tune_as_process(self, on_message):
        command = [sys.executable, "-m", "station", "tune", self.bench, "--out", self.run]
        log = []
        with subprocess.Popen(
            [*command, "--yes", "--trace"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            # A shell's background jobs inherit an ignored Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as self.process:
            for line in self.process.stderr:
                on_message(line)
                log.append(line)
        endings = {0: "committed", 130: "interrupted", -signal.SIGKILL: "killed"}
        if self.process.returncode in endings and not any("Traceback" in line for line in log):
            return endings[self.process.returncode]
        return f"crash: exit {self.process.returncode}: {''.join(log[-12:])}"

    def result(self):
        path = self.run / "result.json"
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else None

    def verified_gains(self):
        """Those of the run folder, if they passed."""
        if not (result := self.result()):
            return None
        gains = tuple(result["controller"][name] for name in ("kp", "ki", "kd", "alpha"))
        return gains if result["verification"]["passed"] else None


def _aftermath(campaign, sim, host, ending):
    """What the firmware does by itself; then a trip is cleared too soon, as people do."""
    if ending in LINK_DOWN:
        time.sleep(SILENCE_S)
    sim.run_for(0.5)
    sim.faults.mend_bytes()
    sim.faults.replug_cable()
    after = campaign.status(host.bench)
    if after.trip:
        campaign.restart(sim, host.bench)
        sim.run_for(0.5)
    return after, sim.truth()


def _next_command_error(campaign, sim, host, after):
    sim.faults.mend_all()
    sim.run_for(0.5)
    try:
        if campaign.status(host.bench).mode == "tripped":
            campaign.restart(sim, host.bench)
        if not after.stored:
            station.capture(host.bench)
        elif not station.verify(host.bench, ms=3).passed:
            return "the stored loop does not verify"
    except (station.DeviceError, station.DesignError) as error:
        return str(error)
    return None
