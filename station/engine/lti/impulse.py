"""The regularised impulse response of Chen, Ohlsson and Ljung.

The taps g have a Gaussian prior whose covariance, the kernel, says that they decay and are smooth.
Its hyperparameters maximise the marginal likelihood of the data. Every kernel here has a
tridiagonal inverse P, so the estimate solves (ΦᵀΦ + P)·g = Φᵀy.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cext import numerics
from station.engine.arrays import Array
from station.engine.errors import DesignError
from station.engine.simplex import nelder_mead

Kernel = Literal["tc", "dc", "di"]

_NEGLIGIBLE = 1e-6
"""A tap is held at zero once the data could move it by no more than this share."""


@dataclass(frozen=True)
class Prior:
    """cov(gᵢ, gⱼ) = σ²·scale·decay^((i+j)/2)·correlation^|i−j|, with σ² the noise variance.

    That is the DC kernel. In TC the correlation is √decay, and in DI it is 0.
    """

    scale: float
    decay: float
    correlation: float

    def slowed(self) -> "Prior":
        """For a response that lasts twice as long."""
        return Prior(self.scale, math.sqrt(self.decay), math.sqrt(self.correlation))

    def penalty(self, length: int) -> Array:
        """The diagonal and the off-diagonal of P, the inverse of the kernel, for `length` taps."""
        rho = self.correlation
        weight = self.decay ** -np.arange(length) / (self.scale * (1 - rho**2))
        bands = np.outer([1 + rho**2, -rho / math.sqrt(self.decay)], weight)
        bands[0, 0] -= rho**2 * weight[0]
        bands[0, -1] -= rho**2 * weight[-1]
        return bands

    def log_determinant(self, length: int) -> float:
        """The logarithm of the determinant of the kernel, P⁻¹, for `length` taps."""
        step = length / 2 * math.log(self.decay) + math.log(1 - self.correlation**2)
        return length * math.log(self.scale) + (length - 1) * step

    def reach(self, length: int, input_energy: float) -> int:
        """How many of `length` taps the prior leaves free."""
        free = math.log(_NEGLIGIBLE / (self.scale * input_energy * length)) / math.log(self.decay)
        return min(length, max(1, math.ceil(free)))


@dataclass(frozen=True, eq=False)
class Regression:
    """All that a FIR's least squares y ≈ Φ·g needs of the samples."""

    equations: Array
    """Four rows: the first row of ΦᵀΦ, then the two ends of the input, then Φᵀy."""
    output_energy: float
    rows: int

    @property
    def length(self) -> int:
        return len(self.equations[0])

    def gram(self) -> Array:
        """ΦᵀΦ. Along a diagonal, one product enters at the record's head and one leaves."""
        first_row, head, tail, _ = self.equations
        gram: Array = np.outer(head, head) - np.outer(tail, tail)
        gram[1:, 1:] = gram[:-1, :-1]
        gram[0] = gram[:, 0] = first_row
        for i in range(1, self.length):
            gram[i, 1:] += gram[i - 1, :-1]
        return gram

    def penalty(self, prior: Prior) -> Array:
        """The prior's P as `Prior.penalty` gives it, for the taps that the prior leaves free."""
        return prior.penalty(prior.reach(self.length, self.equations[0, 0]))

    def solve(self, prior: Prior) -> tuple[Array, float, float]:
        """The taps left free, the noise variance, and −2·log of the marginal likelihood."""
        taps, explained, log_determinant = numerics.solve_fir(self.equations, self.penalty(prior))
        # Noise-free data leaves only rounding, which may have either sign.
        variance = max(self.output_energy - explained, 1e-12 * self.output_energy) / self.rows
        deviance = self.rows * math.log(variance) + log_determinant
        return taps, variance, deviance + prior.log_determinant(len(taps))


