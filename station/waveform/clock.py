"""The steady, slowly drifting clock behind a train of events that were timed with errors."""

import numpy as np

from station.engine.arrays import Array

_SHORTEST_SPAN = 16
"""Events over which any clock is taken to be steady."""


def count_periods(events: Array, period: float) -> Array:
    """The number of each event's period, from 0. Some periods may have no event."""
    return np.concatenate([[0.0], np.cumsum(np.round(np.diff(events) / period))])


def fit_clock(numbers: Array, events: Array, wanted: Array, timing_variance: float) -> Array:
    """The instants of the periods `wanted`, on the steadiest clock that explains the events.

    Scatter up to `timing_variance` is put down to the sampling even where it is slow, as it is
    when a period is nearly a whole number of samples.
    """

    def scatter(span: int) -> float:
        return float(np.var(events - smooth(numbers, events, numbers, span)))

    allowed = 1.2 * max(scatter(_SHORTEST_SPAN), timing_variance)
    span = len(events)
    while span > _SHORTEST_SPAN and scatter(span) > allowed:
        span //= 2
    return smooth(numbers, events, wanted, span)


def smooth(numbers: Array, events: Array, wanted: Array, span: int) -> Array:
    """A broken line through the means of every `span` events, read at the periods `wanted`."""
    pieces = len(events) // span
    if pieces < 2:
        return np.asarray(np.polyval(np.polyfit(numbers, events, 1), wanted), dtype=float)
    bounds = np.linspace(0, len(events), pieces + 1).astype(np.intp)
    x, y = (np.add.reduceat(values, bounds[:-1]) / np.diff(bounds) for values in (numbers, events))
    piece = np.clip(np.searchsorted(x, wanted) - 1, 0, pieces - 2)
    return np.asarray(y[piece] + (wanted - x[piece]) * (np.diff(y) / np.diff(x))[piece])
