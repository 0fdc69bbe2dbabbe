"""Compensators that are known by their two polynomials: a 2p2z, a 3p3z, or a user's own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.engine.lti.transfer import TransferFunction
from station.engine.structures.controller import Compensator, Controller

_INTEGRATOR = 1e-3
"""A pole this near to 1 is an integrator whose coefficients were rounded, even to 12 bits."""
_EXACT = 1e-12
"""A relative difference that the rounding of double precision explains."""
_HIGHEST_ORDER = 8
"""Beyond the 4p4z of some makers, with room for a notch or two."""


@dataclass(frozen=True)
class DirectForm(Compensator):
    """C(z) = (b0 + b1/z + …)/(1 + a1/z + …). `b` and `a` are equally long, and a[0] is 1."""

    type: str
    b: tuple[float, ...]
    a: tuple[float, ...]
    kp = ki = kd = alpha = None

    @classmethod
    def of(cls, b: ArrayLike, a: ArrayLike, name: str = "") -> DirectForm:
        """The compensator b/a. Unless a `name` is given, its type follows from its order."""
        b, a = np.asarray(b, float), np.asarray(a, float)
        name = name or f"{len(a) - 1}p{len(a) - 1}z"
        return cls(name, tuple((b / a[0] + 0.0).tolist()), tuple((a / a[0] + 0.0).tolist()))

    @cached_property
    def transfer(self) -> TransferFunction:
        return TransferFunction(self.b, self.a)

    @property
    def integral_gain(self) -> float:
        return float(sum(self.b) / beside_integrator(self.den).sum()) if integrates(self.a) else 0.0

    def scaled(self, factor: float) -> Self:
        return replace(self, b=tuple(factor * b for b in self.b))

    def as_pid(self) -> Controller | None:
        if not 1 < len(self.a) <= 3 or abs(sum(self.a)) > _EXACT:
            return None
        b0, b2, alpha = self.b[0], (*self.b, 0.0)[2], (*self.a, 0.0)[2]
        if not 0 <= alpha < 1:
            return None
        ki = sum(self.b) / (1 - alpha)
        kp = (b0 - b2 - ki) / (1 - alpha)
        kd = (b2 - kp * alpha) / (1 - alpha)
        return Controller.of(kp, ki, kd, alpha if kd else 0.0)


def beside_integrator(den: ArrayLike) -> Array:
    """The denominator without its factor (z − 1). What rounding left over is dropped."""
    return np.asarray(np.cumsum(np.asarray(den, float))[:-1])


def integrates(den: ArrayLike) -> bool:
    """Whether a denominator has a root at 1, but for the rounding of its coefficients."""
    return bool(abs(np.sum(np.asarray(den))) < _INTEGRATOR * abs(beside_integrator(den).sum()))


def given_compensator(num: ArrayLike, den: ArrayLike) -> Compensator:
    """A user's coefficients, in falling powers of z. A PI or a PID is recognised as one.

    Raises InputError for those that no firmware could run, and for the two usual slips in copying
    coefficients that a firmware adds.
    """
    try:
        b, a = (np.array(part, float).ravel() for part in (num, den))
    except (TypeError, ValueError):
        raise _refusal("must be two lists of numbers: a numerator and a denominator.") from None
    if not (np.isfinite([*b, *a]).all() and b.any() and len(a) and a[0]):
        raise _refusal("needs a numerator and a denominator that are finite and not zero.")
    _check_convention(b, a)
    if len(b := np.trim_zeros(b, "f")) > len(a):
        raise _refusal(
            "would answer before its input. Its coefficients are in falling powers of z, so add "
            "zeros to the end of the denominator until it is as long as the numerator."
        )
    if len(a) > _HIGHEST_ORDER + 1:
        raise _refusal(f"has {len(a) - 1} poles, and at most {_HIGHEST_ORDER} are supported.")
    given = DirectForm.of(np.pad(b, (len(a) - len(b), 0)), a)
    pid = given.as_pid()
    return pid if pid and not pid.alpha else given


def _check_convention(b: Array, a: Array) -> None:
    """ST, Biricha and CMSIS add A1·u[k−1] + A2·u[k−2] + …, so their denominator is 1 −A1 −A2 …"""
    if integrates(a):
        return
    if len(a) < len(b) and integrates(meant := np.append(1, -a)):
        fault = "lacks its leading 1, and has the signs of terms that are added"
    elif len(a) < len(b) and integrates(meant := np.append(1, a)):
        fault = "lacks its leading 1"
    elif a[0] == 1 and integrates(meant := np.append(1, -a[1:])):
        fault = "has the signs of terms that are added"
    else:
        return
    raise _refusal(
        f"has no integrator as written: its denominator {fault}. Write the denominator as "
        f'"{" ".join(f"{x:.12g}" for x in meant)}".'
    )


def _refusal(fault: str) -> InputError:
    return InputError(f"The compensator {fault}", "bad-compensator")
