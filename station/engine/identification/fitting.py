"""The maximum-likelihood fit of a model of given order and delay.

Gauss-Newton moves the poles; at each step the numerator, the transient and the trends are solved
for linearly. Polynomials are expanded in powers of 1 − 1/z, which keeps the normal equations well
conditioned when slow poles crowd around z = 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray, with_roots
from station.engine.identification.significance import SURE
from station.engine.identification.spectra import SHARP_BELOW, Spectra, squared
from station.engine.lti.transfer import TransferFunction, is_slowest

HIGHEST_ORDER = 12
"""A SEPIC has 4 poles. The rest is for input, output and sense filters."""
DELAY_PENALTY = 0.5
"""In χ², for each sample. Under a square wave, half its period of delay only turns the sign."""
UNDAMPED = 0.002
"""A damping ratio that no resonance of a power stage has."""
_NEVER = 1e12
"""In χ²: more than any data can overcome."""
_CONVERGED = 0.05
"""A fall in χ² that is not worth another step."""


class ModelOrder(NamedTuple):
    """G = z^−delay·B/A, where B has `terms` coefficients, and A is `a` or near it."""

    delay: int
    terms: int
    a: Array

    @property
    def order(self) -> int:
        return len(self.a) - 1

    @property
    def size(self) -> tuple[int, int, int]:
        return self.delay, self.terms, self.order


@dataclass(frozen=True, eq=False)
class Fit:
    spectra: Spectra
    structure: ModelOrder
    b: Array
    regressors: Array
    """Rows, divided by the noise's deviation as all that follows. The numerator's come first."""
    gram: Array
    """Of the regressors."""
    dynamic: ComplexArray
    """The part of y that passed through the poles: the response to u, and the transient."""
    error: ComplexArray

    @cached_property
    def chi_square(self) -> float:
        return 2 * float(np.vdot(self.error, self.error).real)

    @property
    def bic(self) -> float:
        """Terms beyond those of a sampled plant with a fractional delay count twice."""
        delay, terms, order = self.structure.size
        parameters = order + terms + max(terms - order - 1, 0)
        prior = parameters * self.spectra.penalty + DELAY_PENALTY * delay
        if self.spectra.slowest:
            prior += _stray_pole_penalty(self.structure.a, self.spectra.slowest)
        return self.chi_square + prior

    @property
    def residual(self) -> ComplexArray:
        return self.error * np.sqrt(self.spectra.variance)

    @cached_property
    def explained(self) -> Array:
        """The power of the model's answer to u, in each line."""
        return squared(self.response(self.spectra.lag) * self.spectra.u)

    @cached_property
    def freedom(self) -> Array | float:
        """The share of each line's noise that stays in the residual.

        The transients and offsets of bursts absorb the rest: nearly all of it at the lowest lines.
        One record's few such terms are neglected.
        """
        if not self.spectra.seams:
            return 1.0
        first = self.structure.terms
        rows, gram = self.regressors[first:], self.gram[first:, first:]
        weighted = solve(gram, np.eye(len(gram))) @ rows
        leverage = np.einsum("ij,ij->j", rows, weighted).reshape(-1, 2).mean(axis=1)
        return np.asarray(np.clip(1 - leverage, 1e-3, 1))

    @property
    def model(self) -> TransferFunction:
        b, a = np.append(np.zeros(self.structure.delay), self.b), self.structure.a
        length = max(len(b), len(a))
        return TransferFunction(np.pad(b, (0, length - len(b))), np.pad(a, (0, length - len(a))))

    def response(self, lag: ComplexArray) -> ComplexArray:
        """The model's frequency response at the points where 1/z is `lag`."""
        return lag**self.structure.delay * _value(self.b, lag) / _value(self.structure.a, lag)

    def by_poles(self, output: ComplexArray) -> Array:
        """The Jacobian of an `output` of 1/A: a row for each parameter of the poles."""
        return _real(_by_poles(self.structure.a, self.spectra.lag, output))

    def gram_with(self, by_poles: Array) -> Array:
        """JᵀJ for all parameters, given the poles' rows of J. The poles' parameters come first."""
        n, gram = len(by_poles), np.empty([len(by_poles) + len(self.gram)] * 2)
        gram[:n, :n], gram[n:, n:] = by_poles @ by_poles.T, self.gram
        gram[:n, n:] = by_poles @ self.regressors.T
        gram[n:, :n] = gram[:n, n:].T
        return gram

    def deviation(self, lag: ComplexArray) -> Array:
        """The standard deviation of `response(lag)` in its least certain direction.

        It follows from the parameters' covariance, which is the inverse of 2·JᵀJ.
        """
        delay, terms, a = self.structure
        gram, wanted = self.gram_with(self.by_poles(self.dynamic)), self.structure.order + terms
        covariance = solve(2 * gram, np.eye(len(gram), wanted))[:wanted]
        by_zeros = np.empty((terms, len(lag)), complex)
        _differences(lag**delay / _value(a, lag), lag, by_zeros)
        gradient = np.vstack([_by_poles(a, lag, self.response(lag)), by_zeros])
        spread = covariance @ gradient
        total, skew = (np.abs(np.sum(g * spread, axis=0)) for g in (gradient.conj(), gradient))
        return np.asarray(np.sqrt((total + skew) / 2))


