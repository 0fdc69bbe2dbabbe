"""The loop gain in a frequency-response file, and the margins that it shows by itself."""

import math
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.errors import DesignError, InputError
from station.engine.identification.coverage import in_hertz
from station.engine.identification.ends import without_noisy_ends
from station.engine.lti.bode import LoopFigures, sign_at_low_frequencies
from station.files.meaning.responses import SweptColumns
from station.files.meaning.trace_choice import chosen_trace
from station.files.meaning.traces import Trace
from station.files.options import Reading, span_in

PHASES = {
    1: "The loop's phase is shown as it is: it lags by 180° where the margin is gone.",
    -1: "The loop's phase is shown as the margin, 180° from its own, and is turned back.",
}
_UNITY = 0.1
"""A closed loop with a loop gain of 10 or more follows its input within this share."""
_CLEAR_OF_THE_OFFSET = 5
"""1 − T counts where it is this many times what T misses 1 by. Its phase is then true to 12°."""


class Swept(NamedTuple):
    frequency: Array
    """In Hz."""
    values: ComplexArray

    def part(self, kept: slice | np.ndarray) -> "Swept":
        return Swept(self.frequency[kept], self.values[kept])


class MeasuredLoop(NamedTuple):
    trace: str
    shows_margin: bool
    """Whether the file's phase is 180° from the loop's own."""
    figures: LoopFigures


def band_of(response: SweptColumns, trace: Trace, reading: Reading) -> Swept:
    """The trace's points from --start to --end, without those at which it is zero."""
    if trace.is_level:
        raise InputError(
            f"{trace.columns[0].title} is a level, and not the ratio of two signals. Save the "
            "ratio of the two channels in dB, or choose both with --y and --u.",
            "ambiguous-scale",
        )
    if not (trace.values != 0).any():
        raise InputError(f"{trace.name} is zero at every frequency. Measure it again.", "no-data")
    frequency, (start, end) = response.frequency, span_in("Hz", reading)
    used = (frequency >= (start or 0)) & (frequency <= (math.inf if end is None else end))
    if np.count_nonzero(used := used & (trace.values != 0)) < 2:
        raise InputError(
            f"it runs from {in_hertz(frequency[0])} to {in_hertz(frequency[-1])}, and has next to "
            "no points between --start and --end. Give them in hertz.",
            "bad-option",
        )
    return Swept(frequency[used], trace.values[used])


def loop_gain_in(swept: Swept, reading: Reading, warnings: list[str]) -> Swept:
    """±L, from the points of a loop gain or a closed loop, without what is not the loop's."""
    if reading.get("measured") == "closed-loop":
        swept = _opened(swept, reading.get("y_scale", 1.0) / reading.get("u_scale", 1.0))
    elif reading.keys() & {"u_scale", "y_scale"}:
        raise InputError(
            "a loop gain has no scale. Leave out --u-scale and --y-scale: the gains come out in "
            "the units of --running.",
            "bad-option",
        )
    if period := reading.get("sample_time"):
        # From half the control rate on, a sampled loop has no response of its own.
        if not (below := swept.frequency * period < 0.5)[:4].all():
            raise InputError(
                "it has next to no points below half the control rate. Check --sample-time.",
                "bad-sample-time",
            )
        if not below.all():
            warnings.append(
                f"The points from half the control rate on, {in_hertz(0.5 / period)}, are left "
                "out. They hold images and the switching ripple."
            )
        swept = swept.part(below)
    kept = without_noisy_ends(swept.values)
    if kept.start:
        warnings.append(
            f"The points below {in_hertz(swept.frequency[kept.start])} are left out. They scatter "
            "as a noise floor does."
        )
    if kept.stop < len(swept.values):
        warnings.append(
            f"The points above {in_hertz(swept.frequency[kept.stop - 1])} are left out. They "
            "scatter as switching ripple or a noise floor does."
        )
    _check_is_a_loop_gain(swept := swept.part(kept))
    return swept


