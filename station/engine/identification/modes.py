"""The search for a resonance that a model lacks, such as a SEPIC's, which a zero nearly cancels.

Such a mode multiplies the response by 1 + height/(1 + j·(ω − centre)/width). Every centre and
width on a grid is matched against what the model cannot explain by moving its own parameters.
"""

from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.identification.fitting import Fit
from station.engine.identification.spectra import Spectra, squared

_DAMPINGS = 0.008, 0.025, 0.08, 0.25
_USUAL_HEIGHT = 0.4
_CHANCE = 0.1
"""The prior probability that a model lacks a mode."""


class Matches(NamedTuple):
    """A value for each mode."""

    odds: Array
    """The logarithm of the posterior odds that it is there."""
    height_squared: Array
    """Its expected value, if it is."""


class Modes:
    def __init__(self, bands: Spectra) -> None:
        lowest = np.log(bands.omega[0])
        centres = [np.exp(np.arange(lowest, np.log(np.pi), 1.5 * zeta)) for zeta in _DAMPINGS]
        # A mode narrower than the lines are apart would ring for longer than the record lasts.
        centres = [c[z * c > bands.omega[0] / 4] for z, c in zip(_DAMPINGS, centres, strict=True)]
        self._centres = np.concatenate(centres)
        self._widths = self._centres * np.repeat(_DAMPINGS, [len(c) for c in centres])
        self._offsets = self._offsets_at(bands.omega)
        self._powers = 1 / (1 + self._offsets**2)

    def match(self, fitted: Fit) -> Matches:
        response = fitted.dynamic
        own = np.linalg.qr(fitted.jacobian().T)[0].T.copy().view(complex)
        probes = response.conj() * np.vstack([fitted.error, own])
        products = self._correlate(probes)
        energy = self._powers @ squared(response) - squared(products[:, 1:]).sum(axis=1) / 2
        clarity = 1 + _USUAL_HEIGHT**2 * np.maximum(energy, 0)
        variance = _USUAL_HEIGHT**2 / clarity
        score = squared(products[:, 0]) * variance
        odds = score - np.log(clarity) + np.log(_CHANCE / len(score))
        return Matches(odds, variance * (1 + score))

    def likeliest(self, fitted: Fit) -> tuple[Array, float]:
        """The polynomial of its two poles, and its log odds."""
        odds = self.match(fitted).odds
        pole = np.exp(1j * self._centres - self._widths)[odds.argmax()]
        return np.array([1, -2 * pole.real, abs(pole) ** 2]), float(odds.max())

    def deviation(self, fitted: Fit, omega: Array) -> Array:
        """Relative to the response: all modes, each weighted by its probability."""
        odds, height_squared = self.match(fitted)
        probability = np.exp(odds - np.logaddexp.reduce(np.append(odds, 0)))
        shapes = 1 / (1 + self._offsets_at(omega) ** 2)
        return np.asarray(np.sqrt((probability * height_squared) @ shapes))

    def _offsets_at(self, omega: Array) -> Array:
        return np.asarray((omega - self._centres[:, None]) / self._widths[:, None])

    def _correlate(self, probes: ComplexArray) -> ComplexArray:
        """With the conjugate of each mode's shape, which is (1 + j·offset)/(1 + offset²)."""
        columns = probes.T.copy().view(float)
        real, imaginary = self._powers @ columns, (self._powers * self._offsets) @ columns
        return np.asarray(real.view(complex) + 1j * imaginary.view(complex))
