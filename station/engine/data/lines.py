"""A frequency response as it was measured, with no model behind it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray

_BANDS = 120
"""About forty a decade, as an analyser's sweep has."""


class Lines(NamedTuple):
    omega: Array
    """Radians a sample."""
    values: ComplexArray

    @classmethod
    def between(cls, u: Array, y: Array) -> Lines:
        """Y/U over whole repeats of an excitation, averaged in bands of equal relative width."""
        cause, effect = np.fft.rfft(u)[1:], np.fft.rfft(y)[1:]
        omega, power = 2 * np.pi * np.fft.rfftfreq(len(u))[1:], np.abs(cause) ** 2
        starts = np.unique(np.geomspace(1, len(omega), _BANDS, endpoint=False).astype(int)) - 1
        weight, centre, cross = (
            np.add.reduceat(x, starts) for x in (power, power * omega, cause.conj() * effect)
        )
        density = weight / np.diff(starts, append=len(omega))
        excited = density > 0.01 * np.median(density) + 1e-4 * density.max()
        return cls(centre[excited] / weight[excited], cross[excited] / weight[excited])
