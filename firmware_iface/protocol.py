"""The messages, in the board's own units. docs/reference/protocol.md explains every byte."""

import struct
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from _station_errors import StationError

VERSION = 1
PROBE_VERSION = 0x81
SET_SIZE, LONG_SET_SIZE = 40, 49
MEAN_SCALE = 2**15

_REPLY_FLAG = 0x80
_AT_ALPHA = 12
_HEADER = struct.Struct("<BHH")


class ProtocolError(StationError, ValueError):
    """A reply that this version of the protocol does not allow."""


class UnrepresentableError(StationError, ValueError):
    """A value that the board cannot hold, or does not allow."""


class Packed(bytes):
    """All of a request's arguments, for a command that the probe lays out differently."""


class Command(IntEnum):
    HELLO = 1
    STATUS = 2
    SETS = 3
    BORROW = 4
    CLEAR = 5
    ROLLBACK = 6
    RESTORE = 7
    PROGRESS = 8
    SWITCH_OFF = 9
    HOLD = 10
    TRY = 11
    INJECT = 12
    RECORD = 13
    READ = 14
    COMMIT = 15


_ARGUMENTS = {
    Command.HELLO: "B",  # loop, or nothing for the greeting's first part
    Command.SETS: "B",  # loop, or nothing for short sets
    Command.BORROW: "4H",  # limits
    Command.ROLLBACK: "I",  # generation
    Command.HOLD: "HI",  # duty, slew
    Command.TRY: "{set}sH",  # set, band
    Command.INJECT: "BBHHH",  # target, bits, amplitude, sync index, band
    Command.RECORD: "HHH",  # start, count, repeats
    Command.READ: "BH",  # signal, first
    Command.COMMIT: "{set}s",
}


class Result(IntEnum):
    OK = 0
    UNKNOWN_COMMAND = 1
    BAD_REQUEST = 2
    NO_LOAN = 3
    IS_TRIPPED = 4
    WRONG_STATE = 5
    OUT_OF_LIMITS = 6
    OUTPUT_TOO_HIGH = 7
    WRONG_BOARD = 8
    BAD_GAINS = 9
    NOT_ON_TRIAL = 10
    NO_SET = 11
    STORE_FAILED = 12
    STORE_CHANGED = 13
    NEWER_FORMAT = 14


class Mode(IntEnum):
    OFF = 0
    TRIPPED = 1
    OPEN_LOOP = 2
    SOFT_START = 3
    CLOSED_LOOP = 4


class Flag(IntFlag):
    LENT = 1
    TRIAL = 2
    SLEWING = 4
    INJECTING = 8
    CHARGED = 16
    INPUT_LOW = 32
    RESTARTING = 64
    DISABLED = 128


class Can(IntFlag):
    OPEN_LOOP = 1
    TRY = 2
    STORE = 4
    RUN_3P3Z = 8
    CURRENT_MODE = 16


class Trip(IntEnum):
    NONE = 0
    OVER_VOLTAGE = 1
    OVER_CURRENT = 2
    LOST_FEEDBACK = 3
    FEEDBACK_JUMP = 4
    FEEDBACK_LOW = 5


class LoanEnd(IntEnum):
    NONE = 0
    RETURNED = 1
    SILENCE = 2
    TRIP = 3
    SATURATION = 4
    BAND = 5


class Target(IntEnum):
    NOTHING = 0
    DUTY = 1
    SETPOINT = 2


class Signal(IntEnum):
    DUTY = 0
    VOLTAGE = 1


class Reply(NamedTuple):
    result: Result
    body: bytes


