"""A compensator's difference equation, rounded to a word length."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from station.engine.arrays import Array
from station.engine.structures.controller import Compensator, Controller
from station.engine.structures.direct_form import DirectForm, beside_integrator

_NEIGHBOURS = (0, -1, 1)
_SUMS = np.array([[1, 1, 1, 1], [1, 0, -1, -2], [0, 0, 1, 3], [0, 0, 0, 1]])
"""Whole-number sums of the b, from the one that shapes the lowest frequencies to the highest."""


@dataclass(frozen=True)
class Coefficients:
    """u[k] = b0·e[k] + b1·e[k−1] + … + a1·u[k−1] + a2·u[k−2] + …, in whole numbers.

    The b have `bits − shift` fractional bits and the a have `bits − a_shift`. The b are the
    compensator's times `scale`, which brings it to the firmware's units.
    """

    b: tuple[int, ...]
    a: tuple[int, ...]
    bits: int
    shift: int
    scale: float

    @property
    def a_shift(self) -> int:
        """a1 is below 2 with two poles, and below 3 with three."""
        return len(self.a) - 1

    @property
    def b_step(self) -> float:
        """What one count of a b stands for, in the compensator's own units."""
        return 2.0 ** (self.shift - self.bits) / self.scale

    @property
    def b_values(self) -> list[float]:
        """In the firmware's units."""
        return [b * 2.0 ** (self.shift - self.bits) for b in self.b]

    @property
    def a_values(self) -> list[float]:
        return [a * 2.0 ** (self.a_shift - self.bits) for a in self.a]

    @property
    def polynomials(self) -> tuple[Array, Array]:
        """The numerator and the denominator that these really have, in the compensator's units."""
        return np.multiply(self.b, self.b_step), np.append(1, np.negative(self.a_values))


def like(original: Compensator, num: Array, den: Array) -> Compensator:
    """These polynomials as a compensator of the same type as `original`."""
    if isinstance(original, Controller):
        pid = DirectForm.of(num[:3], den[:3]).as_pid()
        if pid is not None:
            return replace(pid, type=original.type)
    return DirectForm.of(num, den, original.type)


def order_of(controller: Compensator) -> int:
    """2 for a biquad, which a PI fits too; 3 for a 3p3z."""
    return max(len(controller.den) - 1, 2)


def roundings(
    controller: Compensator, bits: int, scale: float = 1.0, order: int | None = None
) -> Iterator[Coefficients]:
    """The nearest coefficients with this many bits beside the sign, then their close neighbours.

    Rounding each coefficient by itself would spoil the integrator, which lives in two small
    sums. So the sums are rounded: the a add up to exactly one, and the b to the integral gain.
    """
    size = (order or order_of(controller)) + 1
    one = 2 ** (bits - size + 2)
    rest = _padded(beside_integrator(controller.den), size - 1)
    rounded_rest = [one, *(round(x * one) for x in rest[1:])]
    if sum(rounded_rest) < 1:  # a second pole at 1
        rounded_rest[-1] += 1 - sum(rounded_rest)
    a = tuple(x - y for x, y in itertools.pairwise([*rounded_rest, 0]))

    b = _padded(controller.num, size) * scale
    # The headroom is for the neighbours, and for the sum of the products in 64 bits.
    shift = math.frexp(1.001 * max(np.abs(b).max(), np.abs(b).sum() / 2))[1]
    sums = _SUMS[:size, :size]
    exact = (sums @ b * 2.0 ** (bits - shift)).tolist()
    choices = [[round(x) + step for step in _NEIGHBOURS] if x else [0] for x in exact]
    inverse = np.linalg.inv(sums).round().astype(np.int64)
    for counts in sorted(itertools.product(*choices), key=lambda each: math.dist(each, exact)):
        yield Coefficients(tuple((inverse @ counts).tolist()), a, bits, shift, scale)


def _padded(polynomial: Array, size: int) -> Array:
    return np.pad(polynomial, (0, size - len(polynomial)))
