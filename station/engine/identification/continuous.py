"""Whether a sweep holds the delay of its digital loop, or may be that of the power stage alone.

A sampled model cannot tell: it mimics an advance with zeros. So continuous models, which are as
simple as the circuit is, are fitted behind each kind of delay.
"""

import math

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.identification.rational import Rational, fit_rows
from station.engine.identification.spectra import Spectra

USUAL_DELAY = 1.5
"""Periods: one to compute the duty, and half of one for the hold."""
_SHORT = (0, 0, 0), (0, 0.25, 0.5), (0.5, 0.5, 0.5)
"""The least delay, the first to try and the most, in periods: no digital loop has these."""
_DIGITAL = (0.75, 1.2, math.inf), (0.75, 2.5, math.inf)
"""The hold gives 0.5, and converting and computing take a quarter of a period at least."""
_SIZES = [(p, z) for p in range(1, 8) for z in range(max(p - 4, 0), min(p, 6) + 1)]
"""Poles and zeros: from a stage in discontinuous conduction to a SEPIC with ESR and filters."""
_CLEAR = 7
"""In BIC: odds of 30 to 1. More would add a delay to more sweeps that hold their own."""
_FAST_ZERO = 1.0
"""Radians a sample. Pairs of right-half-plane zeros come from slower resonances than this."""


def holds_its_delay(points: Spectra) -> bool:
    """Whether a digital loop's delay explains the points clearly better than any circuit alone.

    `points.omega` is in radians a sample.
    """
    hold = np.sinc(points.omega / math.tau).astype(complex)  # the gain of the PWM's hold
    factors = np.array([hold**0, hold**0, hold, *(hold**k for k in (0, 0, 1, 1))])
    scores = _scores(points, factors, np.array([*_SHORT, *_DIGITAL, *_DIGITAL]))
    return bool(scores[len(_SHORT) :].min() < scores[: len(_SHORT)].min() - _CLEAR)


def _scores(points: Spectra, factors: ComplexArray, delays: Array) -> Array:
    """For each row, the least BIC of any circuit. A misfit that all share counts as noise."""
    fits: list[list[Rational]] = []
    for size in _SIZES:  # each starts from the best fit so far
        start = min((x for row in fits for x in row), key=lambda x: x.chi_square, default=None)
        fits.append(fit_rows(points, factors, delays, size, start))
    misfits = np.array([[x.chi_square if _is_circuit(x) else np.inf for x in row] for row in fits])
    misfits /= max(1, misfits.min() / (2 * len(points.omega)))
    return np.asarray((misfits + points.penalty * np.sum(_SIZES, axis=1)[:, None]).min(axis=0))


def _is_circuit(model: Rational) -> bool:
    """A power stage has one fast right-half-plane zero at most. More only mimic a delay."""
    zeros = model.zeros
    return bool(np.sum((zeros.real > 0) & (np.abs(zeros) > _FAST_ZERO)) <= 1)
