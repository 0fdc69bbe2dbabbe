"""What a residual reveals beside noise: spikes, tones such as mains hum, and an unsettled start."""

import numpy as np

from station.engine.arrays import Array
from station.engine.identification.spectra import squared

_MOST_TONES = 4


def spikes(residual: Array) -> Array:
    """The part of each sample that is far outside what its neighbours and the noise allow."""
    around = np.lib.stride_tricks.sliding_window_view(np.pad(residual, 3, "reflect"), 7)
    jumps = residual - np.sort(around, axis=1)[:, 3]
    usual = 0.7 * np.percentile(np.abs(np.diff(residual)), 68)
    return np.where(np.abs(jumps) > 6 * usual, jumps, 0.0)


def tones(residual: Array) -> list[float]:
    """The frequencies, in radians a sample, of the strongest lines that stand alone."""
    n = len(residual)
    power = squared(np.fft.rfft(np.hanning(n) * residual))
    left, found = power.copy(), list[float]()
    left[:2] = left[-2:] = 0
    while len(found) < _MOST_TONES:
        k = int(left.argmax())
        if left[k] <= 25 * np.percentile(power[max(k - 24, 0) : max(k + 25, 49)], 70):
            break
        below, peak, above = np.sqrt(power[k - 1 : k + 2])
        found.append(2 * np.pi / n * (k + 2 * (above - below) / (below + 2 * peak + above)))
        left[max(k - 3, 0) : k + 4] = 0
    return found


def trends(samples: int, frequencies: list[float]) -> Array:
    """Rows for a drift and its bend, and for each tone, whose frequency may be slightly off."""
    time, phases = np.linspace(-1, 1, samples), np.outer(frequencies, np.arange(samples))
    waves = np.vstack([np.cos(phases), np.sin(phases)])
    return np.vstack([time, time**2, waves, time * waves])


def unsettled(residual: Array) -> int:
    """How many samples at the start a model fits far worse than the rest, as after power-up."""
    blocks = np.array([np.median(np.abs(x - np.median(x))) for x in np.array_split(residual, 32)])
    (bad,) = np.nonzero(blocks[:12] > 5 * np.median(blocks[12:]))
    return (int(bad[-1]) + 1) * len(residual) // 32 if len(bad) else 0
