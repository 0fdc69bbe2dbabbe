"""Virtual reference feedback tuning (Campi, Lecchini and Savaresi), and its variants.

Throughout, u and y are deviations from the operating point, and:

instrument
    A second y with noise of its own: another period of the same excitation, or a model's output.
    It removes the bias that noise in y gives to least squares.
whiten
    Whether the filter L divides by the spectrum of u, as it should unless u is white.
weight
    The spectral factor of the reference or the disturbance that matters; white if absent.
at_rest
    Whether the record starts at rest. If not, the filters' start-up is left out of the cost.
omega
    If given, the signals are not samples but lines at these radians a sample, each as a real part
    and an imaginary part. By Parseval's theorem the cost is the same sum. Lines are not whitened.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import DesignError, InputError
from station.engine.lti.transfer import Basis, TransferFunction, combine, lfilter

_WHITENING_ORDER = 20
"""Enough to flatten a PRBS that is held for several periods, or a loop's colouring."""
_FLEXIBLE_ROUNDS = 500
"""A safeguard. The rounds end as soon as the numerator stops moving."""


@dataclass(frozen=True, eq=False)
class Quadratic:
    """J(ρ) = minimum + (ρ − minimiser)ᵀ·curvature·(ρ − minimiser): a cost with no samples left."""

    curvature: Array
    minimiser: Array
    minimum: float

    def __call__(self, rho: Array) -> Array:
        """The cost of each row of `rho`."""
        offset = rho - self.minimiser
        return np.asarray(self.minimum + np.vecdot(offset @ self.curvature, offset))

    @property
    def has_one_minimum(self) -> bool:
        """False if some direction leaves the cost the same, but for rounding."""
        scale = np.diag(self.curvature) ** -0.5
        return bool(np.linalg.eigvalsh(self.curvature * scale * scale[:, None])[0] > 1e-13)

    def __add__(self, other: Quadratic) -> Quadratic:
        curvature = self.curvature + other.curvature
        pull = self.curvature @ self.minimiser + other.curvature @ other.minimiser
        minimiser = _solve(curvature, pull)
        return Quadratic(curvature, minimiser, float(self(minimiser) + other(minimiser)))

    def __mul__(self, factor: float) -> Quadratic:
        return Quadratic(factor * self.curvature, self.minimiser, factor * self.minimum)


def vrft(
    u: Array,
    y: Array,
    td: TransferFunction,
    basis: Basis,
    *,
    instrument: Array | None = None,
    whiten: bool = True,
    weight: TransferFunction | None = None,
    at_rest: bool = False,
    omega: Array | None = None,
) -> Quadratic:
    """The paper's step 1: the cost J(ρ), the mean square of L·(u − C(ρ)·(Td⁻¹ − 1)·y).

    C(ρ) is Σ ρᵢ·basis[i], `td` is the wanted closed loop, and |L|² = |Td|²·|1 − Td|²·Φr/Φu. The
    result's `minimiser` holds the gains.

    Td⁻¹ is cancelled against L, so Td may have zeros outside the unit circle.
    """
    sensitivity = 1 - td
    signals = _filtered(sensitivity, _prefiltered(u, y, instrument, whiten, weight, omega), omega)
    target, errors = _filtered(td, signals[0], omega), _filtered(sensitivity, signals[1:], omega)
    start = 0 if at_rest else _start_up(td, len(u), omega)
    return _least_squares(target, _through(basis, errors, omega), start)


def vdft(
    u: Array,
    y: Array,
    qd: TransferFunction,
    basis: Basis,
    *,
    instrument: Array | None = None,
    whiten: bool = True,
    weight: TransferFunction | None = None,
    omega: Array | None = None,
) -> Quadratic:
    """Virtual disturbance feedback tuning: the mean square of Qd·(u + C(ρ)·y) − y.

    Qd is the wanted response of the output to a disturbance at the plant's input.
    """
    signals = _prefiltered(u, y, instrument, whiten, weight, omega)
    responses = _filtered(qd, signals, omega)
    target, regressors = signals[1] - responses[0], _through(basis, responses[1:], omega)
    return _least_squares(target, regressors, _start_up(qd, len(u), omega))


def flexible_vrft(
    u: Array,
    y: Array,
    td: TransferFunction,
    basis: Basis,
    *,
    instrument: Array | None = None,
    whiten: bool = True,
    move_pole: bool = True,
    omega: Array | None = None,
) -> tuple[TransferFunction, Quadratic]:
    """VRFT with the flexible criterion: the adapted Td, and the cost J(ρ) for it.

    It solves in turn for ρ and for Td's numerator, which finds the plant's unstable zero.

    Td must have the plant's delay, and keeps its unit gain.

    With `move_pole`, a Td of two real poles and an unstable zero lets its
    faster pole follow the zero, to where the ideal controller of a second-order plant is a PID.
    """
    if len(td.den) < 3:
        raise InputError(
            "A flexible reference model needs two poles and a zero to adapt, such as "
            '"-21 21.21 / 1 -1 0.21".',
            "bad-reference-model",
        )
    start = td
    white_u, white_y, *others = signals = _prefiltered(u, y, instrument, whiten, None, omega)
    white_instrument = others[0] if others else None
    for _ in range(_FLEXIBLE_ROUNDS):
        rho = vrft(
            white_u, white_y, td, basis, instrument=white_instrument, whiten=False, omega=omega
        ).minimiser
        previous, num = td, _best_numerator(signals, td, combine(basis, rho), omega)
        td = TransferFunction(num, _pid_denominator(num, start) if move_pole else start.den)
        td /= td.dc_gain
        if np.abs(td.b - previous.b).max() < 1e-6 * np.abs(td.b).max():
            break
    return td, vrft(u, y, td, basis, instrument=instrument, whiten=whiten, omega=omega)


