"""The controller that the engine designs and the firmware runs."""

import math
from dataclasses import dataclass
from functools import cached_property

from numpy.typing import ArrayLike

from station.engine.arrays import Array, ComplexArray
from station.engine.errors import InputError
from station.engine.specification import ControllerType
from station.engine.transfer import TransferFunction


@dataclass(frozen=True)
class Controller:
    """C(z) = kp + ki·z/(z−1) + kd·(1−α)(z−1)/(z−α), from volts of error to duty, per period."""

    type: ControllerType
    kp: float
    ki: float
    kd: float = 0.0
    alpha: float = 0.0

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, (self.kp, self.ki, self.kd))) or not 0 <= self.alpha < 1:
            raise InputError(
                f"Gains must be finite, and alpha from 0 to below 1: kp {self.kp}, ki {self.ki}, "
                f"kd {self.kd}, alpha {self.alpha}.",
                "bad-gains",
            )

    @cached_property
    def transfer(self) -> TransferFunction:
        """C(z). A term with no gain brings no pole."""
        total = TransferFunction(self.kp)
        if self.ki:
            total += self.ki * TransferFunction([1, 0], [1, -1])
        if self.kd:
            total += self.kd * (1 - self.alpha) * TransferFunction([1, -1], [1, -self.alpha])
        return total

    @property
    def num(self) -> Array:
        """In falling powers of z, and as long as `den`."""
        return self.transfer.b

    @property
    def den(self) -> Array:
        return self.transfer.a

    def response(self, omega: ArrayLike) -> ComplexArray:
        """At `omega` radians a sample."""
        return self.transfer.response(omega)
