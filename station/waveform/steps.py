"""When a duty changes, which shows the controller's own period."""

import numpy as np

from station.engine.arrays import Array
from station.waveform.clock import count_periods, fit_clock

_FEWEST_CHANGES = 8


def changes_in(duty: Array) -> Array:
    """The instant of each large change, halfway between the samples on either side of it."""
    jumps = np.abs(np.diff(duty))
    if not jumps.any():
        return np.empty(0)
    largest = np.sort(jumps)[-min(_FEWEST_CHANGES // 2, int(np.count_nonzero(jumps)))]
    return np.asarray(np.flatnonzero(jumps > 0.45 * largest) + 0.5, dtype=float)


def shortest_hold(duty: Array) -> int:
    """For how many samples the duty keeps each value, at least. 1 where that cannot be told."""
    changes = changes_in(duty)
    if len(changes) < _FEWEST_CHANGES:
        return 1
    return int(np.quantile(np.diff(changes), 0.05))


def period_starts(duty: Array, period: float) -> Array | None:
    """Where each control period of about `period` samples starts, by the changes of the duty.

    None if the duty changes at other instants too.
    """
    changes = changes_in(duty)
    if len(changes) < 2:
        return np.arange(-0.5, len(duty), period)
    if period > 4:  # a slow edge shows as several changes in a row
        changes = changes[np.diff(changes, prepend=-np.inf) > 1]
    steps = np.diff(changes) / period
    if np.mean(np.abs(steps - np.round(steps)) > 0.2 + 0.5 * (period % 1 > 0) / period) > 0.05:
        return None
    numbers = count_periods(changes, period)
    if numbers[-1] == 0:
        return None
    before, after = changes[0] // period + 1, (len(duty) - changes[-1]) // period + 2
    starts = fit_clock(numbers, changes, np.arange(-before, numbers[-1] + after), 1 / 12)
    return starts[(starts > -0.6) & (starts < len(duty))]