@dataclass(frozen=True)
class Request:
    command: Command
    host: int
    """Chosen at random for each connection, and never 0."""
    sequence: int
    arguments: tuple[int | bytes, ...] = ()

    def encode(self) -> bytes:
        sizes = [len(each) for each in self.arguments if isinstance(each, bytes)]
        layout = _ARGUMENTS.get(self.command, "") if self.arguments else ""
        if any(isinstance(each, Packed) for each in self.arguments):
            layout = "{set}s"
        try:
            arguments = struct.pack("<" + layout.format(set=sum(sizes)), *self.arguments)
        except struct.error as error:
            raise UnrepresentableError(
                f"{self.command.name} cannot carry {self.arguments}"
            ) from error
        return _HEADER.pack(self.command, self.host, self.sequence) + arguments

    def reply_in(self, message: bytes) -> Reply | None:
        """None if the message answers some other request."""
        header = _HEADER.pack(self.command | _REPLY_FLAG, self.host, self.sequence)
        if not message.startswith(header):
            return None
        (result,), body = unpack("B", message[len(header) :])
        return Reply(member(Result, result), body)


@dataclass(frozen=True)
class State:
    """The reply to STATUS."""

    mode: Mode
    flags: Flag
    trip: Trip
    loan_end: LoanEnd
    steps: int
    mean_duty: int
    mean_voltage: int
    borrower: int
    """The host of the latest loan: 0 if there has been none since power-up."""
    stored: Result
    """OK if the board can run its stored set, or why not."""
    generation: int
    trial_crc: int
    setpoint: int | None = None
    """Of the stored set, where the application has moved it."""

    @classmethod
    def decode(cls, body: bytes) -> Self:
        fields, added = unpack("4B3IHB2I", body)
        mode, flags, trip, end, steps, duty, voltage, borrower, stored, generation, crc = fields
        return cls(
            mode=member(Mode, mode),
            flags=Flag(flags),
            trip=member(Trip, trip),
            loan_end=member(LoanEnd, end),
            steps=steps,
            mean_duty=duty,
            mean_voltage=voltage,
            borrower=borrower,
            stored=member(Result, stored),
            generation=generation,
            trial_crc=crc,
            setpoint=unpack("H", added)[0][0] if len(added) >= 2 else None,
        )


@dataclass(frozen=True)
class Progress:
    """The reply to PROGRESS."""

    steps: int
    origin: int
    """A step at which the sequence takes its first value."""
    repeats_left: int
    saturated: bool

    @classmethod
    def decode(cls, body: bytes) -> Self:
        return cls(*unpack("IIH?", body)[0])


def split_sets(body: bytes) -> list[bytes]:
    """The reply to SETS: the set last on trial, then the stored and the previous one, if any."""
    for size in (SET_SIZE, LONG_SET_SIZE):
        if len(body) in (size, 2 * size, 3 * size):
            return [shortened(body[at : at + size]) for at in range(0, len(body), size)]
    raise ProtocolError(f"{len(body)} bytes are not one to three gain sets")


def shortened(gain_set: bytes) -> bytes:
    """A PID's set in the short form, which every release knows; any other as it is."""
    (alpha,) = struct.unpack_from("<f", gain_set, _AT_ALPHA)
    is_pid = 0 <= alpha < 1 and not any(gain_set[SET_SIZE:])
    return gain_set[:SET_SIZE] if is_pid else gain_set


def unpack_sums(body: bytes) -> NDArray[np.int64]:
    """The reply to READ: each sum is the least one plus an excess of `width` bits."""
    (count, least, width), packed = unpack("HIB", body)
    if count == 0 or width > 32 or len(packed) != (count * width + 7) // 8:
        raise ProtocolError(f"{len(packed)} bytes are not {count} samples of {width} bits")
    bits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")[: count * width]
    weights = 2 ** np.arange(width, dtype=np.int64)
    sums: NDArray[np.int64] = least + bits.reshape(count, width) @ weights
    return sums


def steps_between(earlier: int, later: int) -> int:
    """The difference of two readings of the 32-bit step count, which wraps."""
    return (later - earlier + 2**31) % 2**32 - 2**31


def unpack(layout: str, data: bytes) -> tuple[tuple[Any, ...], bytes]:
    """The little-endian fields at the start of `data`, and the rest of it."""
    size = struct.calcsize("<" + layout)
    if len(data) < size:
        raise ProtocolError(f"a reply has {len(data)} bytes where {size} are needed")
    return struct.unpack_from("<" + layout, data), data[size:]


def member(kind: Any, value: int) -> Any:
    try:
        return kind(value)
    except ValueError as error:
        raise ProtocolError(str(error)) from error
