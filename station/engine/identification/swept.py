"""The plant in an analyser's sweep. Its points are lines, whose doubt comes from their scatter."""

import math
from dataclasses import replace

import numpy as np

from station.engine.arrays import Array, ComplexArray, with_roots
from station.engine.identification import coverage
from station.engine.identification.continuous import missing_delay
from station.engine.identification.fitting import Fit, Structure, fit, relocate
from station.engine.identification.modes import clarity_at, hidden_from
from station.engine.identification.selection import TOLERANCE, misfit, select
from station.engine.identification.spectra import BAND_WIDTH, Spectra, squared
from station.engine.identification.uncertainty import SIGNIFICANT, deviation, frequency_grid
from station.engine.plant import DEVIATIONS, Plant
from station.engine.sweep import Sweep

_LOWEST_OMEGA, _LONGEST_RINGING = 1e-6, 1 << 17
_NEIGHBOURS = 12
"""On each side. The scatter's variance is then known to about a quarter."""
_ROUNDS = 3


def identify_sweep(sweep: Sweep, may_be_sepic: bool) -> Plant:
    """The response and its deviation. Raises DesignError for a sweep that does not show them."""
    delay, warnings = sweep.delay or 0.0, list[str]()
    omega, response = lines_of(sweep, delay)
    coverage.check_points(omega, response, sweep.sample_time)
    if sweep.delay is None:
        delay = missing_delay(_as_spectra(omega, response), warnings)
    rivals, left = _fits(_as_spectra(*lines_of(sweep, delay)), 0 if delay % 1 == 0 < delay else 1)
    best = rivals[0]
    coverage.check_fit(best, sweep.sample_time)
    grid = np.union1d(frequency_grid(best.model.poles), omega[[0, -1]])
    gain = np.abs(best.response(np.exp(-1j * grid)))
    bias = coverage.room(best, grid)
    if delay:  # which only stands in for the hold and the sampler
        bias += (TOLERANCE + _aliased(grid)) * gain
    sigma = deviation(best, rivals, grid, bias / DEVIATIONS)[0 if may_be_sepic else 1]
    # The bound holds at the measured points too, and a little beside them.
    widened = np.max(np.lib.stride_tricks.sliding_window_view(np.pad(left, 1), 3), axis=1)
    sigma = np.maximum(sigma, 1.1 * np.interp(grid, omega, widened) / DEVIATIONS)
    coherence = 1 / (1 + best.spectra.variance / squared(best.response(best.spectra.lag)))
    return Plant(
        sweep.name,
        sweep.sample_time,
        best.model.num,
        best.model.den,
        grid,
        sigma,
        np.interp(grid, omega, coherence, left=0, right=0),
        noise=math.nan,
        signal=math.nan,
        warnings=tuple(warnings),
        hidden_from=hidden_from(best, grid),
        clarity=clarity_at(best, grid),
        loop=sweep.loop,
        samples=len(sweep.frequency),
        swept=(float(omega[0]), float(omega[-1])),
        added_delay=delay,
    )


def lines_of(sweep: Sweep, delay: float) -> tuple[Array, ComplexArray]:
    """Radians a sample below π, and the response there behind `delay`. Close points are merged."""
    used = (sweep.omega > _LOWEST_OMEGA) & (sweep.omega < np.pi)
    omega = sweep.omega[used]
    response = sweep.response[used] * np.exp(-1j * delay * omega)
    _, band, counts = np.unique(np.log(omega) // BAND_WIDTH, False, True, True)
    mean = np.bincount(band, response.real) + 1j * np.bincount(band, response.imag)
    return np.bincount(band, omega) / counts, np.asarray(mean / counts, complex)


def _as_spectra(omega: Array, response: ComplexArray) -> Spectra:
    """With a first variance, from how much the points bend."""
    rough = np.diff(np.log(np.abs(response)) + 1j * np.unwrap(np.angle(response)), 2) / 6**0.5
    variance = _variance(omega, squared(response), _typical(squared(rough)))
    # A pole below the first point would show there as lag.
    lag = abs(np.angle(response[:3].mean() ** 2)) / 2
    lines = Spectra.of_response(omega, response, variance, _LONGEST_RINGING)
    return replace(lines, slowest=omega[0] / max(math.tan(lag + 0.2), 0.5))


def _typical(powers: Array) -> Array:
    """The mean of the noise's powers about each of two more lines, from their running median."""
    padded = np.pad(powers, _NEIGHBOURS + 1, "symmetric")
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1)
    return np.asarray(np.median(around, axis=1) / math.log(2))


