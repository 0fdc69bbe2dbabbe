"""Tells even time steps, however coarsely they were printed, from uneven ones and from gaps."""

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.table import TimeBase

_PROBED_STAMPS = 20_000
_JITTER = 0.25
"""Of a step. Stamps that stay this near to a straight line count as even."""


def time_base_of(time: Array, stated_step: float | None = None) -> TimeBase:
    """`stated_step` is used where it fits the stamps to within their rounding."""
    start, count = float(time[0]), len(time)
    steps = np.diff(time)
    if count > 1 and steps.min() < 0:
        raise _broken("goes back", time, int(np.argmax(steps < 0)))
    if time[-1] == start:
        return TimeBase(start, stated_step)

    rows = np.unique(np.linspace(0, count - 1, _PROBED_STAMPS).astype(np.intp))
    slope, offset = np.polyfit(rows, time[rows] - start, 1)
    stray = np.abs(time[rows] - start - offset - slope * rows).max()
    rounding = _rounding_of(time)
    usual = float(np.median(steps[rows[:-1]]))
    odd = np.flatnonzero(np.abs(steps - usual) > usual / 2)

    # Rounding makes odd steps at a steady rate, so that one or two alone are no rounding.
    rounded = stray <= 0.6 * rounding and (len(odd) > 2 or rounding > 1.5 * slope)
    if rounded or (stray <= _JITTER * slope and not len(odd)):
        span = time[-1] - start
        if stated_step and abs(stated_step * (count - 1) - span) <= 2.5 * stray:
            return TimeBase(start, stated_step)
        return TimeBase(start, _shortest(slope, within=max(stray / count, 1e-12 * slope)))

    if len(odd) and _has_gaps(steps, steps[odd], usual, rounding):
        worst = int(odd[np.argmax(np.abs(steps[odd] - usual))])
        raise _broken("jumps" if steps[worst] else "stands still", time, worst)
    return TimeBase(start, None, time)


def _has_gaps(steps: Array, odd: Array, usual: float, rounding: float) -> bool:
    """Lost and doubled rows leave whole multiples of the step. A simulator's steps are any size."""
    if usual == 0:
        return bool(steps.max() > 1.5 * rounding)
    only_longer_or_none = ((odd == 0) | (odd > usual)).all()
    return bool(only_longer_or_none and np.mean(np.abs(steps - usual) < 0.3 * usual) > 0.7)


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


def _broken(what: str, time: Array, row: int) -> InputError:
    return InputError(
        f"there is a gap or a seam in the data: after sample {row + 1}, the time {what}, from "
        f"{time[row]:.9g} s to {time[row + 1]:.9g} s. Keep one unbroken capture in a file.",
        "gap",
    )