def measured_loop(
    response: SweptColumns, reading: Reading, warnings: list[str]
) -> MeasuredLoop | None:
    """The margins of a trace that is said to be a loop gain, or that falls as one.

    None, with a warning that says why, if its points do not show whether the loop is stable, or Ms.
    """
    asked, measured = reading.get("y") or reading.get("u"), reading.get("measured")
    titled = [trace for trace in response.traces if trace.role == "loop"]
    if measured == "plant" or not (asked or measured or titled or len(response.traces) == 1):
        return None
    default: Reading = {"measured": "loop"} if titled and not asked else {}
    trace, role = chosen_trace(response, default | reading, warnings)
    is_other = trace.role or trace.is_level or not trace.values.any()
    if role == "plant" or (role is None and is_other):
        return None
    swept = band_of(response, trace, reading)
    if role is None:
        if not _falls_as_a_loop_gain(swept):
            return None
        warnings.append("It falls as a loop gain does, and is taken for one.")
    from station.engine.identification.measured_loop import (
        supported_figures,  # other files start faster
    )

    try:
        frequency, values = loop_gain_in(swept, reading, warnings)
        sign = 1 if role == "closed-loop" else sign_at_low_frequencies(frequency, values)
        if sign is None:
            raise phase_untold("the sweep must start well below the crossover, and go beyond it")
        figures = supported_figures(frequency, sign * values, reading.get("sample_time"), warnings)
    except (DesignError, InputError) as error:
        if measured and isinstance(error, InputError):
            raise
        warnings.append(f"It gives no margins. {str(error)[0].upper()}{str(error)[1:]}")
        return None
    warnings += [PHASES[sign]] * (role == "loop")
    return MeasuredLoop(trace.name, sign < 0, figures)


def phase_untold(need: str) -> InputError:
    return InputError(
        "its lowest points do not tell whether the phase is the loop's own or the margin, which "
        f"lie 180° apart. For that, {need}.",
        "ambiguous-phase",
    )


def _falls_as_a_loop_gain(swept: Swept) -> bool:
    """An integrator falls by 20 dB a decade, and a plant starts flat."""
    frequency, values = swept.part(without_noisy_ends(swept.values))
    low, gain = slice(max(int(np.searchsorted(frequency, 4 * frequency[0])), 4)), np.abs(values)
    if not (len(gain) > 4 and gain[low].max() > 1 > gain.min()):
        return False
    return bool(np.polyfit(np.log(frequency[low]), np.log(gain[low]), 1)[0] < -0.4)


def _start_of_closed_loop(swept: Swept) -> float:
    """Re(1/T) at the first points. It is 1 + Re(1/L), so 1 where L integrates or is large."""
    return float(np.median((1 / swept.values[:5]).real))


def _opened(closed: Swept, scale: float) -> Swept:
    """L = T/(1 − T)."""
    start = _start_of_closed_loop(closed) / scale
    if not (offset := abs(abs(start) - 1)) < _UNITY:
        raise InputError(
            f"its gain starts at {abs(scale * closed.values[0]):.3g}, and a closed loop's at 1. "
            "Sweep from well below the crossover. If a divider lies between the two channels, "
            "undo it with --y-scale. If it is the loop gain, give --measured loop.",
            "ambiguous-scale",
        )
    values = closed.values * scale * np.sign(start)
    (clear,) = np.nonzero(np.abs(1 - values) > _CLEAR_OF_THE_OFFSET * offset)
    if len(clear) < 2:
        raise InputError("its gain stays at 1. Sweep on past the crossover.", "no-data")
    return Swept(closed.frequency[clear], values[clear] / (1 - values[clear]))


def _check_is_a_loop_gain(swept: Swept) -> None:
    first, last = (np.median(np.abs(x)) for x in (swept.values[:5], swept.values[-5:]))
    if max(abs(first - 1), abs(abs(_start_of_closed_loop(swept)) - 1)) < _UNITY:
        raise InputError(
            "its gain starts flat at 1, so it looks like the closed loop T, and not the loop gain. "
            "If it is, give --measured closed-loop.",
            "ambiguous-columns",
        )
    if last > max(first, 1):
        raise InputError(
            "its gain ends above 1 and higher than it starts, so the channels look swapped. Save "
            "the signal that returns over the one that is sent, or choose them with --y and --u. "
            "If its last points are switching ripple, leave them out with --end.",
            "ambiguous-columns",
        )
