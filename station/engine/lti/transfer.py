"""Discrete-time transfer functions, and controllers that are linear in their parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cext import numerics
from station.engine.arrays import Array, ComplexArray


def lfilter(b: ArrayLike, a: ArrayLike, x: ArrayLike) -> Array:
    """x through b/a, in rising powers of 1/z: from rest, and along the last axis."""
    x = np.asarray(x, float)
    rows = x.reshape(math.prod(x.shape[:-1]), x.shape[-1])
    return numerics.lfilter(b, a, rows).reshape(x.shape)


class TransferFunction:
    """num(z)/den(z), in falling powers of z. Arithmetic on them cancels nothing."""

    def __init__(self, num: ArrayLike, den: ArrayLike = 1.0) -> None:
        self.num, self.den = _polynomial(num), _polynomial(den)
        if self.den[0] == 0:
            raise ValueError("a transfer function's denominator must not be zero")

    @classmethod
    def fir(cls, taps: Array) -> TransferFunction:
        """The system whose impulse response is `taps`."""
        return cls(taps, _unit_pulse(len(taps)))

    @cached_property
    def a(self) -> Array:
        """The denominator in rising powers of 1/z, starting with 1."""
        return self.den / float(self.den[0])

    @cached_property
    def b(self) -> Array:
        """The numerator that goes with `a`, and is as long."""
        if self.relative_degree < 0:
            raise ValueError("an improper transfer function would answer before its input")
        return np.concatenate([np.zeros(self.relative_degree), self.num / self.den[0]])

    @property
    def relative_degree(self) -> int:
        return len(self.den) - len(self.num)

    @cached_property
    def poles(self) -> ComplexArray:
        return np.roots(self.den).astype(complex)

    @cached_property
    def zeros(self) -> ComplexArray:
        return np.roots(self.num).astype(complex)

    @property
    def is_stable(self) -> bool:
        return bool(np.all(np.abs(self.poles) < 1))

    @property
    def dc_gain(self) -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(self.num.sum() / self.den.sum())

    def response(self, omega: ArrayLike) -> ComplexArray:
        """The frequency response at `omega` radians a sample."""
        z = np.exp(1j * np.asarray(omega, float))
        return np.asarray(np.polyval(self.num, z) / np.polyval(self.den, z), complex)

    def filter(self, x: ArrayLike) -> Array:
        """The output for the input x: from rest, and along the last axis."""
        return lfilter(self.b, self.a, x)

    def impulse(self, samples: int) -> Array:
        """The first `samples` of the impulse response."""
        return self.filter(_unit_pulse(samples))

    def step(self, samples: int) -> Array:
        """The first `samples` of the response to a unit step."""
        return self.filter(np.ones(samples))

    def delayed(self, samples: int) -> TransferFunction:
        """The system behind a delay of whole `samples`."""
        return TransferFunction(self.num, np.concatenate([self.den, np.zeros(samples)]))

    def __add__(self, other: TransferFunction | float) -> TransferFunction:
        other = _as_system(other)
        num = np.polyadd(np.convolve(self.num, other.den), np.convolve(other.num, self.den))
        return TransferFunction(num, np.convolve(self.den, other.den))

    def __mul__(self, other: TransferFunction | float) -> TransferFunction:
        other = _as_system(other)
        return TransferFunction(np.convolve(self.num, other.num), np.convolve(self.den, other.den))

    def __truediv__(self, other: TransferFunction | float) -> TransferFunction:
        return self * (1 / other)

    def __neg__(self) -> TransferFunction:
        return TransferFunction(-self.num, self.den)

    def __sub__(self, other: TransferFunction | float) -> TransferFunction:
        return self + -other

    def __rsub__(self, other: float) -> TransferFunction:
        return -self + other

    def __rtruediv__(self, other: float) -> TransferFunction:
        return TransferFunction(other * self.den, self.num)

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"TransferFunction({self.num.tolist()}, {self.den.tolist()})"


def hidden_delay(periods: float, spare: int = 1) -> TransferFunction:
    """An FIR filter that delays by `periods`, which need not be whole.

    It is Lagrange's cubic interpolator, centred as far as the plant's `spare` samples of delay
    allow.
    """
    if abs(periods - round(periods)) < 1e-6:
        return TransferFunction(1.0).delayed(round(periods))
    first, nodes = max(int(periods) - 1, 1 - spare, 0), np.arange(4)
    taps = np.linalg.solve(np.vander(nodes, increasing=True).T, (periods - first) ** nodes)
    return TransferFunction.fir(taps).delayed(first)


def is_slowest(poles: ArrayLike) -> NDArray[np.bool_]:
    """True for the pole nearest to z = 1, and for its conjugate."""
    distance = np.abs(np.asarray(poles) - 1)
    return np.asarray(distance <= distance.min() * (1 + 1e-9))


def slowest_pole(system: TransferFunction) -> complex:
    """The pole nearest to z = 1; of a pair, the upper."""
    pole = complex(min(system.poles, key=lambda pole: abs(pole - 1), default=0))
    return complex(pole.real, abs(pole.imag))


Basis = Sequence[TransferFunction]
"""The controller class C(z, ρ) = Σ ρᵢ·basis[i]."""


def common_denominator(basis: Basis) -> tuple[Array, Array]:
    """The basis as rows of numerators over one denominator, all in rising powers of 1/z.

    Terms with the same poles share them. Poles at the origin are only delays, and are all shared.
    """
    own = [tuple(_without_delay(term.a)) for term in basis]
    factors = list(dict.fromkeys(own))
    a = _product(factors)
    numerators = [
        _product([term.b, *(factor for factor in factors if factor != poles)])
        for term, poles in zip(basis, own, strict=True)
    ]
    rows = np.zeros((len(basis) + 1, max(map(len, numerators))))
    for row, polynomial in zip(rows, [*numerators, a], strict=True):
        row[: len(polynomial)] = polynomial
    return rows[:-1], rows[-1]


def combine(basis: Basis, rho: ArrayLike) -> TransferFunction:
    """The controller C(z, ρ) = Σ ρᵢ·basis[i], as one transfer function."""
    numerators, a = common_denominator(basis)
    return TransferFunction(np.asarray(rho, float) @ numerators, a)


def _polynomial(coefficients: ArrayLike) -> Array:
    values = np.array(coefficients, float).ravel()
    (used,) = values.nonzero()
    return values[used[0] :] if len(used) else np.zeros(1)


def _without_delay(a: Array) -> Array:
    return _polynomial(a[::-1])[::-1]


def _product(polynomials: Sequence[ArrayLike]) -> Array:
    return np.asarray(reduce(np.convolve, map(np.asarray, polynomials)), float)


def _unit_pulse(samples: int) -> Array:
    return np.eye(1, samples).ravel()


def _as_system(value: TransferFunction | float) -> TransferFunction:
    return value if isinstance(value, TransferFunction) else TransferFunction(value)
