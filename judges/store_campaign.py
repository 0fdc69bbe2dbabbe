"""A fault at each request of a commit or a rollback, and whether what the station says is true.

What it says is its result or its error, and for a commit its run folder: at the end, and at every
message, as a host that was killed there would leave it. The truth is the simulated flash.
"""

import contextlib
import json
import shutil
import signal
import threading
from typing import NamedTuple
from unittest import mock

import station
from drivers.mcu import link, session
from judges.benches import live
from judges.current_mode_benches import bundled
from station.bench.schema import Bench
from station.tuning.trial import confirmation

QUICK = {"objective": "tracking", "controller": "pi"}
BOARDS = {"library": "sim-boost", "probe": "sim-own-firmware", "cascade": "sim-cascade"}
COMMANDS = "commit", "rollback"
PATIENCE_S, RECONNECT_S, OUTAGE_S = 0.5, 2.0, 1.0
"""The station's own times, shortened; and an outage between the two."""


def _for_a_while(strike, mend):
    def both(faults):
        strike(faults)
        timer = threading.Timer(OUTAGE_S, mend, [faults])
        timer.start()
        return timer

    return both


def _replug(faults):
    faults.replug_cable()


FAULTS = {
    "cable pulled": lambda faults: faults.pull_cable(),
    "replies lost": lambda faults: faults.lose_replies(),
    "replies lost for a while": _for_a_while(lambda faults: faults.lose_replies(), _replug),
    "adapter replugged": _for_a_while(lambda faults: faults.pull_cable(hang_up=True), _replug),
    "mcu reset": lambda faults: faults.reset_mcu(),
    "power cut": lambda faults: faults.cut_power(),
    "power dip in the write": _for_a_while(
        lambda faults: faults.cut_power(at_flash_byte=40), lambda faults: faults.restore_power()
    ),
    "power dip after the write": _for_a_while(
        lambda faults: faults.cut_power(at_flash_byte=96), lambda faults: faults.restore_power()
    ),
    "ctrl-c": lambda faults: signal.raise_signal(signal.SIGINT),
}

IN_THE_WRITE = "power dip in the write", "power dip after the write"
"""These wait for the flash, so their moment makes no difference."""
STORED = "The gains were stored", "The previous gains are back"


class Outcome(NamedTuple):
    board: str
    command: str
    fault: str
    message: int
    """The request, counted from the first of the commit or of the rollback."""
    struck: bool
    ending: str
    """"done", or the kind of the error."""
    said: bool | None
    """That the flash has changed. None is that it is unknown."""
    changed: bool
    falsehoods: list


def claim_of(error):
    if error is None:
        return True
    if isinstance(error, KeyboardInterrupt) or error.kind == "commit-unknown":
        return None
    return str(error).startswith(STORED)


def folder_claims(run):
    """`committed` of each loop, or None unless the folder also names the doubt."""
    for path in sorted(run.glob("**/result.json")):
        said = json.loads(path.read_text(encoding="utf-8"))["committed"]
        error = json.loads(path.with_name("run.json").read_text(encoding="utf-8"))["error"]
        yield said if said is not None or (error or {}).get("kind") == "commit-unknown" else "mute"


class StoreCampaign:
    def __init__(self, folder):
        self._folder, self._prepared = folder, {}

    def run(self, board, command, fault, message):
        """`message` may also be how a line of the trace starts."""
        described, flash = self._prepare(board)
        folder = self._folder / "strike"
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(flash, folder / "flash")
        with live(described, folder) as (bench, simulator):
            simulator.run_for(1.0)
            before = _stored(bench)
            fuse = _Fuse(message, lambda: FAULTS[fault](simulator.faults), folder, command)
            error = None
            try:
                with _impatient():
                    if command == "commit":
                        options = {"progress": fuse.arm, "trace": fuse.burn, **QUICK}
                        station.tune(bench, commit=True, out=folder / "run", **options)
                    else:
                        station.rollback(bench, trace=fuse.burn)
            except (station.StationError, KeyboardInterrupt) as raised:
                error = raised
            if isinstance(fuse.mending, threading.Timer):
                fuse.mending.join()
            simulator.faults.mend_all()
            simulator.faults.reset_mcu()
            changed = _stored(bench) != before
        said, claims = claim_of(error), list(folder_claims(folder / "run"))
        wrong = [f"it said {said}: {error}"] * (said not in (changed, None))
        wrong += [f"its folder says {x}" for x in claims if x not in (changed, None)]
        wrong += [f"its folder says {x} after: {error}" for x in claims if said not in (x, None)]
        ending = "done" if error is None else getattr(error, "kind", "interrupted")
        falsehoods = wrong + fuse.falsehoods
        return Outcome(
            board, command, fault, fuse.count, fuse.struck, ending, said, changed, falsehoods
        )

    def _prepare(self, board):
        """A bench, and a flash that holds two sets."""
        if board not in self._prepared:
            keys = bundled(BOARDS[board]) | {"experiment": {"capture": "mcu"}}
            described, folder = Bench.model_validate(keys), self._folder / board
            folder.mkdir()
            with live(described, folder) as (bench, _):
                for ms in 1.2, 1.3:
                    station.tune(bench, commit=True, out=folder / f"run-{ms}", ms=ms, **QUICK)
            self._prepared[board] = described, folder / "flash"
        return self._prepared[board]


class _Fuse:
    def __init__(self, message, strike, folder, command):
        self._message, self._strike, self._folder = message, strike, folder
        self._armed, self._flash = command == "rollback", self._image()
        self.count, self.struck, self.mending, self.falsehoods = 0, False, None, []

    def arm(self, step, _done=None):
        self._armed |= step == "Committing to flash"

    def burn(self, line):
        if not self._armed or threading.current_thread() is not threading.main_thread():
            return
        # A request that has been traced is as good as sent.
        may_change = line.startswith("> COMMIT")
        changed = self._image() != self._flash
        for said in folder_claims(self._folder / "run"):
            if said == "mute" or (said is True and not changed) or (said is False and may_change):
                self.falsehoods.append(f"killed at {line[:12]}, its folder would say {said}")
        if self.struck or not line.startswith(">"):  # A reply's moment is the next request's.
            return
        if self._message == self.count or line.startswith(str(self._message)):
            self.struck = True  # before the strike, which may raise
            self.mending = self._strike()
        else:
            self.count += 1

    def _image(self):
        return [path.read_bytes() for path in sorted((self._folder / "flash").glob("[!.]*"))]


def _stored(bench):
    return station.status(bench).stored.gains


@contextlib.contextmanager
def _impatient():
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        with (
            mock.patch.object(link, "_PATIENCE_S", PATIENCE_S),
            mock.patch.object(session, "_RECONNECT_S", RECONNECT_S),
            mock.patch.object(confirmation, "_SETTLING_S", PATIENCE_S),
        ):
            yield
    finally:
        signal.signal(signal.SIGINT, earlier)
