"""A span of the repeating sequence, stitched from windows the size of the board's buffer.

The board can sum a window over several repeats, but it then idles for the rest of each repeat. So
where a repeat takes longer than reading a window out, each window is recorded once and read, the
next is the one that is about to come round, and the sums are made here. The time then grows with
the samples that are wanted, and not with the square of the sequence's length.
"""

from collections.abc import Callable
from statistics import median

import numpy as np
from numpy.typing import NDArray

from drivers.converter import Samples, Signals
from drivers.mcu import explain
from drivers.mcu.session import Session
from firmware_iface.protocol import (
    Command,
    Progress,
    ProtocolError,
    Result,
    Signal,
    UnrepresentableError,
    steps_between,
    unpack_sums,
)
from firmware_iface.values import Board

_SAMPLES_A_ROUND_TRIP = 24
"""A signal's samples that the wire carries in the time of a poll and its reply, 35 bytes."""
_LEAD_ROUND_TRIPS = 1.5
"""From reading the board's clock to its acting on the next request is one, and timing varies."""
_OWED_WINDOWS = 2
"""A window that is a pass behind is worth waiting this many for, so that all finish together."""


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
    session.require_loan()
    if not length:
        raise explain.refusal_error(Command.RECORD, Result.WRONG_STATE)
    if not span or not 1 <= repeats < 2**16:
        raise UnrepresentableError(f"{span.stop - span.start} samples over {repeats} repeats")
    distinct, size = span[:length], board.buffer_samples
    owed = {distinct[at : at + size]: repeats for at in range(0, len(distinct), size)}
    total = sum(owed.values())
    sums = {name: np.full(length, 0.0 if name in signals else np.nan) for name in "uy"}
    recorder = _Recorder(session, length, size * len(signals))
    while owed:
        window = recorder.soonest(owed)
        taken = 1 if len(owed) > 1 and recorder.passes_are_quicker else owed[window]
        if not recorder.fill(window, taken):
            continue
        for name in signals:
            signal = Signal.DUTY if name == "u" else Signal.VOLTAGE
            sums[name][np.array(window) % length] += _read(session, signal, len(window))
        owed[window] -= taken
        if not owed[window]:
            del owed[window]
        if progress:
            progress(1 - sum(owed.values()) / total)
    indices = np.array(span) % length
    u = sums["u"][indices] / (repeats * board.pwm_steps)
    return Samples(u, sums["y"][indices] * board.volts_per_count / repeats, recorder.saturated)


class _Recorder:
    """Times its requests by the board's own clock, in control periods."""

    def __init__(self, session: Session, length: int, samples_a_window: int) -> None:
        self._session = session
        self._length = length
        self._reading_trips = samples_a_window / _SAMPLES_A_ROUND_TRIP
        before, self._now = session.progress(), session.progress()
        self._round_trips = [steps_between(before.steps, self._now.steps)]
        self._caution = 1.0
        """Of the usual lead: it doubles with a window that was missed, and wears off."""
        self.saturated = False
        """The duty met a limit in some window."""

    @property
    def passes_are_quicker(self) -> bool:
        """Whether a repeat of the sequence takes longer than asking for a window and reading it."""
        return self._length > self._reading_trips * self._round_trip + 4 * self._lead

    def soonest(self, owed: dict[range, int]) -> range:
        """The window that a request sent now will catch first.

        In plain order, each window would have just gone by while the one before it was being read.
        """
        self._now = self._session.progress()
        worth = _OWED_WINDOWS * max(map(len, owed))
        return min(owed, key=lambda window: self._until(window) - worth * owed[window])

    def fill(self, window: range, repeats: int) -> bool:
        """Record one window. False if the request came too late, and another would be sooner."""
        asked, first_end = self._now, self._until(window) + len(window)
        self._session.call(Command.RECORD, window.start % self._length, len(window), repeats)
        may_give_up = repeats == 1 and self.passes_are_quicker
        polls: list[Progress] = []

        def remaining() -> tuple[int, int]:
            polls.append(now := self._session.progress())
            to_first_end = first_end - steps_between(asked.steps, now.steps)
            if not now.repeats_left or (may_give_up and to_first_end < 0):
                return now.steps, 0
            later_repeats = (now.repeats_left - 1) * self._length
            return now.steps, to_first_end % self._length + later_repeats + 1

        self._session.count_down(remaining)
        self._round_trips.append(steps_between(asked.steps, polls[0].steps) // 2)
        if polls[-1].repeats_left:
            self._caution *= 2
            return False
        self._caution = max(1.0, 0.8 * self._caution)
        self.saturated |= polls[-1].saturated
        return True

    @property
    def _round_trip(self) -> float:
        return float(median(self._round_trips[-15:]))

    @property
    def _lead(self) -> int:
        return round(_LEAD_ROUND_TRIPS * self._caution * self._round_trip) + 1

    def _until(self, window: range) -> int:
        """Control periods from the latest look at the clock until the window can next begin."""
        phase = steps_between(self._now.origin, self._now.steps)  # negative in the warm-up
        earliest = max(phase + self._lead, 0)
        return earliest - phase + (window.start - earliest) % self._length


def _read(session: Session, signal: Signal, count: int) -> NDArray[np.int64]:
    sums = np.empty(0, np.int64)
    while len(sums) < count:
        sums = np.append(sums, unpack_sums(session.call(Command.READ, signal, len(sums))))
    if len(sums) > count:
        raise ProtocolError(f"a window of {count} samples came with {len(sums)}")
    return sums
