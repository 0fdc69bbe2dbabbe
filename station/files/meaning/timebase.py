"""Tells even time steps, however coarsely they were stamped, from uneven ones and from gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.table import SHORTEST_STRETCH, TimeBase

_PROBED_STAMPS = 20_000
"""More would slow a long file, and give no better step."""
_JITTER = 0.25
"""Of a step. Stamps that stay this near to a straight line count as even."""
_FASTEST_LOG = 9e-7
"""Seconds a row. Faster rows are an oscilloscope's, which loses none."""
PRINTING_IS_SLOWER = 3
"""Stamps this many control periods apart, or more, tell when rows were sent, not sampled."""
_TIMER_RANGES = 2.0**16, 2.0**24, 2.0**32
"""Where the counters of microcontrollers overflow."""


class Hints(NamedTuple):
    """What settles stamps that could mean either a rate or lost rows."""

    sample_time: float | None = None
    signals: Sequence[Array] = ()


def unwrapped(stamps: Array, of_day: bool) -> Array:
    """Carries on where a timer overflows or a clock passes midnight. Clock times start from 0."""
    steps = np.diff(stamps)
    if len(steps) and steps.min() < 0:
        usual = max(float(np.median(steps)), float(of_day))
        for span in (3600.0, 43200.0, 86400.0) if of_day else _TIMER_RANGES:
            wraps = (steps < 0) & (steps + span > 0) & (steps + span <= 2 * usual)
            stamps = stamps + span * np.append(0, np.cumsum(wraps))
    return np.round(stamps - stamps[0], 9) if of_day else stamps


def numbered(numbers: Array, warnings: list[str]) -> TimeBase:
    """The gaps in a column of sample numbers."""
    steps = np.diff(numbers)
    (breaks,) = np.nonzero(steps != 1)
    if not len(breaks):
        return TimeBase()

    def place(row: int) -> str:
        return f"sample number {numbers[row + 1]:.0f} follows {numbers[row]:.0f}"

    _report_gaps(breaks, len(numbers), place(breaks[0]), warnings)
    restart = place(int(np.argmax(steps < 0))) if steps.min() < 0 else ""
    return TimeBase(seams=tuple((breaks + 1).tolist()), restart=restart)


def time_base_of(
    time: Array, stated_step: float | None, hints: Hints, warnings: list[str]
) -> TimeBase:
    """The step and the gaps in a column of times, in seconds.

    `stated_step`, from the heading, is used where it fits the stamps to within their rounding.
    """
    start, count = float(time[0]), len(time)
    steps = np.diff(time)
    if not steps.any():
        return TimeBase(start, stated_step)
    rows = np.unique(np.linspace(0, count - 1, _PROBED_STAMPS).astype(np.intp))
    usual = float(np.median(steps[rows[:-1]]))
    if steps.min() < 0:
        return _with_gaps(time, steps, usual, warnings)

    slope, offset = np.polyfit(rows, time[rows] - start, 1)
    stray = np.abs(time[rows] - start - offset - slope * rows).max()
    tick = _tick_of(steps[:_PROBED_STAMPS]) if count > SHORTEST_STRETCH else 0.0
    rounding = max(_rounding_of(time), tick)
    odd = np.flatnonzero(np.abs(steps - usual) > 0.501 * usual)

    # Rounding makes odd steps at a steady rate, so that one or two alone are no rounding.
    rounded = stray <= 0.6 * rounding and (len(odd) > 2 or tick > 0 or rounding > 1.5 * slope)
    if rounded or (stray <= _JITTER * slope and not len(odd)):
        if stated_step and abs(stated_step * (count - 1) - (time[-1] - start)) <= 2.5 * stray:
            return TimeBase(start, stated_step)
        step = _shortest(slope, within=max(stray / count, 1e-12 * slope))
        return _rounded_or_with_gaps(time, steps, step, hints, warnings)

    period, has_few_odd = hints.sample_time, len(odd) < count / SHORTEST_STRETCH
    if period and slope > PRINTING_IS_SLOWER * period and not has_few_odd:
        return TimeBase(start, None, time)
    shortest = float(np.quantile(steps[rows[:-1]], 0.2))
    if shortest >= _FASTEST_LOG and _is_lattice(steps, shortest) and steps.max() > 1.5 * shortest:
        return _with_gaps(time, steps, shortest, warnings)
    if period and abs(slope / period - 1) < 0.02 and stray < period and not has_few_odd:
        return TimeBase(start, period)  # the stamps jitter, but keep count
    if len(odd) and _has_gaps(steps, steps[odd], usual, rounding):
        return _with_gaps(time, steps, usual, warnings)
    return TimeBase(start, None, time)


def _rounded_or_with_gaps(
    time: Array, steps: Array, step: float, hints: Hints, warnings: list[str]
) -> TimeBase:
    """For stamps that fit an even `step`, as they do too if every tenth row is lost."""
    tick = float(steps.min())
    if tick < _FASTEST_LOG or steps.max() < 1.9 * tick:
        return TimeBase(float(time[0]), step)
    if _has_lost_rows(steps, step, hints):
        cure = f" If none is lost and the stamps are only rounded, give --sample-time {step:.6g}."
        return _with_gaps(time, steps, tick, warnings, "" if hints.sample_time else cure)
    if not hints.sample_time:
        warnings.append(
            f"Its times step by {tick:.6g} s, and now and then by twice that. This is taken for "
            f"the rounding of a period of {step:.6g} s, and not for gaps. If rows were lost, give "
            f"--sample-time {tick:.6g}."
        )
    return TimeBase(float(time[0]), step)