def fit(spectra: Spectra, start: ModelOrder, steps: int = 20) -> Fit:
    """The model of least χ² with the order and delay of `start`, by `steps` of Gauss-Newton."""
    best = _linear_fit(spectra, start)
    for _ in range(steps):
        direction, promise = _pole_step(best, best.dynamic)
        if promise < _CONVERGED:
            break
        trials = (_moved(best, share * direction) for share in (1, 0.3, 0.05))
        better = next((trial for trial in trials if trial.chi_square < best.chi_square), best)
        gain, best = best.chi_square - better.chi_square, better
        if gain < _CONVERGED:
            break
    return best


def relocate(spectra: Spectra, start: ModelOrder, steps: int = 5) -> ModelOrder:
    """Better starting poles, by `steps` of Sanathanan and Koerner's iteration.

    It converges from afar, but not to the minimum of χ², so `fit` must follow it.
    """
    if not spectra.stable:  # a new, slower pole takes the freedom of the one that was unstable
        start = start._replace(a=_confined(start.a, spectra))
    best = last = _linear_fit(spectra, start)
    for _ in range(steps):
        last = _moved(last, _pole_step(last, last.dynamic + last.error)[0])
        best = min(best, last, key=lambda candidate: candidate.chi_square)
    return best.structure


def _stray_pole_penalty(a: Array, slowest: float) -> float:
    """In χ², for poles that would only fit a ripple or one stray point of a sweep."""
    roots = np.log(np.roots(a) + 1e-300 + 0j)
    undamped = roots.imag[-roots.real < UNDAMPED * roots.imag]
    if np.abs(roots).min() < 0.99 * slowest or (undamped > SHARP_BELOW).any():
        return _NEVER
    # Where a resonance can be, sparse points may well leave its damping unknown.
    # Such a pole is kept if the data is sure of it.
    return SURE**2 * len(undamped)


def _linear_fit(spectra: Spectra, structure: ModelOrder) -> Fit:
    delay, terms, a = structure
    lag, weight = spectra.lag, spectra.weight
    states = max(structure.order, delay + terms - 1)
    if len(spectra.ends) > 1:  # what a longer delay adds to each transient is noise, for speed
        states = min(states, HIGHEST_ORDER)
    moving, filtered = terms + states * len(spectra.ends), weight / _value(a, lag)
    regressors = np.empty((moving + len(spectra.trends), len(lag)), complex)
    _differences(filtered * lag**delay * spectra.u, lag, regressors[:terms])
    for first, end in zip(range(terms, moving, states), spectra.ends, strict=True):
        _differences(filtered * end, lag, regressors[first : first + states])
    np.multiply(weight, spectra.trends, out=regressors[moving:])
    y, rows = weight * spectra.y, _real(regressors)
    gram = rows @ rows.T
    theta = solve(gram, rows @ _real(y)[:, None])[:, 0]
    dynamic, rest = theta[:moving] @ rows[:moving], theta[moving:] @ rows[moving:]
    error = y - (dynamic + rest).view(complex)
    b = theta[:terms] @ _binomials(terms)
    return Fit(spectra, structure, b, rows, gram, dynamic.view(complex), error)


