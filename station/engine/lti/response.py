"""A plant's frequency response, with how far it may be off."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from station.engine.arrays import Array, ComplexArray

_DELAY_STEP = 0.4
"""Periods. At a sixth of the control rate a resonance turns by 24°, which hides 2% of its size."""
_LOOSE_POLE = 0.2
"""From this relative doubt on, a disc around G and one around 1/G differ enough to matter."""


@dataclass(frozen=True, eq=False)
class Response:
    """A plant's frequency response, on a grid of radians a sample that runs from 0 to π."""

    omega: Array
    values: ComplexArray
    radius: Array
    """How far from `values` the true response may lie."""
    free_pole: complex | None = None
    """A pole, or the upper of a pair, that may lie on either side of the unit circle."""
    spare_delay: float = 0.0
    """The true delay may be shorter by up to this many periods."""

    @classmethod
    def exact(cls, omega: Array, values: ComplexArray) -> Response:
        """A response that is known with no doubt."""
        return cls(omega, values, np.zeros(len(omega)))

    @cached_property
    def lag(self) -> ComplexArray:
        """1/z at each frequency."""
        return np.asarray(np.exp(-1j * self.omega))

    @cached_property
    def earlier(self) -> list[ComplexArray]:
        """`values` with less delay, in equal steps up to `spare_delay`."""
        advances = np.linspace(0, self.spare_delay, math.ceil(self.spare_delay / _DELAY_STEP) + 1)
        return [self.values * self.lag**-advance for advance in advances[1:]]

    @cached_property
    def near_pole(self) -> slice:
        """Where the free pole's place is the doubt. G may be infinite there, but 1/G is known."""
        if self.free_pole is None:
            return slice(0)
        (firm,) = np.nonzero(self.radius < _LOOSE_POLE * np.abs(self.values))
        centre = np.abs(self.omega - np.angle(self.free_pole)).argmin()
        below, above = firm[firm <= centre], firm[firm >= centre]
        return slice(below.max(initial=-1) + 1, above.min(initial=len(self.omega)))

    @cached_property
    def direct_radius(self) -> Array:
        """`radius`, but 0 near the free pole."""
        radius = self.radius.copy()
        radius[self.near_pole] = 0
        return radius
