"""Means of a waveform over windows that need not begin or end on a sample."""

import numpy as np
from numpy.typing import ArrayLike

from station.engine.arrays import Array

_BATCH = 100_000
"""Slices at a time, which bounds the memory."""


def centred_means(volts: ArrayLike, centres: ArrayLike, width: float) -> Array:
    """The mean over `width` samples around each centre, with straight lines between samples.

    A window that reaches beyond the first or the last sample gives NaN.
    """
    volts, centres = np.asarray(volts, dtype=float), np.asarray(centres, dtype=float)
    sums = np.cumsum(volts)

    def area_up_to(position: Array) -> Array:
        index = np.clip(position.astype(np.intp), 0, len(volts) - 2)
        part, left, right = position - index, volts[index], volts[index + 1]
        return np.asarray(sums[index] + left * (part - 0.5) + (right - left) * part**2 / 2)

    begin, end = centres - width / 2, centres + width / 2
    inside = (begin >= 0) & (end <= len(volts) - 1)
    return np.where(inside, (area_up_to(end) - area_up_to(begin)) / width, np.nan)


def resample(time: Array, volts: Array, count: int) -> Array:
    """The means over `count` equal slices of an unevenly sampled waveform.

    Means, unlike interpolated points, keep the instant of an edge that is shorter than a slice.
    """
    width = (time[-1] - time[0]) / count
    means = np.empty(count)
    for first in range(0, count, _BATCH):
        bounds = time[0] + width * np.arange(first, min(first + _BATCH, count) + 1)
        begin, end = np.searchsorted(time, bounds[[0, -1]], side="right")
        rows = slice(begin - 1, end + 1)
        means[first : first + _BATCH] = np.diff(_areas(time[rows], volts[rows], bounds)) / width
    return means


def _areas(time: Array, volts: Array, bounds: Array) -> Array:
    """The integral from the first sample up to each bound."""
    whole = np.concatenate([[0.0], np.cumsum(np.diff(time) * (volts[1:] + volts[:-1]) / 2)])
    row = np.searchsorted(time, bounds, side="right") - 1
    rest = (bounds - time[row]) * (volts[row] + np.interp(bounds, time, volts)) / 2
    return np.asarray(whole[row] + rest)
