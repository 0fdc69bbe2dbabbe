"""Catches an input that is not what it was taken for: a gate, a percentage, an inverted gate."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.engine.record import Record
from station.files.table import Channel, plain
from station.waveform import Pwm, decode_gate
from station.waveform.edges import two_levels

_ARX_ORDER = 12
_ARX_ROWS = 20_000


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


def is_gate(volts: Array, name: str, said_to_be_duty: bool, warnings: list[str]) -> bool:
    pwm = as_gate(volts)
    if pwm is None:
        return False
    finding = f"{name} looks like a gate signal, of {pwm.period:.1f} samples a period"
    if not said_to_be_duty:
        warnings.append(f"{finding}, and is read as one. --u-kind says which it is.")
        return True
    if volts.max() > 1.5 or np.ptp(pwm.duty) * pwm.period > 1.5:
        raise InputError(f"{finding}, not like a duty. Give --u-kind gate.", "gate-as-duty")
    warnings.append(f"{finding}, but is read as a duty. If it is a gate, the gains are wrong.")
    return False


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


def check_polarity(record: Record, inverted: bool, warnings: list[str]) -> None:
    """More duty gives a larger output. A gate read upside down gives gains of the wrong sign."""
    if len(record.u) < 10 * _ARX_ORDER or not np.ptp(record.y):
        return  # the design refuses these for a plainer reason
    rests_near_zero = abs(record.y.mean()) < 3 * record.y.std()  # as with AC coupling
    is_inverting = record.y.mean() < 0 and not rests_near_zero
    evidence = _evidence_of_positive_gain(record.u, -record.y if is_inverting else record.y)
    if evidence < -2.5:
        raise InputError(
            "the output shrinks as the gate's duty grows, so the gate's polarity is wrong, and "
            "the gains would have the wrong sign. If the switch is on while this signal is "
            + ("high, give --u-kind gate." if inverted else "low, give --u-kind inverted-gate."),
            "gate-polarity",
        )
    if evidence < 2.5:
        warnings.append("The data does not confirm the gate's polarity. Check the gains' sign.")


def _evidence_of_positive_gain(u: Array, y: Array) -> float:
    """The t statistic of the sum of an ARX model's input coefficients: the DC gain's sign."""
    u, y = (sliding_window_view(x[:_ARX_ROWS] - x.mean(), _ARX_ORDER + 1) for x in (u, y))
    level = u[:, :1]  # with the other inputs taken against it, its coefficient is the sum
    others = np.hstack([u[:, 1:] - level, y[:, :-1], np.vander(np.linspace(-1, 1, len(u)), 2)])
    both = np.hstack([level, y[:, -1:]])
    cause, effect = (both - others @ np.linalg.lstsq(others, both)[0]).T
    correlation = cause @ effect / (np.linalg.norm(cause) * np.linalg.norm(effect) + 1e-300)
    return float(correlation * np.sqrt(len(cause)))
