"""Fetching the useful part of a record, in pieces, and turning its codes into volts."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.errors import DeviceError
from drivers.oscilloscope import Trace
from drivers.visa import Session

PRE_TRIGGER = 0.02
"""The share of a record that lies before the trigger."""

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
    """As numpy names it. Codes of 12 bits fill the top of a word."""
    piece: int | None = None
    """The most points in one block. None where the record comes only whole."""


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


def read_preamble(session: Session) -> Preamble:
    for _ in range(3):  # Just after a capture, some firmware answers "+0" or with a step of zero.
        reply = session.query(":WAV:PRE?")
        with suppress(TypeError, ValueError):
            preamble = Preamble(*map(float, reply.split(",")))
            if preamble.x_step > 0:
                return preamble
    raise session.bad_reply(":WAV:PRE?", reply)


def fetch(
    layout: Layout, read: ReadPiece, duration: float, progress: Callable[[float], None]
) -> Trace:
    """The samples from just before the trigger until `duration` after it."""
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
        # A piece may be short, and a busy instrument sends an empty one now and then.
        piece = read(missing, received) or read(missing, received)
        if not piece or len(piece) % width or (not layout.piece and len(piece) < len(sent) * width):
            raise _incomplete(f"sent {len(piece)} bytes for {len(missing)} points")
        data += piece[: len(missing) * width]
    codes = np.frombuffer(data, layout.code_type)[wanted.start - sent.start :][: len(wanted)]

    volts = codes.astype(np.float32)
    volts *= layout.gain
    volts += layout.zero
    limits, margin = np.iinfo(codes.dtype), 256 ** (width - 1)
    return Trace(
        volts=volts,
        sample_time=layout.interval,
        start_time=layout.start + wanted.start * layout.interval,
        resolution=layout.gain * 16 ** (width - 1),
        clipped_low=bool(codes.min() <= limits.min + margin),
        clipped_high=bool(codes.max() >= limits.max - margin),
    )


def _useful_samples(layout: Layout, duration: float) -> range:
    if not (layout.interval > 0 and layout.gain > 0):
        raise _incomplete("describes an empty record")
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
