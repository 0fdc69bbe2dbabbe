"""Between the host's SI values and a board's PWM steps and ADC counts."""

import math
import struct
from dataclasses import dataclass, replace
from typing import Self, TypeVar, cast

import numpy as np

from firmware_iface.parallel import Parallel
from firmware_iface.protocol import (
    LONG_SET_SIZE,
    Can,
    ProtocolError,
    UnrepresentableError,
    shortened,
    unpack,
)
from firmware_iface.values import Ability, Board, Gains, GainSet, Limits, Polynomials

LimitCounts = tuple[int, int, int, int]
AnyGains = TypeVar("AnyGains", bound=Gains | Polynomials)

_SCALING = "3fH"
_SET = f"4fH4H{_SCALING}2fB"
_ABILITIES: dict[Can, Ability] = {
    Can.OPEN_LOOP: "open-loop",
    Can.TRY: "trial",
    Can.STORE: "store",
    Can.RUN_3P3Z: "3p3z",
    Can.CURRENT_MODE: "current-mode",
}
_LEAST_MARGIN = 4  # of 2**16, as in station_set.c
_REBUILD = "Rebuild its firmware with the C sources that `station init --firmware` writes"
_NO_CURRENT_LIMIT = 0xFFFE
_GAIN_RESOLUTION = 2.0**-32  # of the fixed-point build, as is the next
_POLE_RESOLUTION = 2.0**-16
_GAIN_TOLERANCE = 0.01
_SLACK = 1e-6  # relative: a limit that is a whole count but for a float's rounding stays one


@dataclass(frozen=True)
class Scaling:
    """What a board's numbers mean. Every gain set carries a copy."""

    control_rate: float
    volts_per_count: float
    amps_per_count: float
    pwm_steps: int

    @classmethod
    def decode(cls, rate: float, volts: float, amps: float, pwm_steps: int) -> Self:
        if not (0 < rate < math.inf and 0 < volts < math.inf and 0 <= amps < math.inf):
            raise ProtocolError(f"{rate:g} Hz, {volts:g} V and {amps:g} A a count are no scaling")
        if pwm_steps == 0:
            raise ProtocolError("the PWM has no steps")
        return cls(shortest(rate), shortest(volts), shortest(amps), pwm_steps)

    @property
    def gain_unit(self) -> float:
        """One PWM step for one ADC count, in duty per volt."""
        return 1 / (self.pwm_steps * self.volts_per_count)

    def limits(self, duty_min: int, duty_max: int, voltage: int, current: int) -> Limits:
        has_current = self.amps_per_count > 0 and current != _NO_CURRENT_LIMIT
        return Limits(
            duty_min / self.pwm_steps,
            duty_max / self.pwm_steps,
            voltage * self.volts_per_count,
            current * self.amps_per_count if has_current else None,
        )


def decode_board(greeting: bytes) -> Board:
    """From the reply to HELLO, whose version the caller has checked."""
    fields, identity = unpack(f"x?{_SCALING}4HH", greeting)
    scaling = Scaling.decode(*fields[1:5])
    return Board(
        identity=printable(identity),
        control_rate=scaling.control_rate,
        volts_per_count=scaling.volts_per_count,
        amps_per_count=scaling.amps_per_count,
        pwm_steps=scaling.pwm_steps,
        limits=scaling.limits(*fields[5:9]),
        buffer_samples=fields[9],
        fixed_point=fields[0],
    )


def decode_abilities(bits: int) -> tuple[Ability, ...]:
    return tuple(name for bit, name in _ABILITIES.items() if bits & bit)


def with_abilities(board: Board, greeting: bytes) -> Board:
    """From the greeting's second part, which release 0.1 does not have."""
    (bits,), _ = unpack("H", greeting)
    return replace(board, abilities=decode_abilities(bits))


