"""What a record holds beside its response and noise: spikes, drift, and tones such as hum."""

import numpy as np

from station.engine.arrays import Array, Mask
from station.engine.identification.spectra import squared

_MOST_TONES = 4
"""The mains and its first harmonics, or an aliased ripple."""
_LONGEST_SPIKE = 7
"""Samples. The running median is twice as long, so that such a spike cannot move it."""


def spikes(residual: Array) -> Array:
    """The part of each sample that is far outside what its neighbours and the noise allow."""
    jumps = residual - running_median(residual, _LONGEST_SPIKE)
    usual = max(0.7 * _quantile(np.abs(np.diff(residual)), 0.68), _quantile(np.abs(jumps), 0.68))
    return np.where(np.abs(jumps) > 6 * usual, jumps, 0.0)


def without_glitches(u: Array) -> Array | None:
    """u less the few samples that lie far outside its range; None if it has none."""
    low, high = _quantile(u, 0.02), _quantile(u, 0.98)
    outside = np.abs(u - (low + high) / 2) > 1.5 * (high - low)
    if high == low or not outside.any():
        return None
    mended = u.copy()
    mended[outside] = running_median(u, _LONGEST_SPIKE, outside)
    return mended


def tones(residual: Array) -> list[float]:
    """The frequencies, in radians a sample, of the strongest lines that stand alone."""
    n = len(residual)
    power = squared(np.fft.rfft(np.hanning(n) * residual))
    left, found = power.copy(), list[float]()
    left[:2] = left[-2:] = 0
    while len(found) < _MOST_TONES:
        k = int(left.argmax())
        if left[k] <= 25 * _quantile(power[max(k - 24, 0) : max(k + 25, 49)], 0.7):
            break
        below, peak, above = np.sqrt(power[k - 1 : k + 2])
        found.append(2 * np.pi / n * (k + 2 * (above - below) / (below + 2 * peak + above)))
        left[max(k - 3, 0) : k + 4] = 0
    return found


def trends(samples: int, frequencies: list[float], seams: tuple[int, ...] = ()) -> Array:
    """Rows for a drift and its bend, each tone (if slightly off too), and each seam's step."""
    time, phases = np.linspace(-1, 1, samples), np.outer(frequencies, np.arange(samples))
    waves = np.vstack([np.cos(phases), np.sin(phases)])
    steps = np.arange(samples) >= np.reshape(seams, (-1, 1))
    return np.vstack([time, time**2, waves, time * waves, steps])


def running_median(x: Array, reach: int, where: Mask | slice = slice(None)) -> Array:
    """The median of each value and `reach` more on each side, at the places `where`."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(x, reach, "reflect"), 2 * reach + 1)
    return np.sort(around[where], axis=1)[:, reach]


def _quantile(x: Array, share: float) -> float:
    rank = int(share * len(x))
    return float(np.partition(x, rank)[rank])
