"""The PI and the PID in parallel form. Candidates are (kp, ki, kd, α)."""

import numpy as np
from numpy.typing import ArrayLike

from station.engine.arrays import Array
from station.engine.lti.population import Controllers
from station.engine.lti.transfer import Basis
from station.engine.structures.controller import Compensator, Controller, pid_basis
from station.engine.structures.structure import GAINS, Shape, Structure


class _Parallel(Structure):
    def basis(self, shape: Shape) -> Basis:
        return pid_basis(self.name, shape[0])

    def polynomials(self, candidates: Array) -> Controllers:
        return pid_polynomials(candidates[:, :GAINS], candidates[:, GAINS])

    def compensator(self, candidate: Array) -> Compensator:
        return Controller(self.name, *(candidate + 0.0).tolist())

    def candidate(self, compensator: Compensator) -> Array:
        return np.array([compensator.kp, compensator.ki, compensator.kd, compensator.alpha], float)


def pid_polynomials(gains: ArrayLike, alpha: float | Array = 0.0) -> Controllers:
    """Numerators and denominators of PIDs, from rows of (kp, ki) or (kp, ki, kd).

    `alpha` is the derivative's pole, for all of them or for each.
    """
    kp, ki, *derivative = np.atleast_2d(np.asarray(gains, float)).T
    kd = derivative[0] * (1 - alpha) if derivative else 0.0
    b, a = np.empty((2, len(kp), 3))
    b[:, 0], a[:, 0] = kp + ki + kd, 1
    b[:, 1], a[:, 1] = -kp - alpha * (kp + ki) - 2 * kd, -1 - alpha
    b[:, 2], a[:, 2] = alpha * kp + kd, alpha
    return Controllers(b, a)


PI = _Parallel("pi", 2, ((0, 0),), ((0.0,),))
PID = _Parallel("pid", 3, ((0, 0),), ((0.0,),))
# Above 0, since the search scatters α by factors; and below the plant's own slow poles.
PIDF = _Parallel("pidf", 3, ((0.01, 0.98),), ((0.01,), (0.3,), (0.6,), (0.85,)))
