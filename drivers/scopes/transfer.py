"""Fetching the useful part of a record, in pieces, and turning its codes into volts."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.errors import DeviceError
from drivers.oscilloscope import Trace
from drivers.scopes.waiting import wait_until
from drivers.visa import Session, parse_number

PRE_TRIGGER = 0.02
"""The share of a record that lies before the trigger."""
NOT_READY_TIMEOUT = 2.0
"""For so many seconds after a capture, an empty block or preamble is asked for again."""
_MOST_POINTS = 4_000_000_000  # No oscilloscope holds more.
_MOST_VOLTS = 1e7

Received = Callable[[int], None]
ReadPiece = Callable[[range, Received], bytes]


@dataclass(frozen=True)
class Layout:
    """A channel's record: sample i is `code * gain + zero` volts, at `start + i * interval`."""

    points: int
    start: float
    interval: float
    gain: float
    zero: float
    code_type: str
    """As numpy names it. Codes of more than 8 bits fill the top of a word."""
    piece: int | None = None
    """The most points in one block. None where the record comes only whole."""
    word_bits: int = 12
    """The converter's bits, where the codes are words."""


class Preamble(NamedTuple):
    """The reply to `:WAV:PRE?`. Keysight and Rigol share its fields, but not their meaning."""

    format: float
    type: float
    points: float
    averages: float
    x_step: float
    x_origin: float
    x_reference: float
    y_step: float
    y_origin: float
    y_reference: float


def read_numbers(
    session: Session, query: str, count: int, is_ready: Callable[[list[float]], bool]
) -> list[float]:
    """The `count` numbers that describe a record.

    Just after a capture, some firmware answers "+0" or with a step of zero, and is asked again.
    """
    reply, numbers = "", list[float]()

    def ask() -> bool:
        nonlocal reply, numbers
        reply = session.value(query)
        fields = [parse_number(field.strip()) for field in reply.split(",")]
        numbers = [field for field in fields if field is not None]
        return len(numbers) == len(fields) == count and is_ready(numbers)

    if not wait_until(ask, NOT_READY_TIMEOUT):
        raise session.bad_reply(query, reply)
    return numbers


def read_preamble(session: Session) -> Preamble:
    count = len(Preamble._fields)
    return Preamble(*read_numbers(session, ":WAV:PRE?", count, lambda n: Preamble(*n).x_step > 0))


def fetch(
    layout: Layout,
    read: ReadPiece,
    duration: float,
    screen: tuple[float, float],
    progress: Callable[[float], None],
) -> Trace:
    """The samples from just before the trigger until `duration` seconds after it.

    `screen` is the volts at the bottom and at the top of the channel's screen.
    """
    wanted = _useful_samples(layout, duration)
    sent = wanted if layout.piece else range(layout.points)
    width = np.dtype(layout.code_type).itemsize
    data = bytearray()
    arrived = 0

    def received(count: int) -> None:
        nonlocal arrived
        arrived += count
        progress(min(1.0, arrived / (len(sent) * width)))

    while missing := sent[len(data) // width :][: layout.piece]:
        piece = _read_when_ready(read, missing, received)  # It may be short.
        if not piece or len(piece) % width or (not layout.piece and len(piece) < len(sent) * width):
            raise _incomplete(f"sent {len(piece)} bytes for {len(missing)} points")
        data += piece[: len(missing) * width]
    codes = np.frombuffer(data, layout.code_type)[wanted.start - sent.start :][: len(wanted)]

    volts = codes.astype(np.float32)
    volts *= layout.gain
    volts += layout.zero
    limits, margin = np.iinfo(codes.dtype), 256 ** (width - 1)
    level = 1 if width == 1 else 2 ** (16 - layout.word_bits)
    lowest, highest = int(codes.min()), int(codes.max())
    bottom, top = ((edge - layout.zero) / layout.gain for edge in screen)
    return Trace(
        volts=volts,
        sample_time=layout.interval,
        start_time=layout.start + wanted.start * layout.interval,
        resolution=layout.gain * level,
        clipped_low=lowest <= limits.min + margin
        or (lowest <= bottom + level and _piles_up(codes, lowest, level)),
        clipped_high=highest >= limits.max - margin
        or (highest >= top - level and _piles_up(codes, highest, level)),
    )


def _read_when_ready(read: ReadPiece, samples: range, received: Received) -> bytes:
    """Just after a trigger, some instruments send empty blocks for a while."""
    piece = b""

    def ask() -> bytes:
        nonlocal piece
        piece = read(samples, received)
        return piece

    wait_until(ask, NOT_READY_TIMEOUT)
    return piece


def _piles_up(codes: NDArray[np.integer], extreme: int, level: int) -> bool:
    """Whether more samples have the extreme code than the next, as at a converter's limit.

    Many instruments clip short of their codes' range. Noise alone makes the extreme the rarer.
    """
    at_extreme = int(np.count_nonzero(codes == extreme))
    near = int(np.count_nonzero(np.abs(codes.astype(np.int32) - extreme) <= level))
    return at_extreme > max(near - at_extreme, 2)


def _useful_samples(layout: Layout, duration: float) -> range:
    if not (layout.interval > 0 and layout.gain > 0 and layout.points > 0):
        raise _incomplete("describes an empty record")
    if not (
        layout.points < _MOST_POINTS
        and (duration + abs(layout.start)) / layout.interval < _MOST_POINTS
        and layout.interval < math.inf
        and layout.gain + abs(layout.zero) < _MOST_VOLTS
        and (layout.piece is None or layout.piece > 0)
    ):
        raise _incomplete("describes a record that cannot be")
    first = math.floor((-PRE_TRIGGER * duration - layout.start) / layout.interval)
    last = math.ceil((duration - layout.start) / layout.interval)
    samples = range(max(first, 0), min(last + 1, layout.points))
    if not samples:
        raise _incomplete("holds no samples after the trigger")
    return samples


def _incomplete(what: str) -> DeviceError:
    return DeviceError(
        f"The oscilloscope {what}. Leave its front panel alone during a capture, and try again.",
        "incomplete-record",
    )