def _has_lost_rows(steps: Array, slope: float, hints: Hints) -> bool:
    """For steps of one tick and of two, which a slower rate gives too, once it is rounded."""
    tick = steps.min()
    if period := hints.sample_time:
        return bool(
            abs(tick - period) < abs(slope - period) and period < 2 * slope and tick < 2 * period
        )
    long = steps > 1.5 * tick
    for signal in hints.signals:
        # Across a lost row a smooth signal moves twice as far, which is four times the power.
        moves = np.diff(signal) ** 2
        if moves[long].mean() > moves[~long].mean() * (1.3 + 5 / np.sqrt(long.sum())):
            return True
    return bool(np.ptp(np.diff(np.flatnonzero(long)), axis=0) == 0) if long.sum() > 2 else True


def _is_lattice(steps: Array, tick: float) -> bool:
    """Whether nearly all steps are whole multiples of `tick`."""
    multiples = steps[:: len(steps) // _PROBED_STAMPS + 1] / tick
    return bool(np.mean(np.abs(multiples - np.round(multiples)) < 0.05) > 0.98)


def _has_gaps(steps: Array, odd: Array, usual: float, rounding: float) -> bool:
    """Lost and doubled rows stand out from steps that are alike. A simulator's are of any size."""
    if usual == 0:
        return bool(steps.max() > 1.5 * rounding)
    only_longer_or_none = ((odd == 0) | (odd > usual)).all()
    near = np.abs(steps - usual) < max(0.3 * usual, min(1.01 * rounding, 0.51 * usual))
    return bool(only_longer_or_none and np.mean(near) > 0.7)


def _with_gaps(
    time: Array, steps: Array, usual: float, warnings: list[str], cure: str = ""
) -> TimeBase:
    """Even steps of about `usual`, but for those at which rows are lost or the time restarts."""
    if usual > 0:
        near = steps[np.abs(steps - usual) < 0.6 * usual]
        usual = float(near.mean()) if len(near) else usual
        is_even = np.abs(steps - usual) < 0.5 * usual
    else:  # rows share their stamps
        is_even = (steps >= 0) & (steps < 1.5 * steps[steps > 0].min(initial=np.inf))
    (breaks,) = np.nonzero(~is_even)
    back = int(np.argmax(steps < 0))
    restart = _place(time, back) if steps[back] < 0 else ""
    if not len(breaks) or (restart and np.mean(is_even) < 0.7):
        raise InputError(
            f"there is a gap or a seam in the data: {_place(time, back)}. Keep one unbroken "
            "capture in a file.",
            "gap",
        )
    _report_gaps(breaks, len(time), _place(time, int(breaks[0])), warnings, cure)
    step = float(steps[is_even].mean())
    within = max(steps[is_even].std() * np.sqrt(len(breaks) + 1) / is_even.sum(), 1e-9 * step)
    seams = tuple((breaks + 1).tolist())
    return TimeBase(float(time[0]), _shortest(step, within) or None, time, seams, restart)


def _report_gaps(
    breaks: NDArray[np.intp], rows: int, first: str, warnings: list[str], cure: str = ""
) -> None:
    longest = np.diff([-1, *breaks, rows - 1]).max()
    found = f"{len(breaks)} gap(s) or seam(s) in the data, where rows are lost: first, {first}"
    if longest < SHORTEST_STRETCH:
        raise InputError(
            f"there are {found}. The longest whole stretch has {longest} rows, and a design needs "
            f"stretches of {SHORTEST_STRETCH}. Record into the board's memory and print it "
            f"afterwards, or print faster.{cure}",
            "gap",
        )
    warnings.append(f"There are {found}.{cure}")


def _tick_of(steps: Array) -> float:
    """The tick of a timer whose steps take two values, as micros() gives 8 and 12 for 10; or 0."""
    low, high = np.quantile(steps, [0.02, 0.98])
    ticks = low / (high - low) if high > 1.001 * low else 0.5
    is_timer = abs(ticks - round(ticks)) < 0.01 and _is_lattice(steps, high - low)
    return float(high - low) if is_timer else 0.0


def _rounding_of(time: Array) -> float:
    """The worth of the last digit of the largest stamps, in decimal or in single precision."""
    outermost = time[-_PROBED_STAMPS:] if time[-1] > -time[0] else time[:_PROBED_STAMPS]
    stamps = np.unique(np.abs(outermost))[-30:]
    closest = np.diff(stamps, prepend=-stamps[-1]).min()
    for worth in 10 ** (np.floor(np.log10(stamps[-1])) - np.arange(13)):
        if worth < 2 * closest and np.abs(stamps / worth - np.round(stamps / worth)).max() < 1e-3:
            break
    else:
        worth = 4 * np.spacing(stamps[-1])
    singles = stamps.astype(np.float32)
    was_single = np.abs(stamps - singles).max() <= 0.6 * worth
    return float(max(worth, np.spacing(singles[-1])) if was_single else worth)


def _shortest(value: float, within: float) -> float:
    """The number with the fewest digits that is as good as `value`."""
    candidates = (float(f"{value:.{digits}e}") for digits in range(17))
    return next(candidate for candidate in candidates if abs(candidate - value) <= within)


def _place(time: Array, row: int) -> str:
    step = time[row + 1] - time[row]
    what = "jumps" if step > 0 else "goes back" if step else "stands still"
    return (
        f"after sample {row + 1}, the time {what}, from {time[row]:.9g} s to {time[row + 1]:.9g} s"
    )