def whitening_filter(u: Array) -> Array:
    """The FIR that makes u white: its linear predictor's error, by the Yule-Walker equations."""
    lags = np.arange(min(_WHITENING_ORDER, len(u) // 10) + 1)
    correlation = np.array([u[lag:] @ u[: len(u) - lag] for lag in lags])
    correlation[0] *= 1 + 1e-4  # a floor, so that bands with no excitation are not all noise
    predictor = _solve(correlation[np.abs(lags[:-1, None] - lags[:-1])], correlation[1:])
    return np.append(1.0, -predictor)


def _best_numerator(
    signals: Array, td: TransferFunction, controller: TransferFunction, omega: Array | None
) -> Array:
    """Least squares on (1 − Td)·(Td(η)·(u + C·y) − C·y), with Td(η) = Td + (z − 1)·η(z)/den."""
    filtered = _filtered(1 - td, signals, omega)
    control = _filtered(controller, filtered[1:], omega)
    zeta = filtered[0] + control
    directions = [np.convolve([1, -1], row) for row in np.eye(max(len(td.num) - 1, 1))]
    regressors = _through([TransferFunction(row, td.den) for row in directions], zeta, omega)
    target = control[0] - _filtered(td, zeta[0], omega)
    fit = _least_squares(target, regressors, _start_up(td, len(target), omega))
    return np.asarray(np.polyadd(td.num, fit.minimiser @ directions), float)


def _pid_denominator(num: Array, start: TransferFunction) -> Array:
    """With the faster pole moved so that 1 − Td has its zeros at 0 and 1, a PID's poles."""
    two_real_poles = len(start.poles) == 2 and np.abs(start.poles.imag).max() < 1e-6
    if not two_real_poles or len(num) != 2 or (zero := -num[1] / num[0]) <= 1:
        return start.den
    pole = start.poles.real.max()
    return np.asarray(np.poly([pole, zero * (1 - pole) / (zero - pole)]), float)


def _prefiltered(
    u: Array,
    y: Array,
    instrument: Array | None,
    whiten: bool,
    weight: TransferFunction | None,
    omega: Array | None,
) -> Array:
    """Rows of u, y and any instrument, through √(Φr/Φu)."""
    signals = np.array([u, y] if instrument is None else [u, y, instrument], float)
    if whiten and omega is None:
        signals = lfilter(whitening_filter(signals[0]), [1.0], signals)
    return signals if weight is None else _filtered(weight, signals, omega)


def _filtered(system: TransferFunction, signals: Array, omega: Array | None) -> Array:
    if omega is None:
        return system.filter(signals)
    return np.asarray((system.response(omega) * signals.view(complex)).view(float))


def _through(basis: Basis, signals: Array, omega: Array | None) -> Array:
    """Indexed by signal, term of the basis, and time."""
    return np.stack([_filtered(term, signals, omega) for term in basis], axis=1)


def _start_up(model: TransferFunction, samples: int, omega: Array | None) -> int:
    """How long the filters remember the unknown past, but at most a quarter of the record."""
    if omega is not None:
        return 0
    slowest = float(np.abs(model.poles).max(initial=0))
    memory = _WHITENING_ORDER + 2 * len(model.den) + 12 / max(1 - slowest, 1e-9)
    return min(math.ceil(memory), samples // 4)


def _least_squares(target: Array, regressors: Array, start: int) -> Quadratic:
    """The mean square of target − ρᵀ·regressors[0], with regressors[-1] as its instruments."""
    target, phi, instruments = target[start:], regressors[0, :, start:], regressors[-1, :, start:]
    cross = instruments @ phi.T
    rho = _solve(cross, instruments @ target)
    # Noise does not correlate with the instruments, so these products leave it out of the cost.
    curvature = (cross + cross.T) / 2
    if not _is_positive_definite(curvature):
        curvature = cross.T @ np.linalg.pinv(instruments @ instruments.T) @ cross
    minimum = max(float((target - rho @ phi) @ (target - rho @ instruments)), 0.0)
    return Quadratic(curvature / len(target), rho, minimum / len(target))


def _is_positive_definite(matrix: Array) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _solve(matrix: Array, right: Array) -> Array:
    try:
        solution = np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        solution = np.full(len(right), np.nan)
    if not np.isfinite(solution).all():
        raise DesignError(
            "The data does not determine the controller's parameters. Check that the input varies "
            "and is finite, and that no two terms of the controller are alike.",
            "no-excitation",
        )
    return np.asarray(solution, float)
