"""Past runs at a glance, and which of them a board's gains came from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from firmware_iface.values import Gains, GainSet
from station.engine.controller import Controller
from station.engine.errors import InputError
from station.runs.evidence import decode_controller
from station.runs.folder import RESULT, RunFolder
from station.runs.storage import reading_json

_SAME = 1e-5
"""Gains come back from a board with the precision of a 32-bit float."""


@dataclass(frozen=True)
class Entry:
    run: Path
    outcome: str
    """committed, verified, designed, failed, unfinished or unreadable."""
    label: str | None = None
    created: datetime | None = None
    error: str | None = None
    controller: Controller | None = None
    sample_time: float | None = None
    ms: float | None = None
    measured_ms: float | None = None


def list_runs(folder: Path) -> list[Entry]:
    """Oldest first. A run that cannot be read is listed as such, and hides no other."""
    entries = [_entry(path) for path in RunFolder.find(folder)]
    return sorted(entries, key=lambda entry: entry.created.timestamp() if entry.created else 0)


def origin(held: GainSet, entries: Sequence[Entry]) -> Entry | None:
    """The newest run with these gains and this control rate; one that committed, if any did."""
    if not isinstance(gains := held.gains, Gains):
        return None
    wanted = gains.kp, gains.ki, gains.kd, gains.alpha, 1 / held.control_rate

    def matches(entry: Entry) -> bool:
        if not (c := entry.controller):
            return False
        found = c.kp, c.ki, c.kd, c.alpha, entry.sample_time or 0
        return all(math.isclose(a, b, rel_tol=_SAME) for a, b in zip(found, wanted, strict=True))

    candidates = filter(matches, reversed(entries))
    return max(candidates, key=lambda entry: entry.outcome == "committed", default=None)


def _entry(path: Path) -> Entry:
    try:
        run = RunFolder.open(path)
        entry = Entry(path, "unfinished", run.label, run.created)
        if run.has_result:
            entry = _with_result(entry)
    except InputError as error:
        return Entry(path, "unreadable", error=str(error))
    if run.failure:
        outcome = "committed" if entry.outcome == "committed" else "failed"
        return replace(entry, outcome=outcome, error=run.failure.message)
    return entry


def _with_result(entry: Entry) -> Entry:
    with reading_json(entry.run / RESULT) as result:
        measured = result.get("verification")
        outcome = "designed" if not measured else "verified" if measured["passed"] else "failed"
        return replace(
            entry,
            outcome="committed" if result.get("committed") else outcome,
            controller=decode_controller(result["controller"]),
            sample_time=float(result["sample_time"]),
            ms=float(result["robustness"]["ms"]),
            measured_ms=measured and measured["ms"] and float(measured["ms"]),
        )
