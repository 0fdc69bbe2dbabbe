"""The controller as two poles and two zeros, and its rounding to a word length."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from station.engine.controller import Controller

_NEIGHBOURS = (0, -1, 1)


def _numerator(controller: Controller) -> tuple[float, float, float]:
    """b0, b1, b2 of C(z), in falling powers of z."""
    kp, ki, alpha = controller.kp, controller.ki, controller.alpha
    derivative = controller.kd * (1 - alpha)
    return (
        kp + ki + derivative,
        -kp * (1 + alpha) - ki * alpha - 2 * derivative,
        kp * alpha + derivative,
    )


@dataclass(frozen=True)
class Biquad:
    """u[k] = b0·e[k] + b1·e[k−1] + b2·e[k−2] + a1·u[k−1] + a2·u[k−2], in whole numbers.

    The b have `bits − shift` fractional bits and the a have `bits − 1`. An error of 1.0 stands
    for `full_scale` volts.
    """

    b: tuple[int, int, int]
    a: tuple[int, int]
    bits: int
    shift: int
    full_scale: float

    @property
    def b_step(self) -> float:
        """Duty per volt that one count of a b stands for."""
        return 2.0 ** (self.shift - self.bits) / self.full_scale

    @property
    def a_step(self) -> float:
        return 2.0 ** (1 - self.bits)

    def as_controller(self, like: Controller) -> Controller:
        """The gains that these coefficients really have."""
        b0, _, b2 = (b * self.b_step for b in self.b)
        alpha = -self.a[1] * self.a_step
        ki = sum(self.b) * self.b_step / (1 - alpha)
        kp = (b0 - b2 - ki) / (1 - alpha)
        kd = (b2 - kp * alpha) / (1 - alpha)
        return Controller(like.type, kp, ki, kd, alpha)


def roundings(controller: Controller, bits: int, full_scale: float = 1.0) -> Iterator[Biquad]:
    """The nearest biquad with this many bits beside the sign, then its close neighbours.

    Rounding each coefficient by itself would spoil the integrator, which lives in two small
    sums. So the sums are rounded: the a add up to exactly one, and the b to the integral gain.
    """
    one = 2 ** (bits - 1)
    pole = min(round(controller.alpha * one), one - 1)
    b0, b1, b2 = (b * full_scale for b in _numerator(controller))
    # The headroom is for the neighbours, and for the sum of three products in 64 bits.
    largest = max(abs(b0), abs(b1), abs(b2), (abs(b0) + abs(b1) + abs(b2)) / 2)
    shift = math.frexp(largest * 1.001)[1]
    scale = 2.0 ** (bits - shift)
    exact = ((b0 + b1 + b2) * scale, (b0 - b2) * scale, b2 * scale)

    choices = [[round(x) + step for step in _NEIGHBOURS] if x else [0] for x in exact]
    for total, difference, last in sorted(
        itertools.product(*choices), key=lambda counts: math.dist(counts, exact)
    ):
        first = difference + last
        b = (first, total - first - last, last)
        yield Biquad(b, (one + pole, -pole), bits, shift, full_scale)
