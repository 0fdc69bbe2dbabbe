"""The 2p2z and the 3p3z: a PID with no derivative pole, in series with further poles and a zero.

    C(z) = (kp + ki/Δ + kd·Δ) · (1 − p1)/(1 − p1/z) · (1 − p2)/(1 − p2/z) · (1 − β/z)/(1 − β)

with Δ = 1 − 1/z. Candidates are (kp, ki, kd, p1) and (kp, ki, kd, p1, p2, β). The PID's two zeros
are real or complex, and a cubic always has one real root, so no minimum-phase 3p3z is left out.
"""

import numpy as np

from station.engine.arrays import Array
from station.engine.lti.population import Controllers
from station.engine.lti.transfer import Basis, TransferFunction
from station.engine.structures.controller import Compensator, pid_basis
from station.engine.structures.direct_form import DirectForm, beside_integrator
from station.engine.structures.pid import pid_polynomials
from station.engine.structures.structure import GAINS, Shape, Structure

_POLE = -0.5, 0.98
"""A negative pole gives phase lead, but triples the gain at half the control rate at −0.5."""
_ZERO = -1.0, 0.9
"""Tustin's method, which most 3p3z designs come from, puts this zero at −1."""
_SHAPE_STEP = 0.3
"""As large a step for a pole or a zero as a factor of e is for a gain."""


class _Series(Structure):
    def basis(self, shape: Shape) -> Basis:
        lag = self.polynomials(self.candidates(np.eye(1, GAINS), shape))
        return [term * TransferFunction(lag.b[0], lag.a[0]) for term in pid_basis("pid")]

    def polynomials(self, candidates: Array) -> Controllers:
        poles, zeros = np.split(candidates[:, GAINS:].T, [2])
        b, a = pid_polynomials(candidates[:, :GAINS]).b, np.array([[1.0, -1.0]])
        for pole in poles[:, :, None]:
            b, a = b * (1 - pole), _with_root(a, pole)
        for zero in zeros[:, :, None]:
            b = _with_root(b, zero) / (1 - zero)
        return Controllers(b, a)

    def compensator(self, candidate: Array) -> Compensator:
        alone = self.polynomials(candidate[None])
        return DirectForm.of(alone.b[0], alone.a[0], self.name)

    def candidate(self, compensator: Compensator) -> Array:
        # A board gives back shorter polynomials where a PI or a PID can express them.
        cancelled = 0, 2 + len(self.shape_ranges[:2]) - len(compensator.den)
        num, den = np.pad(compensator.num, cancelled), np.pad(compensator.den, cancelled)
        poles = np.roots(beside_integrator(den)).real
        roots, zeros = np.roots(num), []
        if len(roots) > 2:
            zeros = [roots.real[roots.imag == 0].min()]
            num = np.polydiv(num, [1, -zeros[0]])[0] * (1 - zeros[0])
        b0, _, kd = num / np.prod(1 - poles)
        ki = compensator.integral_gain
        return np.array([b0 - ki - kd, ki, kd, *poles, *zeros])

    def scattered(self, candidates: Array, steps: Array) -> Array:
        moved = candidates + _SHAPE_STEP * steps
        return np.hstack([super().scattered(candidates, steps)[:, :GAINS], moved[:, GAINS:]])


def _with_root(polynomials: Array, roots: Array) -> Array:
    """Each row times (1 − root/z)."""
    nothing = np.zeros((len(polynomials), 1))
    return np.asarray(np.hstack([polynomials, nothing]) - roots * np.hstack([nothing, polynomials]))


# The first shapes are a plain PID, and one with a pole for an ESR zero or for noise.
TWO_POLES = _Series("2p2z", 3, (_POLE,), ((0.0,), (0.6,)))
THREE_POLES = _Series("3p3z", 3, (_POLE, _POLE, _ZERO), ((0.0, 0.0, 0.0), (0.6, -0.2, -0.5)))
