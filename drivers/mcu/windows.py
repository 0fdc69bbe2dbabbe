"""A span of the repeating sequence, stitched from windows the size of the board's buffer."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from drivers.converter import Samples, Signals
from drivers.mcu.session import Session
from firmware_iface.protocol import Command, ProtocolError, Signal, steps_between, unpack_sums
from firmware_iface.values import Board


def record_span(
    session: Session,
    board: Board,
    length: int,
    span: range,
    repeats: int,
    signals: Signals,
    progress: Callable[[float], None] | None,
) -> Samples:
    """Means over `repeats` at the indices `span` of a sequence of `length` values."""
    distinct = span[:length]
    size = board.buffer_samples
    pending = [distinct[at : at + size] for at in range(0, len(distinct), size)]
    total = len(pending)
    sums = {name: np.full(length, np.nan) for name in "uy"}
    saturated = False
    while pending:
        window = _soonest(session, pending, length)
        pending.remove(window)
        saturated |= _fill(session, window, length, repeats)
        for name in signals:
            signal = Signal.DUTY if name == "u" else Signal.VOLTAGE
            sums[name][np.array(window) % length] = _read(session, signal, len(window))
        if progress:
            progress(1 - len(pending) / total)
    indices = np.array(span) % length
    u = sums["u"][indices] / (repeats * board.pwm_steps)
    return Samples(u, sums["y"][indices] * board.volts_per_count / repeats, saturated)


def _soonest(session: Session, pending: list[range], length: int) -> range:
    """The window that a request sent now will catch first.

    In plain order, each window would have just gone by while the one before it was being read.
    """
    if len(pending) == 1:
        return pending[0]
    before, now = session.progress(), session.progress()
    arrival = steps_between(now.origin, now.steps) + 2 * steps_between(before.steps, now.steps)
    return min(pending, key=lambda window: (window.start - max(arrival, 0)) % length)


def _fill(session: Session, window: range, length: int, repeats: int) -> bool:
    """Record one window. True if the duty met a limit meanwhile."""
    saturated = False

    def remaining() -> tuple[int, int]:
        nonlocal saturated
        progress = session.progress()
        saturated = progress.saturated
        return progress.steps, progress.repeats_left * length

    session.call(Command.RECORD, window.start % length, len(window), repeats)
    session.count_down(remaining)
    return saturated


def _read(session: Session, signal: Signal, count: int) -> NDArray[np.int64]:
    sums = np.empty(0, np.int64)
    while len(sums) < count:
        sums = np.append(sums, unpack_sums(session.call(Command.READ, signal, len(sums))))
    if len(sums) > count:
        raise ProtocolError(f"a window of {count} samples came with {len(sums)}")
    return sums
