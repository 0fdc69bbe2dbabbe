"""Many candidate controllers, each closed around the same plant in one call."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from cext import numerics
from station.engine.arrays import Array, Mask, with_roots
from station.engine.lti.response import Response
from station.engine.lti.transfer import TransferFunction


class _Ratio(Protocol):
    @property
    def num(self) -> Array: ...
    @property
    def den(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class Controllers:
    """A row for each controller b/a, in rising powers of 1/z.

    Nothing cancels: an integrator with no gain keeps its pole, and its loop counts as unstable.
    """

    b: Array
    a: Array

    @classmethod
    def of(cls, controller: _Ratio) -> Controllers:
        """A population of this one controller."""
        return cls(controller.num[None], controller.den[None])

    def rows(self, indices: NDArray[np.intp]) -> Controllers:
        """The controllers at these indices."""
        return Controllers(self.b[indices], self.a[indices])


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
    """By Nyquist's criterion. The plant's only unstable poles must be its free ones."""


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
        controllers.b, controllers.a, plant.lag, plant.values, plant.direct_radius
    )
    for values in plant.earlier:
        other = numerics.peaks(controllers.b, controllers.a, plant.lag, values, plant.radius)
        ms_bound = np.where(other[-1] > 0, np.maximum(ms_bound, other[1]), np.inf)
        effort_bound = np.maximum(effort_bound, other[3])
    if plant.free_pole is not None:
        stable = _winds_as_a_stable_loop(controllers, plant, plant.free_pole)
        near = _bounds_near_pole(controllers, plant)
        ms_bound, effort_bound = np.maximum([ms_bound, effort_bound], near)
    return Peaks(ms, ms_bound, effort, effort_bound, stable > 0)


def _winds_as_a_stable_loop(controllers: Controllers, plant: Response, pole: complex) -> Array:
    """With the free poles moved from the plant into the controller, the plant is a stable one."""
    factor = with_roots([pole, pole.conjugate()] if pole.imag else [pole])
    size = controllers.a.shape[1]
    times_factor = np.array([np.convolve(row, factor) for row in np.eye(size)])
    b = np.pad(controllers.b, ((0, 0), (0, len(factor) - 1)))
    values = plant.values * np.polyval(factor[::-1], plant.lag)
    figures = numerics.peaks(b, controllers.a @ times_factor, plant.lag, values, plant.radius)
    return np.asarray(figures[-1])


def _bounds_near_pole(controllers: Controllers, plant: Response) -> Array:
    """Rows of the highest |S| = |1/G|/|1/G + C| and |C·S| that the doubt in 1/G allows there."""
    near = plant.near_pole
    lags = plant.lag[near] ** np.arange(controllers.a.shape[1])[:, None]
    b, a, inverse = controllers.b @ lags, controllers.a @ lags, 1 / plant.values[near]
    doubt = plant.radius[near] * np.abs(inverse) ** 2
    clearance = np.abs(a * inverse + b) - np.abs(a) * doubt
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = np.where(
            clearance > 0, np.abs([a, b]) * (np.abs(inverse) + doubt) / clearance, np.inf
        )
    return np.asarray(bounds.max(axis=2, initial=0))


def margins(controllers: Controllers, plant: Response) -> Margins:
    """The stability margins of each controller's loop around this plant, if that is stable."""
    chord, *others = numerics.margins(
        controllers.b, controllers.a, plant.lag, plant.values, plant.direct_radius, plant.omega
    )
    return Margins(np.degrees(2 * np.arcsin(np.clip(chord / 2, 0, 1))), *others)


def step_iae(
    controllers: Controllers,
    plant: TransferFunction,
    horizon: int,
    disturbance: bool = False,
    path: Array | None = None,
) -> Array:
    """Each loop's IAE: Σ|error| over the samples after a unit step of the reference.

    With `disturbance`, the step is at the plant's input. With `path`, it reaches the output through
    that numerator and the plant's poles.

    The sum ends once the error has died out, or after `horizon` samples. It is infinite for an
    unstable loop.
    """
    b, a = controllers.b, controllers.a
    return numerics.step_iae(b, a, plant.b, plant.a, horizon, disturbance, path)


def is_stable(controllers: Controllers, plant: TransferFunction) -> Mask:
    """For each controller, whether all of its loop's poles lie inside the unit circle."""
    return np.isfinite(step_iae(controllers, plant, horizon=0))