@dataclass(frozen=True, eq=False)
class ImpulseResponse:
    taps: Array
    noise_variance: float
    prior: Prior
    regression: Regression

    def covariance(self) -> Array:
        """The posterior covariance of the taps, σ²·(ΦᵀΦ + P)⁻¹, for white noise."""
        diagonal, off_diagonal = self.regression.penalty(self.prior)
        n, delay = len(diagonal), len(self.taps) - self.regression.length
        precision = self.regression.gram()[:n, :n] + np.diag(diagonal)
        precision += np.diag(off_diagonal[:-1], 1) + np.diag(off_diagonal[:-1], -1)
        balance = np.outer(*2 * [np.diag(precision) ** -0.5])
        covariance = self.noise_variance * balance * np.linalg.inv(balance * precision)
        return np.pad(covariance, (delay, self.regression.length - n))


def impulse_response(
    u: Array,
    y: Array,
    length: int,
    kernel: Kernel = "tc",
    *,
    delay: int = 0,
    prior: Prior | None = None,
) -> ImpulseResponse:
    """Estimates `length` taps from u to y, of which the first `delay` are zero.

    u and y are deviations from the operating point; they need not start at rest. A given `prior`
    saves the search for one.
    """
    regression = regress(u[: len(u) - delay], y[delay:], length - delay)
    prior = prior or most_likely_prior(regression, kernel)
    taps, variance, _ = regression.solve(prior)
    taps = np.pad(taps, (delay, regression.length - len(taps)))
    return ImpulseResponse(taps, variance, prior, regression)


def is_non_minimum_phase(estimate: ImpulseResponse) -> bool:
    """Whether the step response, when it first stands clear of its noise, goes the wrong way."""
    step = np.cumsum(estimate.taps)
    variance = np.diag(estimate.covariance().cumsum(axis=0).cumsum(axis=1))
    clear = step[step**2 > 3**2 * variance + (1e-4 * step[-1]) ** 2]
    return bool(len(clear) and clear[0] * step[-1] < 0)


def lagged_products(x: Array, z: Array, length: int) -> Array:
    """Σₜ x[t−i]·z[t] for each lag i below `length`, over the t at which all of them exist."""
    return np.correlate(x, z[length - 1 :])[::-1]


def record_ends(x: Array, length: int) -> Array:
    """The samples that enter and leave ΦᵀΦ from one lag to the next: x's head and its tail."""
    return np.array([np.append(x[: length - 1][::-1], 0.0), x[::-1][:length]])


def regress(u: Array, y: Array, length: int) -> Regression:
    """The normal equations of an FIR of `length` taps from u to y.

    Outputs that depend on inputs from before the record are left out.
    """
    if not 0 < length < len(u):
        raise DesignError(
            f"{len(u)} samples are too few for an impulse response of {length}. Capture more.",
            "too-few-samples",
        )
    used = y[length - 1 :]
    products = lagged_products(u, u, length), lagged_products(u, y, length)
    equations = np.vstack([products[0], record_ends(u, length), products[1]])
    energy = float(used @ used)
    if not 0 < energy * equations[0, 0] < math.inf:
        raise DesignError(
            "An impulse response needs an input and an output that vary, and are finite. "
            "Check the columns, and that the excitation was on.",
            "no-excitation",
        )
    return Regression(equations, energy, len(used))


def most_likely_prior(regression: Regression, kernel: Kernel) -> Prior:
    """The kernel's hyperparameters of highest marginal likelihood, by Nelder-Mead.

    It searches the logarithms of the scale, the decay's time constant and the correlation's.
    """
    input_power = float(regression.equations[0, 0]) / regression.rows
    memory = max(regression.length / 10, 1)

    def prior(x: Array) -> Prior:
        scale, decay_time, correlation_time = np.exp(np.clip(np.resize(x, 3), -25, 25))
        decay = math.exp(-1 / min(max(memory * decay_time, 0.1), 1e6))
        correlation = {
            "tc": math.sqrt(decay),
            "dc": math.exp(-1 / min(2 * memory * correlation_time, 1e6)),
            "di": 0.0,
        }[kernel]
        return Prior(100 * float(scale) / (input_power * memory), decay, correlation)

    start = np.zeros(3 if kernel == "dc" else 2)
    return prior(nelder_mead(lambda x: regression.solve(prior(x))[2], start, tolerance=0.2))
