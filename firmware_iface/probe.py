"""The probe's messages, between SI values and a loop's units. See docs/reference/protocol.md."""

import math
import struct
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from firmware_iface.parallel import Parallel, without_integrator
from firmware_iface.protocol import (
    Can,
    Flag,
    LoanEnd,
    Mode,
    Packed,
    ProtocolError,
    Result,
    State,
    Trip,
    UnrepresentableError,
    member,
    unpack,
)
from firmware_iface.units import decode_abilities, printable, shortest
from firmware_iface.values import Ability, Gains, Polynomials

SET_SIZE = 24
OWN_SET = bytes(SET_SIZE)
"""Stands for the coefficients that the firmware was built with."""
STRUCTURE_NAMES = {1: "PI", 2: "2p2z", 3: "3p3z"}

_FLOAT_COUNTS, _INTEGER_COUNTS = 2**14, 2**16  # across a band, as in station_probe_internal.h
_FLOAT_POLE_BITS = 22  # then a1 = 1 - a2 - a3 is exact in a float, and so is the integrator
_INTEGRAL_TOLERANCE = 0.05  # the rounded loop is what is judged, so this only guards the intent


class Greeting(NamedTuple):
    identity: str
    fixed_point: bool
    loop_count: int
    buffer_samples: int

    @classmethod
    def decode(cls, body: bytes) -> Self:
        (fixed_point, loop_count, buffer_samples), identity = unpack("x?BH", body)
        if loop_count == 0 or buffer_samples < 16:
            raise ProtocolError(f"it has {loop_count} loops, and room for {buffer_samples} samples")
        return cls(printable(identity), fixed_point, loop_count, buffer_samples)


class Band(NamedTuple):
    """Where a signal must stay during a loan: between these two of the firmware's values."""

    low: float
    high: float


