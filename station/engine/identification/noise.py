"""The variance of the noise in each line of y, from a fit's residual."""

import numpy as np
from numpy.typing import NDArray

from station.engine.arrays import Array, ComplexArray
from station.engine.identification.spectra import SHARP_BELOW, Spectra, squared

_MOST_STRAYS = 32
"""Ends the search on a spectrum that is full of tones."""
_LEAKAGE = 3
"""A tone between two lines spreads over this many on each side."""


def noise_variance(
    spectra: Spectra, residual: ComplexArray, gain: Array, freedom: Array | float = 1.0
) -> Array:
    """The noise's variance in each line: the power of the fit's `residual`, smoothed.

    `gain` is |G|², whose peaks the noise may share.

    `freedom` is the share of each line's noise that the fit has left in its residual.
    Distortion repeats with the excitation, and so sits on the very lines that carry the fit.
    Their mean counts where it is the higher.
    """
    power = squared(residual) / freedom + 1e-14 * squared(spectra.y).mean()
    even = np.ones(len(power))
    stray = _stray_lines(spectra, power, spectra.smooth(power, even))
    counts = np.where(stray, 1e-9, 1) * freedom

    def smoothed(shape: Array, weights: Array) -> Array:
        return shape * spectra.smooth(power / shape, counts * weights)

    def deviance(candidate: tuple[Array, Array]) -> float:
        return float(counts @ (np.log(candidate[1]) + power / candidate[1]))

    shapes = even, 1 + 30 * gain / gain.max()
    shape, variance = min(((shape, smoothed(shape, even)) for shape in shapes), key=deviance)
    return np.asarray(np.max([variance, smoothed(shape, spectra.power), stray * power], axis=0))


def _stray_lines(spectra: Spectra, power: Array, usual: Array) -> NDArray[np.bool_]:
    """Those of a tone, such as ripple that a sampler has aliased.

    A resonance would raise the excited lines beside them too.
    """
    stray, excess = np.zeros(len(power), bool), power / usual * (spectra.omega > SHARP_BELOW)
    for _ in range(_MOST_STRAYS):
        if excess[k := int(excess.argmax())] < 12:
            break
        reach, own = int(0.015 * k) + 2 * _LEAKAGE, slice(k - _LEAKAGE, k + _LEAKAGE + 1)
        beside = np.r_[k - reach : own.start, own.stop : min(k + reach + 1, len(power))]
        weights = spectra.power[beside]
        alone = 15 * (weights @ power[beside]) < weights.sum() * power[k]
        stray[own] |= alone and weights.sum() >= spectra.power[k]
        excess[own] = 0
    return stray
