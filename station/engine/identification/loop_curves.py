"""Smooth curves that a swept loop gain may follow between its points and within its noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.identification import scatter
from station.engine.identification.coverage import SPARSE_STEP
from station.engine.identification.modes import DAMPINGS
from station.engine.identification.rational import Rational, fit_rows
from station.engine.identification.selection import TOLERANCE
from station.engine.identification.significance import DEVIATIONS, SURE, line_limit
from station.engine.identification.spectra import Spectra, squared
from station.engine.identification.uncertainty import across

_MOST_POLES = 14
"""A SEPIC with two filters has 8, its compensator 3, and sampling bends the response too."""
_PATIENCE = 3
"""Orders in a row that bring nothing, after which no higher one is tried."""
_DELAYS = np.array([[0, start, np.inf] for start in (0, 2, 6)])
"""The least, the first to try and the most, in radians of lag at the last point."""
_DRAWS = 24
"""Sweeps that are made up with the same noise. The farthest lies about two deviations out."""
_OVER_ITS_FLANK = 3
"""At 20 points a decade, a peak with a Q of 25 can be this much higher than the points show. Just
above a sweep, true peaks were up to 1.8 times the fitted."""
_BESIDE = 0.1
"""A pole with a zero within this share of it is no sharper than a SEPIC's second resonance. A fit
makes sharper ones of the spikes that ripple leaves."""


class Curves(NamedTuple):
    frequency: Array
    """In Hz, dense at every resonance."""
    values: ComplexArray
    """A row for each curve, the likeliest first."""
    poles: ComplexArray
    """The likeliest curve's, in Hz."""
    leads: bool
    """Whether the phase with its sign turned fits a stable system clearly better."""
    next_peak: float
    """The most gain at a resonance just above the sweep, whose flank the points show; or 0."""


def curves_through(frequency: Array, response: ComplexArray) -> Curves:
    """The curves that fit the `response` at `frequency`, in Hz."""
    power = squared(response)
    floor = power * (TOLERANCE / DEVIATIONS) ** 2  # so that rounding buys no poles
    variance = power * scatter.roughness(response) + floor
    points = Spectra.of_response(frequency / frequency[-1], response, variance)
    turned = replace(points, y=response.conj())
    best, mirrored = (_ranked(each)[0] for each in (points, turned))
    leads = _bic(best, points) - _bic(mirrored, points) > SURE**2 * _excess(mirrored, points)
    rivals = []
    for _ in range(0 if leads else 2):
        model = best.at(points.omega)
        share = 1 - (sum(best.size) + 2) / (2 * len(model))  # of the noise, that the fit leaves
        noise = scatter.noise_variance(response - model, model) / share
        points = replace(points, variance=noise + floor)
        best, *others = _ranked(points)
        # A difference in BIC counts as one in χ² does, in squared deviations.
        rivals = [x for x in others if _bic(x, points) < _bic(best, points) + DEVIATIONS**2]
    omega = _grid(points.omega, best)
    # What no model explains is measured all the same. A lone part of it may be a peak's flank.
    lags = np.unwrap(np.angle(1j * response)) < -np.pi / 2
    past = SPARSE_STEP * points.omega[lags].min(initial=np.inf)  # the main resonance lies below
    model = _damped(best, points.omega, past)
    misfit, noise = response / model - 1, np.sqrt(points.variance) / np.abs(model)
    lone = np.pad(np.diff(misfit, 2) / 2, 1)
    shared, flank = (np.interp(omega, points.omega, _beyond(noise, x)) for x in (misfit, lone))
    models = best, *rivals, *_redrawn(points, best)
    curves = [_damped(each, omega, past) * (1 + shared) for each in models]
    curves += [curves[0] * (1 + _OVER_ITS_FLANK * flank * turn) for turn in (-1, 1j, -1j)]
    poles = best.poles * frequency[-1]
    return Curves(omega * frequency[-1], np.array(curves), poles, leads, _next_peak(best))


def _ranked(points: Spectra) -> list[Rational]:
    """A model of each order that was tried, the best first."""
    fits: list[Rational] = []
    alike = np.ones((len(_DELAYS), len(points.omega)), complex)
    for poles in range(1, min(_MOST_POLES, len(points.omega) // 3) + 1):
        found = fit_rows(points, alike, _DELAYS, (poles, poles), fits[-1] if fits else None)
        fits.append(min(found, key=lambda fit: fit.chi_square))
        scores = [_bic(fit, points) for fit in fits]
        if np.argmin(scores) < len(fits) - _PATIENCE:
            break
    return sorted(fits, key=lambda fit: _bic(fit, points))


def _bic(model: Rational, points: Spectra) -> float:
    return model.chi_square + points.penalty * sum(model.size)


def _excess(model: Rational, points: Spectra) -> float:
    """How many times the points' variance the model's misfit is, but at least 1."""
    return max(1, model.chi_square / (2 * len(points.omega)))


def _redrawn(points: Spectra, model: Rational) -> list[Rational]:
    """The same structure, fitted to sweeps of the model with noise as large as its misfit."""
    noise = np.random.default_rng(0).standard_normal((_DRAWS, 2 * len(points.omega))).view(complex)
    drawn = model.at(points.omega) + noise * np.sqrt(_excess(model, points) * points.variance / 2)
    delays = np.tile([0, model.delay, np.inf], (_DRAWS, 1))
    return fit_rows(points, points.y / drawn, delays, model.size, model)


def _damped(model: Rational, omega: Array, past: float) -> ComplexArray:
    """The model's response, with no sharper peak beside a notch above `past` than a stage has."""
    poles, s = model.poles, 1j * omega[:, None]
    distance = np.abs(poles[:, None] - model.zeros).min(axis=1, initial=np.inf)
    poles = poles[(distance < _BESIDE * np.abs(poles)) & (np.abs(poles) > past)]
    damped = np.minimum(poles.real, -DAMPINGS[0] * np.abs(poles)) + 1j * poles.imag
    return np.asarray(model.at(omega) * np.prod((s - poles) / (s - damped), axis=1))


def _next_peak(model: Rational) -> float:
    """The most gain at a pole with a Q above 2, within the octave above the last point."""
    at = model.poles.imag[4 * np.abs(model.poles.real) < model.poles.imag]
    return _OVER_ITS_FLANK * float(np.abs(model.at(at[(at > 1) & (at < 2)])).max(initial=0))


def _beyond(noise: Array, misfit: ComplexArray) -> ComplexArray:
    """Each misfit, faded out as far as noise of this rms may explain it."""
    by_chance = line_limit(DEVIATIONS) * noise**2
    return np.asarray(misfit * np.maximum(1 - by_chance / (squared(misfit) + 1e-300), 0))


def _grid(omega: Array, model: Rational) -> Array:
    roots = np.append(model.poles, model.zeros)
    peaks = across(roots.imag, roots.real)
    grid = np.concatenate([omega, np.geomspace(omega[0], omega[-1], 1500), peaks])
    return np.unique(np.clip(grid, omega[0], omega[-1]))
