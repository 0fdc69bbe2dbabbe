"""A record or a sweep as lines, where Y = G·U + transient + noise holds line by line."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from station.engine.arrays import Array, ComplexArray
from station.engine.identification.significance import NEIGHBOURS

BAND_WIDTH = 0.01
"""Relative to a band's frequency: fine enough for a resonance with a Q of 100."""
SHARP_BELOW = 0.5
"""Radians a sample. A sharp peak below this may be a resonance, and one above it is ripple."""
_SMOOTHING = 0.15
"""Of a line's frequency, on each side. The noise's spectrum is taken to be even over that."""
_TAPER = 64
"""Samples over which each end of u is faded out, to see what the ends alone excite."""
_MANY_LINES = 1100
"""A PRBS of 11 bits has fewer."""

_Values = TypeVar("_Values", Array, ComplexArray)


@dataclass(frozen=True, eq=False)
class Spectra:
    """Lines of u and y. The one at DC is left out, and the operating point with it."""

    omega: Array
    u: ComplexArray
    y: ComplexArray
    variance: Array
    """Of the noise in each line of y."""
    samples: int
    trends: ComplexArray
    """Rows of what else y may hold, in unknown amounts."""
    ends: ComplexArray
    """How a transient shows in y: a row for the record's two ends, and one for each seam.

    It has no rows if the transients are known and gone.
    """
    seams: tuple[int, ...] = ()
    """The samples at which a new burst begins."""
    stable: bool = True
    """False lets a fit put its slowest pole, or pair, outside the unit circle."""
    slowest: float = 0.0
    """Radians a sample. For a sweep: a fit may put no pole below this. For a record, 0."""

    @classmethod
    def of(
        cls, u: Array, y: Array, trends: Array, seams: tuple[int, ...] = (), stable: bool = True
    ) -> Spectra:
        """The Fourier lines of a record's u and y, and of the rows of `trends`, with unit variance.

        Bursts that stand end to end differ from one record only by a transient at each seam.
        """
        omega = frequencies(len(u))
        ends = np.exp(-1j * np.outer([0, *seams], omega))
        variance = np.ones(len(omega))
        return cls(omega, lines(u), lines(y), variance, len(u), lines(trends), ends, seams, stable)

    @classmethod
    def of_response(
        cls, omega: Array, response: ComplexArray, variance: Array, samples: int = 0
    ) -> Spectra:
        """An empirical response, with no transient or trend. No mode outlasts `samples`."""
        no_rows = np.empty((0, len(omega)), complex)
        return cls(omega, np.ones_like(response), response, variance, samples, no_rows, no_rows)

    @cached_property
    def lag(self) -> ComplexArray:
        """1/z at each line."""
        return np.asarray(np.exp(-1j * self.omega))

    @cached_property
    def weight(self) -> Array:
        return 1 / np.sqrt(self.variance)

    @property
    def penalty(self) -> float:
        """What one more parameter must gain in χ², by the Bayesian information criterion."""
        return float(np.log(2 * len(self.omega)))

    @cached_property
    def power(self) -> Array:
        """Of u."""
        return squared(self.u) + 1e-20 * float(squared(self.u).mean())

    @cached_property
    def sparse_lines(self) -> NDArray[np.intp]:
        """The excited lines of a short PRBS, between which a sharp resonance fits; else none."""
        excited = np.flatnonzero(self.power > 0.1 * self.power.mean())
        is_flat = self.power.max() < 0.1 * self.power.sum()  # as a square wave's are not
        return excited if is_flat and len(excited) <= _MANY_LINES else excited[:0]

    @cached_property
    def excitation(self) -> Array:
        """`power`, less what only the ends and the seams put there, which a transient mimics."""
        u, burst = waveform(self.u, self.samples), self.samples // (len(self.seams) + 1)
        ramp = np.hanning(2 * min(_TAPER, burst // 16))
        for start in 0, *self.seams:
            u[(start + np.arange(len(ramp)) - len(ramp) // 2) % len(u)] *= 1 - ramp
        inner = self.band_sums(squared(lines(u))) / self.band_sums(self.power)
        return self.power * self.spread(np.clip(inner, 1e-9, 1))

    @cached_property
    def _band_starts(self) -> NDArray[np.intp]:
        steps = np.arange(np.log(len(self.omega)) / BAND_WIDTH)
        return np.unique(np.exp(BAND_WIDTH * steps).astype(np.intp)) - 1

    def is_sparse_line(self, omega: float) -> bool:
        """Whether `omega`, in radians a sample, is one of the `sparse_lines`."""
        return bool(np.any(np.abs(self.omega[self.sparse_lines] - omega) < 0.2 * self.omega[0]))

    def thinned(self) -> Spectra:
        """The best excited line of each band: enough for a first guess, however long the record."""
        strongest = self.spread(np.maximum.reduceat(self.power, self._band_starts))
        (ties,) = np.nonzero(self.power == strongest)
        kept = ties[np.searchsorted(ties, self._band_starts)]
        signals = self.omega[kept], self.u[kept], self.y[kept], self.variance[kept]
        others = self.trends[:, kept], self.ends[:, kept]
        return Spectra(*signals, self.samples, *others, stable=self.stable)

    def band_sums(self, values: _Values) -> _Values:
        """The sum of a value for each line over each band. A band is 1% wide, or one line."""
        return np.asarray(np.add.reduceat(values, self._band_starts))

    def spread(self, band_values: Array) -> Array:
        """Gives each line the value of its band."""
        return np.repeat(band_values, np.diff(self._band_starts, append=len(self.omega)))

    def smooth(self, values: Array, weights: Array) -> Array:
        """The weighted mean around each line, over a width that grows with its frequency."""
        first = self._band_starts
        reach = np.maximum(NEIGHBOURS * (1 + len(self.seams) // 2), _SMOOTHING * first)
        ends = np.searchsorted(
            first, np.column_stack([first - reach, first + reach + 1e-9]).ravel()
        )
        total, weight = (
            np.add.reduceat(np.append(self.band_sums(x), 0), ends)[::2]
            for x in (values * weights, weights)
        )
        return self.spread(total / weight)


def lines(x: Array) -> ComplexArray:
    """The Fourier lines above DC, scaled so that white noise has its own variance in each."""
    return np.fft.rfft(x, norm="ortho")[..., 1:]


def frequencies(samples: int) -> Array:
    """Of the `lines` of so many samples, in radians a sample."""
    return 2 * np.pi * np.fft.rfftfreq(samples)[1:]


def waveform(spectrum: ComplexArray, samples: int) -> Array:
    """The inverse of `lines`: `samples` values with a mean of zero."""
    return np.fft.irfft(np.append(0, spectrum), samples, norm="ortho")


def squared(x: ComplexArray) -> Array:
    """|x|², without taking a root."""
    return x.real**2 + x.imag**2