def decode_set(data: bytes) -> GainSet:
    """By the set's own scaling, which need not be the board's."""
    fields, _ = unpack(_SET, data.ljust(LONG_SET_SIZE, b"\0"))
    scaling = Scaling.decode(*fields[9:13])
    held = Parallel(*fields[:4], *fields[13:15]).scaled(scaling.gain_unit)
    if not (math.isfinite(sum(held)) and abs(held.alpha) < 1 - held.alpha2 < 2):
        raise ProtocolError(f"{', '.join(f'{each:g}' for each in held)} are no gains")
    return GainSet(
        gains=held.as_gains() if held.is_pid else held.as_polynomials(),
        setpoint=fields[4] * scaling.volts_per_count,
        limits=scaling.limits(*fields[5:9]),
        control_rate=scaling.control_rate,
        volts_per_count=scaling.volts_per_count,
        current_mode=bool(fields[15] & 1),
    )


def encode_set(
    board: Board,
    gains: Gains | Polynomials,
    setpoint: float,
    limits: LimitCounts,
    current_mode: bool = False,
) -> bytes:
    """In the short form, if that can hold it."""
    counts = to_counts(board, setpoint)
    if not 0 < counts < limits[2]:
        raise UnrepresentableError(
            f"the setpoint, {setpoint:g} V, must lie between 0 and the voltage limit, "
            f"{limits[2] * board.volts_per_count:.4g} V"
        )
    if current_mode and "current-mode" not in board.abilities:
        raise UnrepresentableError(f"it knows no current mode. {_REBUILD}")
    held = _encode(board, gains)
    scaling = (board.control_rate, board.volts_per_count, board.amps_per_count, board.pwm_steps)
    fields = (*held[:4], counts, *limits, *scaling, *held[4:], current_mode)
    return shortened(struct.pack("<" + _SET, *fields))


def round_gains(board: Board, gains: AnyGains) -> AnyGains:
    """The gains as the board would hold them."""
    held = _encode(board, gains).scaled(_scaling(board).gain_unit)
    return cast(AnyGains, held.as_gains() if isinstance(gains, Gains) else held.as_polynomials())


def encode_limits(board: Board, limits: Limits) -> LimitCounts:
    """Rounded inwards. No current limit means the board's own."""
    hard, wanted = _limit_counts(board, board.limits), _limit_counts(board, limits)
    if limits.current is None:
        wanted = (*wanted[:3], hard[3])
    if not hard[0] <= wanted[0] < wanted[1] <= hard[1]:
        raise UnrepresentableError(
            f"the duty limits, {limits.duty_min:g} to {limits.duty_max:g}, must be a range within "
            f"the board's own, {board.limits.duty_min:.4g} to {board.limits.duty_max:.4g}"
        )
    if not 0 < wanted[2] <= hard[2]:
        raise UnrepresentableError(
            f"the voltage limit, {limits.output_voltage:g} V, must lie between 0 and the board's "
            f"own, {board.limits.output_voltage:.4g} V"
        )
    if not 0 <= wanted[3] <= hard[3]:
        most = hard[3] * board.amps_per_count
        raise UnrepresentableError(
            f"the current limit, {limits.current:g} A, must lie between 0 and the board's own, "
            f"{most:.4g} A"
        )
    return wanted


def to_counts(board: Board, volts: float) -> int:
    return round(_finite(volts) / board.volts_per_count)


def to_steps(board: Board, duty: float) -> int:
    return round(_finite(duty) * board.pwm_steps)


def to_periods(board: Board, seconds: float) -> int:
    return math.ceil(_finite(seconds) * board.control_rate)


def to_slew(board: Board, duty_per_second: float) -> int:
    """PWM steps a period, with 16 fraction bits, and no faster than the firmware allows."""
    if not duty_per_second > 0:
        raise UnrepresentableError(f"a slew must be positive, not {duty_per_second:g}")
    per_period = min(duty_per_second / board.control_rate, 1 / 1024)
    return max(1, round(per_period * board.pwm_steps * 2**16))


def _limit_counts(board: Board, limits: Limits) -> LimitCounts:
    def down(counts: float) -> int:
        return math.floor(_finite(counts) * (1 + _SLACK))

    if limits.current is not None and not board.amps_per_count:
        raise UnrepresentableError("the board samples no current, so it can take no current limit")
    return (
        math.ceil(_finite(limits.duty_min) * board.pwm_steps * (1 - _SLACK)),
        down(limits.duty_max * board.pwm_steps),
        down(limits.output_voltage / board.volts_per_count),
        _NO_CURRENT_LIMIT
        if limits.current is None
        else down(limits.current / board.amps_per_count),
    )


