"""Which rows of a table are used, and how several stretches become one record."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from station.engine.arrays import Array
from station.engine.data.record import Record
from station.engine.errors import InputError
from station.files.table import SHORTEST_STRETCH, Table, TimeBase

_LEVEL_SPREAD = 0.1
"""Of the duty and the output. Beyond it, a Boost's resonance has moved by more than its width."""


def between(table: Table, start: float | None, end: float | None, period: float | None) -> Table:
    """The rows from `start` to `end`, in seconds. With no time base, they are `period` apart."""
    if start is None and end is None:
        return table
    time = table.time
    step = time.step or period
    if time.instants is None and step is None:
        raise InputError(
            "it has no times for --start and --end. Give the control period with --sample-time.",
            "no-time-base",
        )
    even = (time.start or 0) + (step or 0) * np.arange(table.samples, dtype=float)
    instants: Array = even if time.instants is None else time.instants
    slack = 1e-6 * (step or 0)
    low, high = -np.inf if start is None else start, np.inf if end is None else end
    (rows,) = np.nonzero((instants >= low - slack) & (instants <= high + slack))
    if len(rows) < 2:
        raise InputError(
            f"--start and --end leave no rows: its times run from {instants.min():.6g} s to "
            f"{instants.max():.6g} s. Give times within these, with a unit such as 2ms.",
            "bad-option",
        )
    seams = {*np.searchsorted(rows, time.seams).tolist(), *(np.flatnonzero(np.diff(rows) > 1) + 1)}
    inner = tuple(sorted(int(seam) for seam in seams if 0 < seam < len(rows)))
    part = TimeBase(
        None if time.start is None else float(instants[rows[0]]),
        time.step,
        None if time.instants is None else instants[rows],
        inner,
        time.restart if inner and np.diff(instants[rows]).min() < 0 else "",
        time.has_unit,
    )
    channels = [replace(channel, values=channel.values[rows]) for channel in table.channels]
    return replace(table, channels=channels, time=part)


def whole_stretches(table: Table, same_point: bool, warnings: list[str]) -> list[slice]:
    """The stretches between the table's gaps that are long enough to use."""
    if table.time.restart and not same_point:
        raise InputError(
            f"it holds more than one capture: {table.time.restart}. If they are bursts at one "
            "operating point, give --same-point. If not, save each in a file of its own.",
            "gap",
        )
    bounds = itertools.pairwise([0, *table.time.seams, table.samples])
    stretches = [slice(first, end) for first, end in bounds]
    if len(stretches) == 1:
        return [slice(None)]
    if table.time.instants is not None and not table.time.step:
        raise InputError(
            "rows are lost or damaged, and its time steps are uneven too. Mend the gaps, or choose "
            "a whole part with --start and --end.",
            "gap",
        )
    kept = [part for part in stretches if part.stop - part.start >= SHORTEST_STRETCH]
    rows = sum(part.stop - part.start for part in kept)
    if rows < min(table.samples / 3, 2000):
        raise InputError(
            f"it has {len(stretches) - 1} gaps, and only {rows} of its {table.samples} rows lie in "
            f"whole stretches of {SHORTEST_STRETCH} or more. Record into the board's memory and "
            "print it afterwards, or print faster.",
            "gap",
        )
    warnings.append(
        f"The {len(kept)} whole stretch(es) between the gaps are pooled: {rows:,} of "
        f"{table.samples:,} rows."
    )
    return kept


def pooled(records: Sequence[Record]) -> Record:
    """Bursts at one operating point as one record, with the first one's name."""
    first = records[0]
    if len(records) == 1:
        return first
    for other in records[1:]:
        _check_alike(first, other)
    ends = np.cumsum([len(record.u) for record in records])
    starts = [0, *ends[:-1]]
    seams = [
        start + seam for start, x in zip(starts, records, strict=True) for seam in (0, *x.seams)
    ]
    return replace(
        first,
        u=np.concatenate([record.u for record in records]),
        y=np.concatenate([record.y for record in records]),
        r=None if first.r is None else np.concatenate([np.asarray(x.r) for x in records]),
        seams=tuple(seams[1:]),
    )


def _check_alike(first: Record, other: Record) -> None:
    def refuse(what: str) -> InputError:
        pair = f"{first.name} and {other.name}" if first.name != other.name else "its stretches"
        return InputError(
            f"{pair} are not bursts at one operating point: {what}. Give each point as a file of "
            "its own, without --same-point; or choose a part with --start and --end.",
            "not-same-point",
        )

    if abs(other.sample_time / first.sample_time - 1) > 0.01:
        raise refuse(f"their periods are {first.sample_time:.6g} s and {other.sample_time:.6g} s")
    forms = [(x.r is None, x.delay, x.u_unit, x.y_unit) for x in (first, other)]
    if forms[0] != forms[1]:
        raise refuse("they differ in their columns, their units or their delay")
    for label, a, b in ("u", first.u, other.u), ("y", first.y, other.y):
        # A short burst may catch the excitation mostly at one of its levels.
        room = _LEVEL_SPREAD * abs(a.mean()) + 1.5 * (a.std() + b.std())
        if abs(a.mean() - b.mean()) > room:
            raise refuse(f"{label} averages {a.mean():.4g} in one and {b.mean():.4g} in another")
