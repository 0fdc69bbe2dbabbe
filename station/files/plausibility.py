"""Catches an input that is not what it was taken for: a gate, a percentage, an inverted gate."""

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.engine.identification import identify
from station.engine.record import Record
from station.files.table import Channel, plain
from station.waveform import Pwm, decode_gate
from station.waveform.edges import two_levels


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


def as_duty(u: Channel, warnings: list[str]) -> Array:
    """u from 0 to 1 if it is in percent. Other inputs, such as a control voltage, stay as read."""
    low, high = np.quantile(u.values, [0.001, 0.999])
    if low >= -0.01 and high <= 1.01:
        return u.values
    least_percentage = 1.5 if "duty" in plain(u.name) else 10
    if not u.unit and low >= 0 and u.values.mean() > least_percentage and high <= 100:
        warnings.append(
            f"{u.name} runs from {low:.4g} to {high:.4g}, and is read as a duty in percent. "
            f"If it is a voltage, title its column '{u.name} (V)'."
        )
        return u.values / 100
    warnings.append(
        f"{u.name} runs from {low:.4g} to {high:.4g}, so it is no duty from 0 to 1. The gains "
        f"are in its unit per volt: scale them before they drive a duty."
    )
    return u.values


def check_polarity(record: Record, inverted: bool) -> None:
    """More duty gives a larger output. A gate read upside down gives gains of the wrong sign."""
    is_inverting = record.y.mean() < -3 * record.y.std()  # not merely AC-coupled
    if (identify(record).dc_gain < 0) != is_inverting:
        raise InputError(
            "the output shrinks as the gate's duty grows, so the gate's polarity is wrong, and "
            "the gains would have the wrong sign. If the switch is on while this signal is "
            + ("high, give --u-kind gate." if inverted else "low, give --u-kind inverted-gate."),
            "gate-polarity",
        )
