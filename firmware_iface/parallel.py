"""A compensator in the parallel form that the firmware library computes."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from firmware_iface.protocol import UnrepresentableError
from firmware_iface.values import Gains, Polynomials

_INTEGRATOR = (1.0, -1.0)
_NEAR_ONE = 1e-4  # coefficients typed to six digits move an integrator's pole by less


class Parallel(NamedTuple):
    """C = kp + ki/(1 − q) + (1 − q)(kd + kd2·q)/(1 − α·q − α2·q²), where q is 1/z."""

    kp: float
    ki: float
    kd: float
    alpha: float
    kd2: float = 0.0
    alpha2: float = 0.0

    @classmethod
    def of(cls, compensator: Polynomials) -> Self:
        """By partial fractions. An UnrepresentableError if it has no such form."""
        num, filter_den = without_integrator(compensator)
        size = max(len(num) - 1, len(filter_den), 1)
        num, filter_den = _padded(num, size + 1), _padded(filter_den, size + 1)
        ki = num.sum() / filter_den.sum()
        rest = np.cumsum(num - ki * filter_den)[:-1]  # a running sum divides by 1 − q
        kp = rest.sum() / filter_den.sum()
        kd, kd2 = _padded(np.cumsum(rest - kp * filter_den[:-1])[:-1], 2)
        alpha, alpha2 = -_padded(filter_den[1:-1], 2)
        return cls(*(float(each) + 0.0 for each in (kp, ki, kd, alpha, kd2, alpha2)))

    @property
    def is_pid(self) -> bool:
        return 0 <= self.alpha < 1 and not (self.kd2 or self.alpha2)

    def as_gains(self) -> Gains:
        return Gains(self.kp, self.ki, self.kd / (1 - self.alpha), self.alpha)

    def as_polynomials(self) -> Polynomials:
        filter_den = np.array([1, -self.alpha, -self.alpha2])
        den = np.convolve(_INTEGRATOR, filter_den)
        derivative = np.convolve(np.convolve(_INTEGRATOR, _INTEGRATOR), [self.kd, self.kd2])
        num = self.kp * den + self.ki * _padded(filter_den, 4) + derivative
        size = 4 if self.kd2 or self.alpha2 else 3 if self.kd or self.alpha else 2
        return Polynomials(tuple(num[:size].tolist()), tuple((den[:size] + 0.0).tolist()))

    def scaled(self, factor: float) -> Self:
        gains = {name: factor * getattr(self, name) for name in ("kp", "ki", "kd", "kd2")}
        return self._replace(**gains)


def without_integrator(compensator: Polynomials) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """B and A of C = B(q) / ((1 − q)·A(q)), in rising powers of q = 1/z, with A[0] = 1.

    Raises
    ------
    UnrepresentableError
        Unless C is causal, and an integrator with at most two more poles, which are stable.
    """
    num, den = (np.trim_zeros(np.array(p, float), "f") for p in (compensator.num, compensator.den))
    if not (np.isfinite(num).all() and np.isfinite(den).all() and 0 < len(num) <= len(den)):
        raise UnrepresentableError(
            "a compensator needs finite coefficients, and no more zeros than poles"
        )
    num = np.trim_zeros(np.pad(num, (len(den) - len(num), 0)), "b") / den[0]
    den = np.trim_zeros(den, "b") / den[0]
    if max(len(num), len(den)) > 4:
        raise UnrepresentableError("a compensator may have three poles and three zeros at most")
    poles = sorted(np.roots(den), key=lambda pole: abs(pole - 1))
    if not poles or abs(poles[0] - 1) > _NEAR_ONE:
        raise UnrepresentableError("a compensator needs an integrator, which is a pole at z = 1")
    if any(abs(pole) >= 1 for pole in poles[1:]):
        raise UnrepresentableError("a compensator's poles, but for its integrator, must be stable")
    return num, np.atleast_1d(np.poly(poles[1:]).real)


def _padded(coefficients: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    return np.pad(coefficients, (0, size - len(coefficients)))