def _pole_step(current: Fit, output: ComplexArray) -> tuple[Array, float]:
    """The change of A that least squares asks for, and the fall in χ² that it promises."""
    order, by_poles = current.structure.order, current.by_poles(output)
    gradient = np.zeros(order + len(current.gram))  # the linear parameters are at their best
    gradient[:order] = by_poles @ _real(current.error)
    step = solve(current.gram_with(by_poles), gradient[:, None])[:, 0]
    return np.append(0, step[:order] @ _binomials(order)), 2 * float(step @ gradient)


def _moved(current: Fit, change: Array) -> Fit:
    a = _confined(current.structure.a + change, current.spectra)
    return _linear_fit(current.spectra, current.structure._replace(a=a))


def _confined(a: Array, spectra: Spectra) -> Array:
    """Unstable poles are reflected, and none may ring for longer than the record lasts.

    Where the plant need not be stable, the slowest pole, or pair, is left where it is.
    """
    poles, largest = np.roots(a), 1 - 1 / spectra.samples
    radii = np.abs(poles)
    if not spectra.stable:
        radii[is_slowest(poles)] = largest / 2
    if radii.max() > largest:
        shrink = largest / np.maximum(radii, 1e-9) / np.maximum(radii, 1)
        a = with_roots(poles * np.minimum(1, shrink))
    if spectra.slowest:
        roots = np.log(np.roots(a) + 1e-300 + 0j)
        roots *= np.maximum(1, spectra.slowest / np.abs(roots))
        # Beyond the points, a sharp pole would only bend the last ones, and leave a peak in doubt.
        beyond = np.abs(roots.imag) - spectra.omega[-1]
        a = with_roots(np.exp(np.minimum(roots.real, -beyond) + 1j * roots.imag))
    return a


def _by_poles(a: Array, lag: ComplexArray, output: ComplexArray) -> ComplexArray:
    """The derivatives of an output that has passed through 1/A."""
    rows = np.empty((len(a) - 1, len(lag)), complex)
    return _differences(-output * lag / _value(a, lag), lag, rows)


def _differences(x: ComplexArray, lag: ComplexArray, rows: ComplexArray) -> ComplexArray:
    """Fills row k with x·(1 − 1/z)ᵏ."""
    rows[0], difference = x, 1 - lag
    for k in range(1, len(rows)):
        np.multiply(rows[k - 1], difference, out=rows[k])
    return rows


@cache
def _binomials(count: int) -> Array:
    """Row k is (1 − 1/z)ᵏ in powers of 1/z."""
    return np.array([[(-1.0) ** i * math.comb(k, i) for i in range(count)] for k in range(count)])


def _value(polynomial: Array, lag: ComplexArray) -> ComplexArray:
    value = np.full(len(lag), polynomial[-1], complex)
    for coefficient in polynomial[-2::-1]:
        value *= lag
        value += coefficient
    return value


def _real(x: ComplexArray) -> Array:
    """Real and imaginary parts side by side: the parameters are real."""
    return x.view(np.float64)


def solve(gram: Array, right: Array) -> Array:
    """Normal equations, or stacks of them, for each column of `right`.

    They are balanced, and made just regular enough for a pole that a zero cancels.
    """
    scale = (gram.diagonal(axis1=-2, axis2=-1)[..., None] + 1e-300) ** -0.5
    balanced = np.where(np.eye(gram.shape[-1], dtype=bool), 1 + 1e-13, gram * scale * scale.mT)
    return np.asarray(scale * np.linalg.solve(balanced, scale * right), float)