def _encode(board: Board, gains: Gains | Polynomials) -> Parallel:
    """In steps a count, and rounded."""
    return _encode_gains(board, gains) if isinstance(gains, Gains) else _encode_any(board, gains)


def _encode_any(board: Board, compensator: Polynomials) -> Parallel:
    wanted = Parallel.of(compensator)
    in_steps = wanted.scaled(1 / _scaling(board).gain_unit)
    if max(map(abs, in_steps)) > _largest_gain(board):
        raise UnrepresentableError("the compensator's gain is beyond the board's range")
    held = Parallel(
        kp=_held(board, in_steps.kp, _GAIN_RESOLUTION),
        ki=_encode_gain(board, "ki", wanted.ki),
        kd=_held(board, in_steps.kd, _GAIN_RESOLUTION),
        alpha=_held(board, wanted.alpha, _POLE_RESOLUTION),
        kd2=_held(board, in_steps.kd2, _GAIN_RESOLUTION),
        alpha2=_held(board, wanted.alpha2, _POLE_RESOLUTION),
    )
    if held.is_pid:
        return held
    if "3p3z" not in board.abilities:
        raise UnrepresentableError(
            f"it runs a PID, with one filter pole from 0 to below 1, and no more. {_REBUILD}, or "
            "use --controller pidf"
        )
    if max(abs(held.kd), abs(held.kd2)) > _largest_gain(board) * _pole_margin(held):
        raise UnrepresentableError(
            "the compensator's poles lie too near the unit circle for the board's range"
        )
    return held


def _pole_margin(held: Parallel) -> float:
    """The share of the largest gain that station_set.c allows before these poles."""
    alpha, alpha2 = int(held.alpha * 2**16), int(held.alpha2 * 2**16)
    margin = min(2**16 - abs(alpha) - alpha2, (max(2**16 + alpha2, 0) // 2) ** 2 >> 16)
    return 2.0 ** (margin.bit_length() - 17) if margin >= _LEAST_MARGIN else -1.0


def _largest_gain(board: Board) -> float:
    return 2.0 ** (27 - to_counts(board, board.limits.output_voltage).bit_length())


def _encode_gains(board: Board, gains: Gains) -> Parallel:
    alpha = _held(board, gains.alpha, _POLE_RESOLUTION) if 0 <= gains.alpha < 1 else math.nan
    if not alpha < 1:
        raise UnrepresentableError(f"alpha must be at least 0 and below 1, not {gains.alpha:.9g}")
    return Parallel(
        _encode_gain(board, "kp", gains.kp),
        _encode_gain(board, "ki", gains.ki),
        _encode_gain(board, "kd", gains.kd, 1 - alpha),
        alpha,
    )


def _encode_gain(board: Board, name: str, gain: float, factor: float = 1.0) -> float:
    unit = _scaling(board).gain_unit / factor
    largest = _largest_gain(board)
    if not abs(gain / unit) <= largest:
        raise UnrepresentableError(
            f"{name} = {gain:g} is beyond the board's range of ±{largest * unit:.4g}"
        )
    held = _held(board, gain / unit, _GAIN_RESOLUTION)
    if abs(held * unit - gain) > _GAIN_TOLERANCE * abs(gain):
        raise UnrepresentableError(
            f"{name} = {gain:g} is too small: the board would hold {held * unit:g}"
        )
    return held


def _held(board: Board, value: float, resolution: float) -> float:
    if board.fixed_point:
        value = round(value / resolution) * resolution
    return float(np.float32(value)) + 0.0  # adding zero drops the sign of −0


def _scaling(board: Board) -> Scaling:
    return Scaling(board.control_rate, board.volts_per_count, board.amps_per_count, board.pwm_steps)


def printable(text: bytes) -> str:
    return "".join(chr(code) if 32 <= code < 127 else "?" for code in text)


def shortest(value: float) -> float:
    """The decimal that the port's author wrote: 0.01, not 0.009999999776."""
    return float(np.format_float_scientific(np.float32(value)))


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise UnrepresentableError(f"{value} is not a finite number")
    return value
