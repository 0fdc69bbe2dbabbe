"""The noise in a sweep's points, from how they scatter; and lone points that are glitches."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from station.engine.arrays import Array, ComplexArray, Mask
from station.engine.identification.significance import SURE
from station.engine.identification.spectra import BAND_WIDTH, squared

_NEIGHBOURS = 12
"""On each side. The scatter's variance is then known to about a quarter."""
_DENSE = 0.03
"""With points this close, as a share of their frequency, any resonance shows in several."""
_RESONANCES = 0.25, 7.0
"""Where a converter's lie, over the frequency at which its gain has fallen."""


def averaged(frequency: Array, response: ComplexArray) -> tuple[Array, ComplexArray]:
    """The points, with those that lie close together as one."""
    _, band, counts = np.unique(np.log(frequency) // BAND_WIDTH, False, True, True)
    mean = np.bincount(band, response.real) + 1j * np.bincount(band, response.imag)
    return np.bincount(band, frequency) / counts, np.asarray(mean / counts, complex)


def roughness(response: ComplexArray) -> Array:
    """The noise's variance over |G|² at each point, with no model: from second differences."""
    bends = squared(np.diff(np.log(response[1:] / response[:-1]))) / 6
    around = sliding_window_view(np.pad(bends, _NEIGHBOURS + 1, "symmetric"), 2 * _NEIGHBOURS + 1)
    return np.asarray(np.median(around, axis=1) / math.log(2))


def noise_variance(residual: ComplexArray, model: ComplexArray) -> Array:
    """The noise's variance at each point, from the steps in the `residual` about a `model`.

    The noise is a share of the response, plus a floor, times a factor that changes slowly. A
    smooth misfit makes no steps, and a lone peak is cut down: neither passes for noise.
    """
    power, turned = squared(model), residual * model.conj() / np.abs(model)

    def with_floor(floor: float) -> tuple[float, Array]:
        steps = squared(np.diff(turned / np.sqrt(power + floor))) / 2 + 1e-30
        around = sliding_window_view(np.pad(steps, _NEIGHBOURS, "symmetric"), 2 * _NEIGHBOURS)
        # Noise exceeds six times its median once in 64, and is then 2% short.
        share = np.minimum(around, 6 * np.median(around, axis=1)[:, None]).mean(axis=1)
        variance = share * (power + floor)
        return float(np.log(variance).sum() + np.minimum(steps / share[1:], 6).sum()), variance

    floors = np.append(0, np.geomspace(power.min(), power.max(), 8))
    return min(map(with_floor, floors), key=lambda found: found[0])[1]


def glitches(omega: Array, response: ComplexArray, may_peak: Mask) -> Mask:
    """Points far off a smooth curve through their neighbours, as hum or a range switch leaves.

    Where the response `may_peak`, none of sparse points is taken for a glitch.
    """
    around = sliding_window_view(response, 5)
    logs = np.log(around / around[:, 1:2])
    offset = np.abs(logs @ [1, -4, 6, -4, 1]) / 6
    beside = np.abs(logs @ [1, -2, 0, 2, -1]) / 3
    noise = np.sqrt(2 * roughness(response)[2:-2])
    is_lone = np.pad(offset > np.maximum(SURE * np.maximum(beside, noise) / 1.5, 0.1), 2)
    return np.asarray(is_lone & ~(may_peak & (np.gradient(np.log(omega)) > _DENSE)))


def may_resonate(omega: Array, response: ComplexArray) -> Mask:
    """Where a plant with this response can have a resonance."""
    place = omega / corner_of(omega, response)
    return (place > _RESONANCES[0]) & (place < _RESONANCES[1])


def corner_of(omega: Array, response: ComplexArray) -> float:
    """The highest frequency at which the gain is within 3 dB of that at the start."""
    gain = np.abs(response)
    return float(omega[np.flatnonzero(gain > 0.7 * np.median(gain[:5]))[-1]])