@dataclass(frozen=True)
class Channel:
    """A loop's command or its measurement."""

    low: float
    """With `high`, its range as the firmware's own values."""
    high: float
    scale: float
    """Units in a value of 1."""
    unit: str
    is_integer: bool

    @property
    def code(self) -> str:
        return "i" if self.is_integer else "f"

    @property
    def resolution(self) -> float:
        """The least change that a recording over the whole range shows, in units."""
        return self.scale * self._count(Band(self.low, self.high))

    def nearest(self, units: float) -> float:
        """The firmware's value for so many units."""
        value = units / self.scale
        return round(value) if self.is_integer else float(np.float32(value))

    def band(self, low: float, high: float) -> Band:
        """What lies both between these, in units, and within the range."""
        ends = (min(max(end / self.scale, self.low), self.high) for end in (low, high))
        band = Band(*(self.nearest(end * self.scale) for end in ends))
        if not band.high - band.low > 2 * self.is_integer:
            raise UnrepresentableError(
                f"{low:.4g} to {high:.4g} {self.unit} lies outside the range that its firmware "
                f"gives, {self.low * self.scale:.4g} to {self.high * self.scale:.4g}"
            )
        return band

    def in_units(self, counts: NDArray[np.float64], band: Band) -> NDArray[np.float64]:
        """Of recorded counts, which were rounded down."""
        size = self._count(band)
        first = 1 + (size - 1) / 2 if self.is_integer else 2.5 * size
        return self.scale * (band.low + first + size * counts)

    def _count(self, band: Band) -> float:
        if not self.is_integer:
            return (band.high - band.low) / (_FLOAT_COUNTS + 4)
        return float(2 ** (int(band.high - band.low - 1) // _INTEGER_COUNTS).bit_length())


class Coefficients(NamedTuple):
    """Of u[k] = b0·e[k] + … + b3·e[k−3] + a1·u[k−1] + … + a3·u[k−3], in the firmware's values."""

    b0: float
    b1: float
    b2: float
    b3: float
    a1: float
    a2: float
    a3: float


class LoopState(NamedTuple):
    """The reply to STATUS. The signals are one sample each, in units."""

    state: State
    command: float
    measurement: float


@dataclass(frozen=True)
class LoopDescription:
    """The greeting's second part, for one loop."""

    name: str
    rate: float
    command: Channel
    measurement: Channel
    largest_signal: float
    """As the firmware's value."""
    order: int
    """The poles that its compensator can have, with the integrator."""
    fraction_bits: int | None
    """None where coefficients are floats."""
    coefficient_bits: int
    abilities: tuple[Ability, ...]

    @classmethod
    def decode(cls, body: bytes, is_integer: bool) -> Self:
        code = "i" if is_integer else "f"
        (can, order, fraction_bits, bits, rate, largest), rest = unpack(f"H3Bf{code}", body)
        channels = []
        for usual_unit in ("duty", "V"):
            (low, high, scale), rest = unpack(f"2{code}f", rest)
            unit, _, rest = rest.partition(b"\0")
            unit_name = printable(unit) or usual_unit
            channels.append(Channel(low, high, shortest(scale) or 1.0, unit_name, is_integer))
        command, measurement = channels
        if not largest > 0:  # as the firmware computes it, or a little less
            largest = (command.high - command.low) / 16 * (1 - 1e-6) - 2 * is_integer
        # Numbers to paste need no fraction bits, but ones to install do.
        is_fixed = is_integer and (fraction_bits or can)
        described = cls(
            name=printable(rest.partition(b"\0")[0]),
            rate=shortest(rate),
            command=command,
            measurement=measurement,
            largest_signal=math.floor(largest) if is_integer else float(np.float32(largest)),
            order=order or 3,
            fraction_bits=fraction_bits if is_fixed else None,
            coefficient_bits=bits or 32,
            abilities=decode_abilities(can | Can.RUN_3P3Z * (order in (0, 3))),
        )
        described._check()
        return described

    def _check(self) -> None:
        def require(holds: bool, what: str) -> None:
            if not holds:
                raise ProtocolError(f"in its loop {self.name!r}, {what}")

        require(0 < self.rate < math.inf, "the rate is not a positive number")
        for name, each in ("command", self.command), ("measurement", self.measurement):
            require(-math.inf < each.low < each.high < math.inf, f"{name}.min is not below max")
            require(0 < each.scale < math.inf, f"{name}.scale is not a positive number")
        is_duty = self.command.unit == "duty"
        most = self.command.high * self.command.scale
        require(not is_duty or most < 1.001, f"the duty reaches {most:g}: set command.scale")
        require(self.order in STRUCTURE_NAMES, "the structure is unknown")
        require(self.coefficient_bits <= 32, "coefficient_bits is above 32")
        bits = self.fraction_bits
        require(bits is None or 1 <= bits <= 29, "fraction_bits is not from 1 to 29")

    def decode_state(self, body: bytes) -> LoopState:
        fields, _ = unpack(f"3BH2I2{self.command.code}", body)
        flags, end, stored, borrower, generation, steps, command, measurement = fields
        state = State(
            mode=Mode.CLOSED_LOOP,
            flags=Flag(flags),
            trip=Trip.NONE,
            loan_end=member(LoanEnd, end),
            steps=steps,
            mean_duty=0,
            mean_voltage=0,
            borrower=borrower,
            stored=member(Result, stored),
            generation=generation,
            trial_crc=0,
        )
        return LoopState(state, command * self.command.scale, measurement * self.measurement.scale)

    def encode_bands(self, command: Band, measurement: Band) -> bytes:
        return struct.pack(f"<4{self.command.code}", *command, *measurement)

    def encode_injection(self, index: int, bits: int, amplitude: float) -> Packed:
        return Packed(struct.pack(f"<BB{self.command.code}", index, bits, amplitude))

    @property
    def _gain_unit(self) -> float:
        """Command units per measurement unit in a b of 1."""
        return self.command.scale / self.measurement.scale / self._one

    @property
    def _one(self) -> int:
        return 1 << (self.fraction_bits or 0)

    def coefficients(self, gains: Gains | Polynomials) -> Coefficients:
        """Rounded as this loop holds them, with an exact integrator."""
        if isinstance(gains, Gains):
            derivative = gains.kd * (1 - gains.alpha)
            gains = Parallel(gains.kp, gains.ki, derivative, gains.alpha).as_polynomials()
        num, filter_den = without_integrator(gains)
        if max(len(num) - 1, len(filter_den)) > self.order:
            raise UnrepresentableError(
                f"its loop {self.name!r} runs a {STRUCTURE_NAMES[self.order]}, and no more"
            )
        wanted = np.pad(num, (0, 4 - len(num))) / self._gain_unit
        a = -np.convolve([1, -1], np.pad(filter_den, (0, 3 - len(filter_den))))
        if self.fraction_bits is None:
            b = wanted.astype(np.float32).astype(float)
            a2, a3 = np.round(a[2:] * 2**_FLOAT_POLE_BITS) / 2**_FLOAT_POLE_BITS
        else:
            b = np.diff(np.round(np.cumsum(wanted)), prepend=0)  # their sum is the integral gain
            a2, a3 = np.round(a[2:] * self._one)
        held = Coefficients(*(float(x) + 0.0 for x in (*b, self._one - a2 - a3, a2, a3)))
        self._require_faithful(held, float(wanted.sum()))
        return held if self.fraction_bits is None else Coefficients(*map(int, held))

    def _require_faithful(self, held: Coefficients, integral: float) -> None:
        largest = 2 ** (self.coefficient_bits - 1) if self.fraction_bits else math.inf
        if not max(map(abs, held)) < largest:
            raise UnrepresentableError(
                f"a coefficient is too large for the {self.coefficient_bits} bits of its loop "
                f"{self.name!r}. Give it fewer fraction_bits, or set a lower --effort"
            )
        if not integral or abs(sum(held[:4]) / integral - 1) > _INTEGRAL_TOLERANCE:
            raise UnrepresentableError(
                f"the integral gain is lost in the rounding of its loop {self.name!r}. Give it "
                "more fraction_bits"
            )
        without_integrator(self.polynomials(held))  # a pole may have been rounded onto the circle

    def polynomials(self, held: Coefficients) -> Polynomials:
        """In command units per measurement unit."""
        size = 4 if held.b3 or held.a3 else 3 if held.b2 or held.a2 else 2
        num = [b * self._gain_unit for b in held[:4]]
        den = [1.0, *(0.0 - a / self._one for a in held[4:])]
        return Polynomials(tuple(num[:size]), tuple(den[:size]))

    def encode_set(self, held: Coefficients) -> bytes:
        words = held.b0, held.b1, held.b2, held.a2, held.b3, held.a3
        return struct.pack(f"<6{self.command.code}", *words)

    def decode_set(self, data: bytes) -> Polynomials | None:
        """None for the loop's own coefficients."""
        (b0, b1, b2, a2, b3, a3), _ = unpack(f"6{self.command.code}", data)
        held = Coefficients(b0, b1, b2, b3, self._one - a2 - a3, a2, a3)
        if not math.isfinite(sum(held)):
            raise ProtocolError("its stored coefficients are not numbers")
        return None if data == OWN_SET else self.polynomials(held)
