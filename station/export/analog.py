"""The controller in the terms of an analog compensator: seconds and hertz."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from station.engine.arrays import Array
from station.engine.structures.controller import Compensator, Controller
from station.engine.structures.direct_form import beside_integrator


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


def zeros(controller: Compensator, sample_time: float) -> list[Root]:
    return _roots(controller.num, sample_time)


def poles(controller: Compensator, sample_time: float) -> list[Root]:
    if not controller.integral_gain:
        return _roots(controller.den, sample_time)
    return [_root(1 + 0j, sample_time), *_roots(beside_integrator(controller.den), sample_time)]


def _roots(polynomial: Array, sample_time: float) -> list[Root]:
    upper = sorted((complex(z) for z in np.roots(polynomial) if z.imag >= 0), key=abs, reverse=True)
    return [_root(z, sample_time) for z in upper]


def _root(z: complex, sample_time: float) -> Root:
    if z.imag == 0 and z.real <= 0:
        return Root(z.real, 0.0, None, None, abs(z) > 1)
    s = cmath.log(z) / sample_time
    q = abs(s) / abs(2 * s.real) if z.imag and s.real else None
    return Root(z.real, z.imag, abs(s) / math.tau, q, s.real > 0)
