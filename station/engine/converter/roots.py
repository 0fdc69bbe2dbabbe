"""Moving the roots of a sampled response."""

import numpy as np

from station.engine.arrays import Array, ComplexArray, Mask
from station.engine.converter.power_stage import ACROSS


def sped_up(roots: ComplexArray, factors: Array) -> ComplexArray:
    """Each root with its place in the s-plane multiplied by its factor."""
    moved = roots.copy()
    moved[factors != 1] **= factors[factors != 1]
    return moved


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


def grid_across(omega: Array, poles: ComplexArray) -> Array:
    """Half of a plant's own grid, and points across the resonance of each of these poles."""
    sharp = poles[poles.imag > 0]
    peaks = np.angle(sharp)[:, None] + np.abs(1 - np.abs(sharp))[:, None] * ACROSS
    points = np.concatenate([omega[:-1:2], omega[-1:], peaks.ravel()])
    return np.unique(np.clip(points, omega[0], np.pi))
