"""Moving the roots of a sampled response, and the frequencies at which to look at it then."""

import numpy as np
from numpy.typing import ArrayLike

from station.engine.arrays import Array, ComplexArray, Mask
from station.engine.converter.power_stage import ACROSS
from station.engine.identification.plant import Plant

NOTABLE_ROOT = 0.1
"""A root nearer to z = 0 than this is a delay, in effect, which no part moves."""


def sped_up(roots: ComplexArray, factors: Array) -> ComplexArray:
    """Each root with its place in the s-plane multiplied by its factor."""
    moved = roots.copy()
    moved[factors != 1] **= factors[factors != 1]
    return moved


def is_among(roots: ComplexArray, others: ArrayLike) -> Mask:
    """For each root, whether it is one of the `others`, but for rounding."""
    return np.asarray((np.abs(roots[:, None] - np.asarray(others, complex)) < 1e-9).any(axis=1))


def change(
    z: ComplexArray, old: ComplexArray, new: ComplexArray, high: Mask | None = None
) -> ComplexArray:
    """A polynomial over itself as its roots move: 1 at DC, or far above the roots marked `high`."""
    ratio = np.ones(len(z), complex)
    for n, (before, after) in enumerate(zip(old, new, strict=True)):
        if before != after:
            is_high = high is not None and high[n]
            ratio *= (z - after) / (z - before) * (1 if is_high else (1 - before) / (1 - after))
    return ratio


def across(poles: ComplexArray) -> Array:
    """Radians a sample, across the resonance of the upper pole of each pair."""
    upper = poles[poles.imag > 0]
    return np.ravel(np.angle(upper)[:, None] + np.abs(1 - np.abs(upper))[:, None] * ACROSS)


def grid_across(omega: Array, poles: ComplexArray) -> Array:
    """Half of a plant's own grid, and points across the resonance of each of these poles."""
    points = np.concatenate([omega[:-1:2], omega[-1:], across(poles)])
    return np.unique(np.clip(points, omega[0], np.pi))


def thinned_grid(plant: Plant, *added: Array) -> Array:
    """Far below the plant's first pole the loop is an integrator, and few points describe it."""
    flat = np.searchsorted(plant.omega, np.abs(1 - plant.model.poles).min(initial=1) / 4)
    points = plant.omega[:flat:10], plant.omega[flat:-1:2], plant.omega[-1:], *added
    return np.unique(np.clip(np.concatenate(points), plant.omega[0], np.pi))
