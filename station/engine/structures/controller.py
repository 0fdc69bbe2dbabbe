"""Compensators: what the engine designs and judges, and the firmware runs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from numpy.typing import ArrayLike

from station.engine.arrays import Array, ComplexArray
from station.engine.errors import InputError
from station.engine.lti.transfer import Basis, TransferFunction


class Compensator(ABC):
    """C(z) = num/den, from the error to the command, once a control period."""

    type: str
    """The name of its structure, such as "pid" or "3p3z"."""
    kp: float | None
    """This and the next three are the gains of a PID, and None for any other compensator."""
    ki: float | None
    kd: float | None
    alpha: float | None

    @property
    @abstractmethod
    def transfer(self) -> TransferFunction:
        """C(z)."""

    @property
    @abstractmethod
    def integral_gain(self) -> float:
        """What a steady error of 1 adds to the command in each period; 0 with no integrator."""

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """The same poles and zeros, with the gain times `factor`."""

    @abstractmethod
    def as_pid(self) -> Controller | None:
        """The same C(z) as the gains of a PID; None if no PID has it."""

    @property
    def num(self) -> Array:
        """In falling powers of z, and as long as `den`."""
        return self.transfer.b

    @property
    def den(self) -> Array:
        """In falling powers of z, starting with 1."""
        return self.transfer.a

    def response(self, omega: ArrayLike) -> ComplexArray:
        """The frequency response at `omega` radians a sample."""
        return self.transfer.response(omega)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints for a compensator."""
        gains = {name: getattr(self, name) for name in ("type", "kp", "ki", "kd", "alpha")}
        return gains | {"num": self.num.tolist(), "den": self.den.tolist()}


@dataclass(frozen=True)
class Controller(Compensator):
    """A PID in parallel form: C(z) = kp + ki·z/(z−1) + kd·(1−α)(z−1)/(z−α).

    Parameters
    ----------
    type
        "pi", "pid", or "pidf" for a PID whose derivative has a pole.
    kp, ki, kd
        The gains in duty per volt of error, for each control period.
    alpha
        The derivative's pole α, from 0 to below 1.
    """

    type: str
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

    @classmethod
    def of(cls, kp: float, ki: float, kd: float = 0.0, alpha: float = 0.0) -> Controller:
        """A PI, PID or PIDF: the simplest type that has these gains."""
        return cls("pi" if not kd else "pidf" if alpha else "pid", kp, ki, kd, alpha)

    @cached_property
    def transfer(self) -> TransferFunction:
        """C(z). A term with no gain brings no pole."""
        terms = zip((self.kp, self.ki, self.kd), pid_basis("pidf", self.alpha), strict=True)
        return sum((gain * term for gain, term in terms if gain), TransferFunction(0.0))

    @property
    def integral_gain(self) -> float:
        return self.ki

    def scaled(self, factor: float) -> Self:
        return replace(self, kp=factor * self.kp, ki=factor * self.ki, kd=factor * self.kd)

    def as_pid(self) -> Controller:
        return self


def structure_label(structure: str) -> str:
    """A structure's name as engineers write it: PID, but 3p3z."""
    return structure.upper() if structure.isalpha() else structure


def pid_basis(kind: str, alpha: float = 0.0) -> Basis:
    """What kp, ki and kd multiply: 1, z/(z−1) and, but for a "pi", (1−α)(z−1)/(z−α)."""
    proportional, integral = TransferFunction(1.0), TransferFunction([1, 0], [1, -1])
    derivative = TransferFunction([1 - alpha, alpha - 1], [1, -alpha])
    return (proportional, integral) if kind == "pi" else (proportional, integral, derivative)
