"""The ends of a sweep at which the analyser saw its own noise, or the converter's ripple."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from station.engine.arrays import ComplexArray
from station.engine.identification.significance import DEVIATIONS, line_limit

_WILD = 0.5
"""In the second difference of ln(response). A noise of 15% has this, and one of 5% never."""
_RUN = 5
"""Calm points in a row, which noise does not make by chance."""
_STRETCH, _MOST_WILD = 12, 8
"""Among so many points, a resonance and a notch together upset fewer than this. So many calm
ones in a row are signal, whatever lies before them."""


def without_noisy_ends(response: ComplexArray) -> slice:
    """The points between the noisy ends; all of them, if they are noisy throughout.

    A sharp resonance is as wild as noise, but it is short, and calm points follow it.
    """
    if len(response) < 2 * _STRETCH:
        return slice(0, len(response))
    steps = response[1:] / response[:-1]
    wild = np.abs(np.log(steps[1:] / steps[:-1])) > _WILD
    edges = np.flatnonzero(np.diff(wild, prepend=True, append=True)).reshape(-1, 2)
    if not len(edges) or np.diff(edges).max() < _RUN:
        return slice(0, len(response))
    lengths = np.diff(edges).ravel()
    (_, first_end), *_, (last_start, _) = edges[lengths >= min(lengths.max(), _STRETCH)].repeat(
        2, 0
    )
    start = first_end - _calm_length(wild[:first_end][::-1])
    stop = last_start + _calm_length(wild[last_start:]) + 2
    if len(tail := np.abs(response[stop:])):  # a resonance may stand out just before a floor
        variance = np.median(tail) ** 2 / np.log(2)
        stop += np.argmin(tail**2 > line_limit(DEVIATIONS) * variance)
    return slice(int(start), int(stop))


def _calm_length(wild: NDArray[np.bool_]) -> int:
    """From a calm start: the end of the last calm run that comes before a long wild stretch."""
    stretches = np.convolve(wild, np.ones(_STRETCH))[_STRETCH - 1 :] >= _MOST_WILD
    before = np.argmax(stretches) + _STRETCH if stretches.any() else len(wild)
    return int(np.flatnonzero(~sliding_window_view(wild[:before], _RUN).any(axis=1))[-1]) + _RUN
