"""The H∞ norm as the norm of a Toeplitz matrix, and the published estimator of Ms."""

import math
import os
from functools import partial

import numpy as np

from cext import numerics
from station.engine.arrays import Array
from station.engine.lti.impulse import (
    Kernel,
    lagged_products,
    most_likely_prior,
    record_ends,
    regress,
)
from station.engine.lti.transfer import Basis

_LONG = 1400
"""From this many taps on, products by FFT are faster than direct ones."""
_SHARE = 8
"""The fewest candidates that are worth waking a thread for."""


def toeplitz_norm(taps: Array) -> float:
    """The paper's estimate of an H∞ norm: the largest singular value of a Toeplitz matrix.

    The matrix is lower triangular, with the impulse response `taps` as its first column. The value
    rises to the H∞ norm as the response gets longer.
    """
    n, scale = len(taps), float(np.abs(taps).sum())
    if n < _LONG or not 0 < scale < math.inf:
        return numerics.toeplitz_norm(taps)
    size = 1 << (2 * n - 1).bit_length()
    spectrum = np.fft.rfft(taps / scale, size)

    def gram_product(x: Array) -> Array:
        output = np.fft.irfft(spectrum * np.fft.rfft(x, size))[:n]
        return np.fft.irfft(spectrum.conj() * np.fft.rfft(output, size))[:n]

    # The worst input is close to a burst at the peak's frequency; the chirp adds all the others.
    k = np.arange(n)
    peak = 2 * np.pi * np.abs(spectrum).argmax() / size
    start = np.sin(np.pi * (k + 1) / (n + 1)) * np.cos(peak * k) + 0.01 * np.cos(k**2 / n * np.pi)
    return scale * math.sqrt(numerics.largest_eigenvalue(gram_product, start))


class ToeplitzEstimator:
    """Ms from the data alone: ζ = u + C·y into S gives u, so S's impulse response can be fitted.

    It reads low on noisy data, and passes unstable loops. ζ is linear in ρ, so the fit's normal
    equations are quadratic in ρ, and the samples are visited only once. The kernel's
    hyperparameters are found once, for `rho0`, and slowed down for the more careful loops that the
    search will visit. The results do not depend on `threads`.
    """

    def __init__(
        self,
        u: Array,
        y: Array,
        basis: Basis,
        rho0: Array,
        length: int = 100,
        kernel: Kernel = "tc",
        threads: int | None = None,
    ) -> None:
        from concurrent.futures import ThreadPoolExecutor  # slow to import, and seldom needed

        self._threads = threads or os.cpu_count() or 1
        self._pool = ThreadPoolExecutor(self._threads)
        parts = np.array([u, *(term.filter(y) for term in basis)])
        regression = regress(u + rho0 @ parts[1:], u, length)
        self._penalty = regression.penalty(most_likely_prior(regression, kernel).slowed())

        # The equations are Σᵢⱼ wᵢ·wⱼ·terms[i, j], with w = (1, ρ).
        terms = np.zeros((len(parts), len(parts), 4, length))
        for i, part in enumerate(parts):
            terms[i, :, 0] = [lagged_products(part, other, length) for other in parts]
            terms[i, 0, 1:3] = record_ends(part, length)
            terms[i, 0, 3] = terms[i, 0, 0]
        self._terms = terms

    def __call__(self, rho: Array) -> Array:
        """The estimate for each row of `rho`; NaN where the fit has no solution."""
        rho = np.atleast_2d(rho)
        w = np.column_stack([np.ones(len(rho)), rho])
        equations = np.tensordot(w[:, :, None] * w[:, None, :], self._terms)
        norms = partial(numerics.fir_norms, penalty=self._penalty)
        own, *others = np.array_split(equations, max(1, min(self._threads, len(rho) // _SHARE)))
        pending = self._pool.map(norms, others)
        return np.concatenate([norms(own), *pending])
