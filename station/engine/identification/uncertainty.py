"""How wrong a fitted response may be: by noise, by its structure, and where nothing excited it."""

from collections.abc import Sequence

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.data.lines import SILENT
from station.engine.identification.fitting import Fit, ModelOrder
from station.engine.identification.modes import Modes
from station.engine.identification.selection import misfit
from station.engine.identification.significance import DEVIATIONS, SURE, line_limit
from station.engine.identification.spectra import Spectra, squared


def frequency_grid(poles: ComplexArray) -> Array:
    """Radians a sample up to π, at equal ratios, with more across each sharp pair of `poles`."""
    widths = np.abs(1 - np.abs(poles))
    slowest = float(widths.min(initial=1))
    lowest = min(1e-4, max(slowest, 1e-7) / 30)
    low, high = np.geomspace(lowest, 3e-3, 60, endpoint=False), np.geomspace(3e-3, np.pi, 440)
    sharp = (poles.imag > 0) & (widths < 0.2 * np.angle(poles))
    peaks = across(np.angle(poles[sharp]), widths[sharp])
    return np.unique(np.clip(np.concatenate([low, high, peaks]), lowest, np.pi))


def across(centres: Array, half_widths: Array) -> Array:
    """Frequencies across each peak, densest at its centre."""
    return np.ravel(centres[:, None] + half_widths[:, None] * np.sinh(np.linspace(-3.5, 3.5, 71)))


def deviation(fitted: Fit, rivals: Sequence[Fit], omega: Array, bias: Array) -> Array:
    """σ of the response: a row for a plant that may be a SEPIC, and one for a plant that is not.

    `rivals` are the fits to bands, and `bias` is the deviation for what the lines cannot show.
    Random errors add in squares, and biases on top.
    """
    lag, bands = np.exp(-1j * omega), rivals[0]
    gain = np.abs(fitted.response(lag))
    variance = fitted.deviation(lag) ** 2 + _structure_deviation(rivals, omega) ** 2
    variance = variance + (gain * Modes(bands.spectra).deviation(bands, omega)) ** 2
    return np.asarray(np.sqrt(variance) + _misfit_deviation(bands, omega) + bias)


def record_bias(fitted: Fit, omega: Array, coherence: float) -> Array:
    """The `bias` of a fit to a record, whose highest coherence is given.

    Noise in the measured u makes the gain read low, by the share of u that it is: at most
    1 − `coherence`.
    """
    gain = np.abs(fitted.response(np.exp(-1j * omega)))
    return _silence_deviation(fitted.spectra, omega, gain) + gain * (1 - coherence) / DEVIATIONS


def _structure_deviation(rivals: Sequence[Fit], omega: Array) -> Array:
    """The spread among the structures that were tried, each weighted by its probability."""
    lag, best = np.exp(-1j * omega), rivals[0]
    response, variance, total = best.response(lag), np.zeros(len(omega)), 1.0
    for rival in rivals[1:]:
        odds = np.exp((best.bic - rival.bic) / 2)
        total += odds
        if odds > 1e-4 and not _is_covered(rival.structure, best.structure):
            variance += odds * squared(rival.response(lag) - response)
    return np.asarray(np.sqrt(variance / total))


def _misfit_deviation(fitted: Fit, omega: Array) -> Array:
    """Covers whatever the residual still has in common with u."""
    windows, error = misfit(fitted), np.zeros(len(omega))
    for i in np.flatnonzero(windows.score > line_limit(SURE)):
        inside = slice(*np.searchsorted(omega, [windows.low[i], windows.high[i] + 1e-9]))
        error[inside] = np.maximum(error[inside], windows.size[i])
    return 1.5 * error / DEVIATIONS  # an error's peak is higher than its mean


def _silence_deviation(spectra: Spectra, omega: Array, gain: Array) -> Array:
    """Above the excited band a model only extrapolates, and may be wholly wrong.

    There it is trusted as far as the data of an octave could confirm it, and no farther.
    """
    low, high = (np.searchsorted(spectra.omega, omega * 2.0**side) for side in (-0.5, 0.5))
    low, high = np.maximum(low - 4, 0), np.minimum(high + 4, len(spectra.omega))

    def octave_sums(values: Array) -> Array:
        tails = np.append(np.cumsum(values[::-1])[::-1], 0)
        return np.asarray(tails[low] - tails[high] + 1e-14 * tails[low])

    density = octave_sums(spectra.excitation) / (high - low)
    silence = np.clip(np.log10(SILENT * np.maximum.accumulate(density) / density), 0, 1)
    empirical = octave_sums(spectra.excitation / spectra.variance) ** -0.5
    return np.asarray(silence * np.minimum(empirical, gain / 2))


def _is_covered(rival: ModelOrder, best: ModelOrder) -> bool:
    """A special case of the best is within its covariance, and more poles are left to `Modes`."""
    within = best.delay <= rival.delay <= best.delay + best.terms - rival.terms
    return rival.order > best.order or (rival.order == best.order and within)