def _fits(lines: Spectra, least_delay: int) -> tuple[list[Fit], Array]:
    """The structures that competed, the best first; and at each line, the misfit beyond noise."""
    best, omega = _first_fit(lines, least_delay), lines.omega
    for _ in range(_ROUNDS):
        size = best.structure.size
        power = squared(best.response(lines.lag))
        share = _scatter(best.residual / best.response(lines.lag))
        lines = replace(lines, variance=_variance(omega, power, share))
        best, *others = select(lines, best.structure, least_delay)
        if best.structure.size == size:
            break
    if misfit(best).score.max() <= SIGNIFICANT:
        return [best, *others], np.zeros(len(omega))
    best = _tolerant_fit(best, least_delay)
    return [best], np.abs(best.residual)


def _tolerant_fit(strict: Fit, least_delay: int) -> Fit:
    """For a sweep that no linear model explains, as where the injection drives a stage into DCM.

    More poles would only chase the misfit. So it counts as noise that neighbours share.
    """
    lines, best = strict.spectra, strict
    near = np.abs(np.log(lines.omega / lines.omega[:, None])) < math.log(2) / 2
    neighbours = near.sum(axis=1)

    def with_misfit(fitted: Fit, times: Array | float) -> Spectra:
        shares = near @ squared(fitted.residual / lines.y) / neighbours
        # The median keeps a fit from giving up one band to perfect another.
        added = times * (shares + np.median(shares)) / 2 * squared(lines.y)
        return replace(lines, variance=lines.variance + added)

    for _ in range(2):
        best = _first_fit(with_misfit(best, np.maximum(neighbours / 4, 1)), least_delay)
    return fit(with_misfit(best, 1), best.structure)


def _first_fit(lines: Spectra, least_delay: int) -> Fit:
    """The better of a second order and a fourth, from poles near where the gain falls."""
    gain = np.abs(lines.y)
    corner = lines.omega[np.flatnonzero(gain > 0.7 * np.median(gain[:3]))[-1]]
    pairs = np.exp(np.outer([1, 2.5], [-0.3 + 1j, -0.3 - 1j]) * min(corner, 1))
    fits = []
    for poles in pairs[0], pairs.ravel():
        start = Structure(least_delay, len(poles) + 3, with_roots(poles))
        fitted = fit(lines, relocate(lines, start, 10))
        fits.append(select(lines, fitted.structure, least_delay)[0])
    return min(fits, key=lambda fitted: fitted.bic)


def _variance(omega: Array, power: Array, share: Array) -> Array:
    """Of each line. Near half the rate, an analyser sees only part of what a sampler does."""
    return np.asarray(power * (share + TOLERANCE**2 + (_aliased(omega) / DEVIATIONS) ** 2))


def _aliased(omega: Array) -> Array:
    """The share of a response that falls as 1/f which sampling folds back from above."""
    return np.asarray((omega / (math.tau - omega)) ** 2)


def _scatter(error: ComplexArray) -> Array:
    """The variance of a relative error at each line, from the steps between neighbours.

    A smooth misfit makes no steps, and a lone peak is cut down: neither passes for noise.
    """
    steps = squared(np.diff(error)) / 2
    reach = min(_NEIGHBOURS, len(steps) // 2)
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(steps, (reach, reach - 1), "symmetric"), 2 * reach
    )
    around = np.vstack([around, around[-1]])
    # Noise exceeds six times its median once in 64, and is then 2% short.
    return np.asarray(np.minimum(around, 6 * np.median(around, axis=1)[:, None]).mean(axis=1))
