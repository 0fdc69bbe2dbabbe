"""Many candidate controllers, each closed around the same plant in one call."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cext import numerics
from station.engine.arrays import Array, ComplexArray
from station.engine.transfer import TransferFunction

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Controllers:
    """A row for each controller b/a, in rising powers of 1/z.

    Nothing cancels: an integrator with no gain keeps its pole, and its loop counts as unstable.
    """

    b: Array
    a: Array

    @classmethod
    def pid(cls, rho: ArrayLike, alpha: float | Array = 0.0) -> Controllers:
        """From rows of (kp, ki) or (kp, ki, kd), with one derivative pole for all or for each."""
        kp, ki, *derivative = np.atleast_2d(np.asarray(rho, float)).T
        kd = derivative[0] * (1 - alpha) if derivative else 0.0
        b, a = np.empty((2, len(kp), 3))
        b[:, 0], a[:, 0] = kp + ki + kd, 1
        b[:, 1], a[:, 1] = -kp - alpha * (kp + ki) - 2 * kd, -1 - alpha
        b[:, 2], a[:, 2] = alpha * kp + kd, alpha
        return cls(b, a)


class Peaks(NamedTuple):
    """A value for each controller. One that does not exist is infinite."""

    ms: Array
    """max|S|."""
    ms_bound: Array
    """1/min(|1 + CG| − |C|·radius): the largest Ms of any plant within the radius."""
    effort: Array
    """max|C·S|."""
    effort_bound: Array
    stable: Mask
    """By Nyquist's criterion. It needs a stable plant, and a grid that runs from 0 to π."""


def peaks(
    controllers: Controllers, omega: Array, response: ComplexArray, radius: Array | None = None
) -> Peaks:
    """The peaks of the loops around a plant whose `response` at `omega` is known to `radius`."""
    radius = np.zeros(len(omega)) if radius is None else radius
    ms, ms_bound, effort, effort_bound, stable = numerics.peaks(
        controllers.b, controllers.a, np.exp(-1j * omega), response, radius
    )
    return Peaks(ms, ms_bound, effort, effort_bound, stable > 0)


def step_iae(
    controllers: Controllers, plant: TransferFunction, horizon: int, disturbance: bool = False
) -> Array:
    """Σ|error| after a unit step of the reference, or of a `disturbance` at the plant's input.

    The sum ends once the error has died out, or after `horizon` samples. It is infinite for an
    unstable loop.
    """
    return numerics.step_iae(controllers.b, controllers.a, plant.b, plant.a, horizon, disturbance)


def is_stable(controllers: Controllers, plant: TransferFunction) -> Mask:
    """Whether all of a loop's poles lie inside the unit circle."""
    return np.isfinite(step_iae(controllers, plant, horizon=0))
