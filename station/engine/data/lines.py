"""A frequency response as it was measured, with no model behind it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray

_BANDS_A_DECADE = 40
"""As many as an analyser's sweep has points."""
SILENT = 0.01
"""A band is not excited if its power density is below this share of that of the others."""


class Lines(NamedTuple):
    omega: Array
    """Radians a sample."""
    values: ComplexArray

    @classmethod
    def in_bands(
        cls,
        omega: Array,
        cause: ComplexArray,
        u: ComplexArray,
        y: ComplexArray,
        least: Array | float = 0,
    ) -> Lines:
        """Y/U in bands of equal relative width, from the Fourier lines at `omega`.

        Both are taken against their `cause`, so that noise in U gives no bias. A band is left out
        if nothing excites it, or if U is below the `least` that would show at its lines.
        """
        band = np.unique(np.floor(_BANDS_A_DECADE * np.log10(omega)), return_inverse=True)[1]

        def summed(values: Array | ComplexArray) -> ComplexArray:
            return np.asarray(np.bincount(band, values.real) + 1j * np.bincount(band, values.imag))

        each = np.abs(cause) ** 2
        power, drive = np.bincount(band, each), summed(cause.conj() * u)
        density = power / np.bincount(band)
        # Between the harmonics of a repeating sequence there is only rounding.
        is_shown = density > SILENT * np.median(density) + 1e-9 * density.max()
        is_shown &= np.abs(drive) ** 2 > np.bincount(band, each * least**2)
        centre, answer = np.bincount(band, each * omega), summed(cause.conj() * y)
        return cls(centre[is_shown] / power[is_shown], answer[is_shown] / drive[is_shown])
