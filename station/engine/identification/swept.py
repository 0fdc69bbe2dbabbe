"""The plant in an analyser's sweep. Its points are lines, whose doubt comes from their scatter."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from station.engine.arrays import Array, ComplexArray, with_roots
from station.engine.data.sweep import Sweep
from station.engine.errors import DesignError
from station.engine.identification import coverage, scatter
from station.engine.identification.continuous import USUAL_DELAY, holds_its_delay
from station.engine.identification.estimate import Estimate, settle
from station.engine.identification.fitting import Fit, ModelOrder, fit, relocate
from station.engine.identification.plant import LONGEST_RESPONSE, Plant
from station.engine.identification.selection import TOLERANCE, misfit, select
from station.engine.identification.significance import DEVIATIONS, SURE, line_limit
from station.engine.identification.spectra import Spectra, squared
from station.engine.identification.uncertainty import frequency_grid
from station.engine.lti.response import Response

_LOWEST_OMEGA = 1e-6
"""Radians a sample: slower than any converter, and where rounding sets in."""
_UNFOLDED = 1.7
"""Radians a sample, just past a quarter of the rate. Higher up, a continuous response is unlike
any sampled one, and a fit would bend to it with poles that are not there."""
_BENT = 0.5
"""Of the gain at DC. One pole moves the response this far at 0.6 times its frequency."""


def identify_sweep(sweep: Sweep, may_hide_a_mode: bool) -> Plant:
    """The plant in a sweep, with its deviation. Raises DesignError if the sweep shows none."""
    delay, measured = sweep.delay or 0.0, _merged(sweep)[0]
    coverage.check_count(int(np.sum(measured < _UNFOLDED)), sweep.sample_time)
    omega, response = lines_of(sweep, delay)
    lone = np.setdiff1d(measured, omega)
    warnings = coverage.about_glitches(lone / (math.tau * sweep.sample_time))
    coverage.check_points(omega, response, sweep.sample_time)
    lines = _as_spectra(omega[omega < _UNFOLDED], response[omega < _UNFOLDED])
    is_assumed = sweep.delay is None and not holds_its_delay(lines)
    if is_assumed:
        delay = USUAL_DELAY
        warnings.append(
            f"The response does not clearly show the delay of a digital loop, so {delay:g} periods "
            "were added for the computation and the hold. The bound holds for any less, too. Give "
            "--delay with the periods that it does not show, or --delay 0 if it shows them all."
        )
    points = Response.exact(*lines_of(sweep, delay))
    plants = [_fitted_below(_UNFOLDED, points, sweep, delay, may_hide_a_mode)]
    if not delay and omega[-1] > _UNFOLDED:  # it may be the sampled response itself
        with suppress(DesignError):
            plants.append(_fitted_below(np.pi, points, sweep, delay, may_hide_a_mode))
    plant = min(plants, key=lambda g: (np.abs(g.values) + g.radius)[g.omega > _UNFOLDED].max())
    plant = replace(plant, warnings=tuple(warnings), is_delay_assumed=is_assumed)
    coverage.check_doubt(plant.bounded, points)
    return plant


def _fitted_below(
    top: float, points: Response, sweep: Sweep, delay: float, may_hide_a_mode: bool
) -> Plant:
    """From the points below `top` radians a sample. Those above say how wrong the fit is there."""
    omega, response = points.omega, points.values
    fitted, least_delay = omega < top, 0 if delay % 1 == 0 < delay else 1
    rivals, left = _fits(_as_spectra(omega[fitted], response[fitted]), least_delay)
    best, lines = rivals[0], rivals[0].spectra
    coverage.check_fit(best, sweep.sample_time)
    grid = np.union1d(frequency_grid(best.model.poles), omega[[0, -1]])
    gain, model = np.abs(best.response(np.exp(-1j * grid))), best.response(np.exp(-1j * omega))
    bias = coverage.room(grid, gain, omega, abs(model[-1] if fitted[-1] else response[-1]))
    if delay:  # which only stands in for the hold and the sampler
        bias += TOLERANCE * gain + _folded(sweep, grid, gain)
    coherence = np.interp(grid, lines.omega, 1 / (1 + lines.variance / best.explained), 0, 0)
    found = Estimate.of(best, rivals, grid, bias / DEVIATIONS, coherence)
    plant = found.plant(sweep, may_hide_a_mode)
    # The bound holds at the measured points too, and a little beside them.
    left = np.append(left, np.abs(response - model)[~fitted])
    widened = np.max(np.lib.stride_tricks.sliding_window_view(np.pad(left, 1), 3), axis=1)
    missed = 1.1 * np.interp(grid, omega, widened) / DEVIATIONS
    above = (grid > lines.omega[-1]) & ~fitted[-1]
    return replace(
        plant,
        sigma=np.where(above, missed + bias / DEVIATIONS, np.maximum(plant.sigma, missed)),
        samples=len(sweep.frequency),
        swept=(float(omega[0]), float(omega[-1])),
        added_delay=delay,
    )


def lines_of(sweep: Sweep, delay: float) -> tuple[Array, ComplexArray]:
    """Radians a sample, and the response there behind `delay`, without its glitches."""
    omega, response = _merged(sweep)
    kept = ~scatter.glitches(omega, response, scatter.may_resonate(omega, response))
    return omega[kept], (response * np.exp(-1j * delay * omega))[kept]


def _merged(sweep: Sweep) -> tuple[Array, ComplexArray]:
    """The points below half the rate, with those that lie close together averaged."""
    used = (sweep.omega > _LOWEST_OMEGA) & (sweep.omega < np.pi)
    return scatter.averaged(sweep.omega[used], sweep.response[used])


def _as_spectra(omega: Array, response: ComplexArray) -> Spectra:
    """With a first variance, from how much the points bend."""
    power = squared(response)
    variance = _with_tolerance(omega, power, scatter.roughness(response) * power)
    lines = Spectra.of_response(omega, response, variance, LONGEST_RESPONSE)
    # A pole far inside the flat part would only chase ripples, and leave the gain at DC in doubt.
    start = np.median(response[:5].real) + 1j * np.median(response[:5].imag)
    bent = np.abs(response / abs(start) * np.sign(start.real) - 1) > _BENT
    flat_until = omega[np.argmax(bent[:-1] & bent[1:])]
    return replace(lines, slowest=flat_until / 3)


def _fits(lines: Spectra, least_delay: int) -> tuple[list[Fit], Array]:
    """The structures that competed, the best first; and at each line, the misfit beyond noise."""
    rivals = settle(_first_fit(lines, least_delay), _with_noise, least_delay)[1]
    if misfit(rivals[0]).score.max() <= line_limit(SURE):
        return rivals, np.zeros(len(lines.omega))
    best = _tolerant_fit(rivals[0], least_delay)
    return [best], np.abs(best.residual)


def _with_noise(fitted: Fit) -> Spectra:
    lines = fitted.spectra
    noise = scatter.noise_variance(fitted.residual, fitted.response(lines.lag))
    return replace(lines, variance=_with_tolerance(lines.omega, fitted.explained, noise))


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
    corner = scatter.corner_of(lines.omega, lines.y)
    pairs = np.exp(np.outer([1, 2.5], [-0.3 + 1j, -0.3 - 1j]) * min(corner, 1))
    fits = []
    for poles in pairs[0], pairs.ravel():
        start = ModelOrder(least_delay, len(poles) + 3, with_roots(poles))
        fitted = fit(lines, relocate(lines, start, 10))
        fits.append(select(lines, fitted.structure, least_delay)[0])
    return min(fits, key=lambda fitted: fitted.bic)


def _with_tolerance(omega: Array, power: Array, noise: Array) -> Array:
    """Each line's variance. Near half the rate, an analyser sees less than a sampler does."""
    return np.asarray(noise + power * (TOLERANCE**2 + (_aliased(omega) / DEVIATIONS) ** 2))


def _folded(sweep: Sweep, omega: Array, gain: Array) -> Array:
    """What sampling folds back onto `omega`, where the gain is `gain`, from as far below the rate.

    Beyond its end the response is taken to go on as in its last octave, but not to rise.
    """
    position, level = np.log(sweep.omega), np.log(np.abs(sweep.response))
    slope = (level[-1] - np.interp(position[-1] - math.log(2), position, level)) / math.log(2)
    image = np.log(math.tau - omega)
    there = np.interp(image, position, level) + min(slope, 0) * np.maximum(image - position[-1], 0)
    through_hold = np.exp(there) * np.sinc(1 - omega / math.tau)
    return np.asarray(np.maximum(through_hold, _aliased(omega) * gain))


def _aliased(omega: Array) -> Array:
    """The share of a response that falls as 1/f which sampling folds back from above."""
    return np.asarray((omega / (math.tau - omega)) ** 2)
