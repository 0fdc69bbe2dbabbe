"""Stable continuous models B(s)/A(s)·exp(−s·delay) of a sweep's points, many fitted at once.

The points' `omega` may be in any unit that keeps it near 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.identification.fitting import solve
from station.engine.identification.spectra import Spectra, squared

_STEPS = 9
"""First of Sanathanan and Koerner's iteration, which converges from afar, then of Gauss-Newton."""
_OFF_THE_AXIS = 1e-4
"""A damping that keeps a pole off the points. Not even a simulated stage has its Q of 5,000."""


@dataclass(frozen=True, eq=False)
class Rational:
    b: Array
    """In rising powers of s, as is `a`, which starts with 1."""
    a: Array
    delay: float
    chi_square: float
    """Twice the sum of the squared errors over their variances: about 2 for each point."""

    @property
    def size(self) -> tuple[int, int]:
        """The numbers of poles and of zeros."""
        return len(self.a) - 1, len(self.b) - 1

    @property
    def poles(self) -> ComplexArray:
        return np.asarray(np.roots(self.a[::-1]), complex)

    @property
    def zeros(self) -> ComplexArray:
        return np.asarray(np.roots(self.b[::-1]), complex)

    def at(self, omega: Array) -> ComplexArray:
        s = 1j * omega
        ratio = np.polyval(self.b[::-1], s) / np.polyval(self.a[::-1], s)
        return np.asarray(ratio * np.exp(-s * self.delay))


def fit_rows(
    points: Spectra,
    factors: ComplexArray,
    delays: Array,
    size: tuple[int, int],
    start: Rational | None,
) -> list[Rational]:
    """For each row of `factors`, the model of this size that comes nearest when multiplied by it.

    Each row of `delays` has the least delay, the first to try, and the most. The poles of `start`
    weigh the first step.
    """
    (poles, zeros), s = size, 1j * points.omega
    powers = np.vander(s, max(size) + 1, increasing=True).T
    values, weight = points.y / factors, np.abs(factors) * points.weight
    least, delay, most = delays.T
    a_values = np.tile(np.polyval(start.a[::-1], s) if start else 1 / points.y, (len(delay), 1))
    best = [Rational(np.ones(1), np.ones(1), 0.0, math.inf)] * len(factors)
    # Each row is a parameter's: B's, A's, the delay. A last column keeps A/`a_values` at 1.
    rows = np.zeros((len(factors), zeros + poles + 3, len(s) + 1), complex)
    wanted, anchor = np.zeros_like(rows[:, 0]), np.linalg.norm(values * weight, axis=1)
    wanted[:, -1] = anchor
    target = model = values * np.exp(s * delay[:, None]) * weight
    for step in range(_STEPS):
        model = target if step <= _STEPS // 2 else model
        terms = powers / a_values[:, None]
        rows[:, : zeros + 1, :-1] = terms[:, : zeros + 1] * weight[:, None]
        rows[:, zeros + 1 : -1, :-1] = -terms[:, : poles + 1] * model[:, None]
        rows[:, zeros + 1 : -1, -1] = terms[:, : poles + 1].real.mean(axis=2) * anchor[:, None]
        rows[:, -1, :-1] = -s * model * ((least < most) & (step > 1))[:, None]
        wanted[:, :-1] = target - model
        theta = _least_squares(rows, wanted)
        delay = np.clip(delay + theta[:, -1], least, most)
        a = _stable(theta[:, zeros + 1 : -1])
        a_values = a @ powers[: poles + 1]
        terms = powers[: zeros + 1] * (weight / a_values)[:, None]
        target = values * np.exp(s * delay[:, None]) * weight
        b = _least_squares(terms, target)
        model = (b[:, None] @ terms)[:, 0]
        found = 2 * squared(model - target).sum(axis=1)
        for i in np.flatnonzero(found < [each.chi_square for each in best]):
            best[i] = Rational(b[i], a[i], float(delay[i]), float(found[i]))
        if step == _STEPS // 2 - 1:  # so that no row wins by a resonance that the others missed
            a_values[:] = a_values[found.argmin()]
    return best


def _least_squares(rows: ComplexArray, target: ComplexArray) -> Array:
    """For each stack of `rows`, the real weights whose sum of them comes nearest to `target`."""
    real = np.ascontiguousarray(rows).view(float)
    right = real @ np.ascontiguousarray(target).view(float)[..., None]
    return solve(real @ real.mT, right)[..., 0]


def _stable(a: Array) -> Array:
    """Rows of polynomials, scaled to start with 1, and with their unstable roots reflected."""
    count, order = len(a), a.shape[1] - 1
    companion = np.tile(np.eye(order, k=-1), (count, 1, 1))
    companion[:, 0] = -a[:, 1:] / a[:, :1]
    inverses = np.linalg.eigvals(companion)  # of the roots, which keeps a vanishing term harmless
    inverses = 1j * inverses.imag - np.maximum(abs(inverses.real), _OFF_THE_AXIS * abs(inverses))
    result = np.eye(1, order + 1, dtype=complex).repeat(count, axis=0)
    for inverse in inverses.T:
        result[:, 1:] -= inverse[:, None] * result[:, :-1]
    return result.real
