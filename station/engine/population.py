"""Many candidate controllers, each closed around the same plant in one call."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cext import numerics
from station.engine.arrays import Array, ComplexArray
from station.engine.controller import Controller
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
    def of(cls, controller: Controller) -> Controllers:
        return cls(controller.num[None], controller.den[None])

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

    def rows(self, indices: NDArray[np.intp]) -> Controllers:
        return Controllers(self.b[indices], self.a[indices])


@dataclass(frozen=True, eq=False)
class Response:
    """A plant's frequency response, on a grid of radians a sample that runs from 0 to π."""

    omega: Array
    values: ComplexArray
    radius: Array
    """How far from `values` the true response may lie."""

    @classmethod
    def exact(cls, omega: Array, values: ComplexArray) -> Response:
        return cls(omega, values, np.zeros(len(omega)))

    @cached_property
    def lag(self) -> ComplexArray:
        """1/z at each frequency."""
        return np.asarray(np.exp(-1j * self.omega))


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
    """By Nyquist's criterion. It needs a stable plant."""


class Margins(NamedTuple):
    """A value for each controller. The first two are the worst of any plant within the radius."""

    phase_deg: Array
    """The least phase margin; 180 if the loop gain never reaches 1."""
    gain_at_180: Array
    """The highest loop gain below 1 where the phase is −180°: the inverse of the gain margin."""
    crossover: Array
    """The highest, in radians a sample; 0 if there is none."""
    noise_gain: Array
    """‖C·S‖₂: the duty's rms for each volt rms of white noise in the sensor."""


def peaks(controllers: Controllers, plant: Response) -> Peaks:
    """The peaks of |S| and |C·S| of each controller's loop around this plant."""
    ms, ms_bound, effort, effort_bound, stable = numerics.peaks(
        controllers.b, controllers.a, plant.lag, plant.values, plant.radius
    )
    return Peaks(ms, ms_bound, effort, effort_bound, stable > 0)


def margins(controllers: Controllers, plant: Response) -> Margins:
    """The stability margins of each controller's loop around this plant, if that is stable."""
    chord, *others = numerics.margins(
        controllers.b, controllers.a, plant.lag, plant.values, plant.radius, plant.omega
    )
    return Margins(np.degrees(2 * np.arcsin(np.clip(chord / 2, 0, 1))), *others)


def step_iae(
    controllers: Controllers,
    plant: TransferFunction,
    horizon: int,
    disturbance: bool = False,
    path: Array | None = None,
) -> Array:
    """Σ|error| after a unit step of the reference, or of a `disturbance` at the plant's input, or
    of one that reaches the output through the numerator `path` and the plant's poles.

    The sum ends once the error has died out, or after `horizon` samples. It is infinite for an
    unstable loop.
    """
    b, a = controllers.b, controllers.a
    return numerics.step_iae(b, a, plant.b, plant.a, horizon, disturbance, path)


def is_stable(controllers: Controllers, plant: TransferFunction) -> Mask:
    """Whether all of a loop's poles lie inside the unit circle."""
    return np.isfinite(step_iae(controllers, plant, horizon=0))
