"""Past runs at a glance, and which of them a board's gains came from."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from firmware_iface.values import GainSet
from station.engine.errors import InputError
from station.engine.structures.controller import Compensator
from station.firmware_gains import as_controller
from station.results.result import Result
from station.runs.folder import COMMIT_UNKNOWN, RunFolder

_SAME = 1e-5
"""Gains come back from a board with the precision of a 32-bit float."""
_OMEGA = 1e-3, 0.03, 0.3, 3.0
"""Two compensators of up to three poles that agree at these frequencies are the same."""


@dataclass(frozen=True)
class Entry:
    run: Path
    outcome: str
    """committed, verified, designed, failed, commit-unknown, unfinished or unreadable."""
    label: str | None = None
    created: datetime | None = None
    error: str | None = None
    controller: Compensator | None = None
    sample_time: float | None = None
    ms: float | None = None
    measured_ms: float | None = None


def list_runs(folder: Path) -> list[Entry]:
    """Oldest first. A run that cannot be read is listed as such, and hides no other."""
    entries = [_entry(path) for path in RunFolder.find(folder)]
    return sorted(entries, key=lambda entry: entry.created.timestamp() if entry.created else 0)


def origin(held: GainSet, entries: Sequence[Entry]) -> Entry | None:
    """The newest run with these gains and this control rate; one that committed, if any did."""
    wanted = *as_controller(held.gains).response(_OMEGA), 1 / held.control_rate

    def matches(entry: Entry) -> bool:
        if not entry.controller:
            return False
        found = *entry.controller.response(_OMEGA), entry.sample_time or 0
        return all(cmath.isclose(a, b, rel_tol=_SAME) for a, b in zip(found, wanted, strict=True))

    candidates = filter(matches, reversed(entries))
    return max(candidates, key=lambda entry: entry.outcome == "committed", default=None)


def _entry(path: Path) -> Entry:
    try:
        run = RunFolder.open(path)
        entry = Entry(path, "unfinished", run.label, run.created)
        if run.has_result:
            entry = _with_result(entry, run.load_result())
    except InputError as error:
        return Entry(path, "unreadable", error=str(error))
    if run.failure:
        outcome = COMMIT_UNKNOWN if run.failure.kind == COMMIT_UNKNOWN else "failed"
        outcome = "committed" if entry.outcome == "committed" else outcome
        return replace(entry, outcome=outcome, error=run.failure.message)
    return entry


def _with_result(entry: Entry, result: Result) -> Entry:
    measured = result.verification
    outcome = "designed" if not measured else "verified" if measured.passed else "failed"
    return replace(
        entry,
        outcome="committed" if result.committed else outcome,
        controller=result.controller,
        sample_time=result.sample_time,
        ms=result.design.ms,
        measured_ms=measured.ms if measured and measured.ms < math.inf else None,
    )
