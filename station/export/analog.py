"""The controller in the terms of an analog compensator: seconds and hertz."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from station.engine.controller import Controller


@dataclass(frozen=True)
class ContinuousGains:
    """C(s) = kp + ki/s + kd·s/(1 + tf·s), which s = (z − 1)/(T·z) turns into C(z) exactly."""

    kp: float
    ki: float
    kd: float
    tf: float
    ti: float | None
    td: float | None
    """`ti` and `td` are of the form kp·(1 + 1/(ti·s) + td·s/(1 + tf·s)), which needs a kp."""


@dataclass(frozen=True)
class Root:
    """A real root, or a complex pair by its upper half."""

    real: float
    imaginary: float
    frequency: float | None
    """|ln z|/(2πT) in Hz. A root at z ≤ 0 has no analog counterpart."""
    q: float | None
    """Of a pair."""
    right_half_plane: bool


def continuous_gains(controller: Controller, sample_time: float) -> ContinuousGains:
    kp, ki, kd = controller.kp, controller.ki / sample_time, controller.kd * sample_time
    tf = sample_time * controller.alpha / (1 - controller.alpha)
    return ContinuousGains(kp, ki, kd, tf, kp / ki if kp and ki else None, kd / kp if kp else None)


def zeros(controller: Controller, sample_time: float) -> list[Root]:
    roots = np.roots(controller.num)
    upper = sorted((complex(z) for z in roots if z.imag >= 0), key=abs, reverse=True)
    return [_root(z, sample_time) for z in upper]


def poles(controller: Controller, sample_time: float) -> list[Root]:
    terms = (1.0, controller.ki), (controller.alpha, controller.kd)
    return [_root(complex(z), sample_time) for z, gain in terms if gain]


def _root(z: complex, sample_time: float) -> Root:
    if z.imag == 0 and z.real <= 0:
        return Root(z.real, 0.0, None, None, abs(z) > 1)
    s = cmath.log(z) / sample_time
    q = abs(s) / abs(2 * s.real) if z.imag and s.real else None
    return Root(z.real, z.imag, abs(s) / math.tau, q, s.real > 0)
