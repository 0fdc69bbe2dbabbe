"""The choice of order and delay, by BIC, on a few hundred bands in place of every line."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, with_roots
from station.engine.identification.fitting import (
    DELAY_PENALTY,
    HIGHEST_ORDER,
    Fit,
    ModelOrder,
    fit,
    relocate,
)
from station.engine.identification.modes import Modes
from station.engine.identification.spectra import Spectra, squared

_MOST_ZEROS_BEYOND_POLES = 5
"""Enough to stand for a fractional delay, or a short average in the firmware."""
LONGEST_DELAY = 64
"""Periods. It bounds the search, far above the few that a digital loop has."""
TOLERANCE = 0.01
"""No band counts as known better than this share, so a detail that no loop feels buys no poles."""


class Misfit(NamedTuple):
    """The mean error of a model over windows of neighbouring bands."""

    low: Array
    """Where each window begins, in radians a sample."""
    high: Array
    size: Array
    """|Ĝ − G|."""
    score: Array
    """Its square over its variance: about 1 where the model is right."""


def tolerant(spectra: Spectra, variance: Array, gain: Array) -> Spectra:
    """The spectra with the noise's `variance` plus that of the tolerance. `gain` is |G|²."""
    floor = TOLERANCE**2 * spectra.spread(spectra.band_sums(gain * spectra.power))
    return replace(spectra, variance=variance + floor)


def condense(fitted: Fit) -> Spectra:
    """The empirical response in each band. It adds the residual to the model, so no peak blurs."""
    full = fitted.spectra
    if not len(full.ends):  # a sweep's points are bands already
        return full
    weights = full.power / full.variance
    information = full.band_sums(weights)
    omega = full.band_sums(weights * full.omega) / information
    error = full.band_sums(full.u.conj() * fitted.residual / full.variance) / information
    freedom = full.band_sums(weights * fitted.freedom) / information
    response = fitted.response(np.exp(-1j * omega)) + error / freedom
    variance = 1 / full.band_sums(full.excitation / full.variance) / freedom
    bands = replace(
        Spectra.of_response(omega, response, variance, full.samples), stable=full.stable
    )
    # Where u is mostly its own two ends, response and transient can stand in for each other.
    if (full.excitation < full.power / 2).any():
        ends = full.band_sums(full.u.conj() / full.variance) / information
        return replace(bands, ends=ends[None])
    return bands


def select(bands: Spectra, start: ModelOrder, least_delay: int) -> list[Fit]:
    """Fits of neighbouring orders and delays, from `start` on while BIC falls. The best first."""
    best = fit(bands, start)
    tried, modes = {start.size: best}, Modes(bands)
    while True:
        for structure in _neighbours(best, modes, least_delay):
            if structure.size in tried or not _is_allowed(structure, least_delay):
                continue
            if structure.order != best.structure.order:
                structure = relocate(bands, structure, 2)
            candidate = tried[structure.size] = fit(bands, structure, 8)
            if candidate.bic < best.bic:
                best = fit(bands, candidate.structure)
                tried[structure.size] = best
                break
        else:
            return sorted(tried.values(), key=lambda candidate: candidate.bic)


def misfit(fitted: Fit) -> Misfit:
    """The mean error of a fit to bands, and its significance, over 1, 2, 4 … 64 of them."""
    bands = fitted.spectra
    widths = [width for width in 2 ** np.arange(7) if width <= len(bands.omega)]
    first = np.concatenate([np.arange(len(bands.omega) - width + 1) for width in widths])
    end = np.concatenate([np.arange(width, len(bands.omega) + 1) for width in widths])
    errors = np.append(0, np.cumsum(fitted.residual / bands.variance))
    informations = np.append(0, np.cumsum(1 / bands.variance))
    information = informations[end] - informations[first] + 1e-12 * informations[end]
    mean = (errors[end] - errors[first]) / information
    edges = np.concatenate([[0], (bands.omega[1:] + bands.omega[:-1]) / 2, [np.pi]])
    return Misfit(edges[first], edges[end], np.abs(mean), squared(mean) * information)


def _neighbours(fitted: Fit, modes: Modes, least_delay: int) -> Iterator[ModelOrder]:
    """Those that are likeliest to win come first."""
    delay, terms, a = fitted.structure
    resonance, odds = modes.likeliest(fitted)
    windows = misfit(fitted)
    corner = windows.high[windows.score.argmax()]
    richer = [
        ModelOrder(delay, terms + 2, np.convolve(a, resonance)),
        ModelOrder(delay, terms + 1, np.convolve(a, [1, -np.exp(-corner)])),
    ]
    if odds > 5:
        yield richer[0]
    yield ModelOrder(_likeliest_delay(fitted, least_delay), len(a) - 1, a)
    for later, more in (1, -1), (0, -1), (-1, 1), (0, 1), (1, 0), (-1, 0):
        yield ModelOrder(delay + later, terms + more, a)
    yield from richer
    yield from _without_a_mode(fitted)


def _likeliest_delay(fitted: Fit, least_delay: int) -> int:
    """For the same poles, and as many terms as a sampled continuous plant has."""
    bands, a = fitted.spectra, fitted.structure.a
    weight = bands.variance**-0.5
    terms = np.vander(1 - bands.lag, len(a) - 1).T * weight / np.polyval(a[::-1], bands.lag)
    terms /= np.linalg.norm(terms, axis=1, keepdims=True)
    advances = np.vander(bands.lag.conj(), min(LONGEST_DELAY, bands.samples // 16), True)
    products = ((terms.conj() * bands.y * weight) @ advances[:, least_delay:]).real
    explained = products * (np.linalg.pinv((terms.conj() @ terms.T).real) @ products)
    gains = 2 * explained.sum(axis=0) - DELAY_PENALTY * np.arange(products.shape[1])
    return least_delay + int(gains.argmax())


def _without_a_mode(fitted: Fit) -> Iterator[ModelOrder]:
    """Less the real pole, and less the pair, that a zero comes nearest to cancelling."""
    delay, terms, a = fitted.structure
    poles, zeros = np.roots(a), np.append(np.roots(fitted.b), 0)
    distance = np.abs(poles[:, None] - zeros).min(axis=1) / (np.abs(1 - np.abs(poles)) + 1e-12)
    for kind, count in (poles.imag == 0, 1), (poles.imag > 0, 2):
        if kind.any() and len(poles) > count:
            pole = poles[kind][distance[kind].argmin()]
            kept = poles[np.argsort(np.abs(poles - pole) * np.abs(poles - pole.conj()))[count:]]
            for fewer in count, 0:
                yield ModelOrder(delay, max(terms - fewer, 1), with_roots(kept))
    if len(poles) == 2 and poles.imag.any():
        yield ModelOrder(delay, terms, np.array([1, -abs(poles[0])]))


def _is_allowed(structure: ModelOrder, least_delay: int) -> bool:
    delay, terms, order = structure.size
    # Fewer terms would claim that sampling left out a zero, and so understate the uncertainty.
    extra_terms_fit = 0 <= terms - order <= _MOST_ZEROS_BEYOND_POLES
    return delay >= least_delay and extra_terms_fit and order <= HIGHEST_ORDER
