"""Catches an input that is not what it was taken for: a gate, or an inverted gate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array
from station.engine.data.record import Record
from station.engine.errors import InputError
from station.engine.identification import identify
from station.files.table import Channel, plain
from station.waveform import Pwm, decode_gate
from station.waveform.duty import too_coarse
from station.waveform.edges import two_levels

_TOLERATED_DOUBT = 0.05
"""Shares of the excitation's size. Up to this doubt, the gains are left as they are."""
_MOST_DOUBT = 0.5
"""Beyond it, the gate's samples say less of the swing than the output's level does."""
_LEAST_SHARE = 0.15
"""Gains that had to be lowered below this share would be of no use."""


class Gate(NamedTuple):
    """How a record's duty was decoded from a gate signal."""

    inverted: bool
    doubt: float
    """The share by which the excitation may be smaller than it was read."""


def as_gate(volts: Array) -> Pwm | None:
    """The PWM in a channel that has a gate's levels or a gate's modulation, and else None.

    A square wave that excites a duty is steady PWM too, but its low level is not near zero.
    """
    try:
        pwm = decode_gate(volts)
    except InputError:
        return None
    low, high = two_levels(volts)
    is_modulated = len(pwm.duty) > 100 and np.std(pwm.duty) > 2 * pwm.noise + 1e-3
    return pwm if -0.7 * high < low < 0.15 * high or is_modulated else None


def is_gate(u: Channel, said_to_be_duty: bool, warnings: list[str]) -> bool:
    """A steady square wave from 0 to 1 could be either, and is what the user or its name says."""
    pwm = as_gate(u.values)
    if pwm is None:
        return False
    finding = f"{u.name} looks like a gate signal, of {pwm.period:.1f} samples a period"
    could_be_duty = u.values.max() < 1.5 and np.ptp(pwm.duty) * pwm.period < 1.5
    if could_be_duty and (said_to_be_duty or plain(u.name) in ("u", "duty")):
        warnings.append(f"{finding}, but is read as a duty. If it is a gate, the gains are wrong.")
        return False
    if said_to_be_duty:
        raise InputError(f"{finding}, not like a duty. Give --u-kind gate.", "gate-as-duty")
    warnings.append(f"{finding}, and is read as one.")
    return True


def with_gate_checked(record: Record, gate: Gate, warnings: list[str]) -> Record:
    """Refuses a gate of the wrong polarity, and allows for the doubt in its swing."""
    _check_polarity(record, gate.inverted)
    return _with_safe_swing(record, gate.doubt, warnings)


def _check_polarity(record: Record, inverted: bool) -> None:
    """More duty gives a larger output. A gate read upside down gives gains of the wrong sign."""
    is_inverting = record.y.mean() < -3 * record.y.std()  # not merely AC-coupled
    if (identify(record).dc_gain < 0) != is_inverting:
        raise InputError(
            "the output shrinks as the gate's duty grows, so the gate's polarity is wrong, and "
            "the gains would have the wrong sign. If the switch is on while this signal is "
            + ("high, give --u-kind gate." if inverted else "low, give --u-kind inverted-gate."),
            "gate-polarity",
        )


def _with_safe_swing(record: Record, doubt: float, warnings: list[str]) -> Record:
    """With the least swing that u may really have: the plant's gain then errs on the high side.

    Where the samples hardly bound it, the output does. No Buck, Boost or SEPIC gains more volts
    per duty than V/(d(1-d)).
    """
    if doubt <= _TOLERATED_DOUBT:
        return record
    duty, share = record.u.mean(), 1 - min(doubt, _MOST_DOUBT)
    if doubt > _MOST_DOUBT:
        level = abs(record.y.mean())
        is_dc_coupled = level > 10 * record.y.std()
        if is_dc_coupled:
            share = min(share, abs(identify(record).dc_gain) * duty * (1 - duty) / level)
        if not is_dc_coupled or share < _LEAST_SHARE:
            raise too_coarse("the samples keep step with it and cannot show how far the duty moves")
    warnings.append(
        "The gate's samples leave the size of the excitation in doubt, so the gains are lowered "
        f"by {1 - share:.0%}. Sample faster, and at a rate unrelated to the PWM's."
    )
    return replace(record, u=duty + share * (record.u - duty))
