"""The noise, the structure and the parameters of a response, estimated in turn."""

from dataclasses import dataclass, replace

import numpy as np

from station.engine.arrays import Array, with_roots
from station.engine.identification import cleaning
from station.engine.identification.fitting import Fit, ModelOrder, fit, relocate
from station.engine.identification.modes import clarity_at, hidden_from
from station.engine.identification.noise import noise_variance
from station.engine.identification.selection import condense, select, tolerant
from station.engine.identification.spectra import Spectra, squared, waveform
from station.engine.identification.uncertainty import deviation, frequency_grid, record_bias
from station.engine.lti.transfer import TransferFunction

_ROUNDS = 5
"""Of estimating the noise and choosing the structure in turn. They end once it repeats."""
_HIGHEST_HUM = 0.06
"""Radians a sample: the third harmonic of 60 Hz, at a control rate of 20 kHz."""
_SUSPECT = 15
"""Times the variance. Noise alone gives that to one line in three million."""


@dataclass(frozen=True, eq=False)
class Estimate:
    model: TransferFunction
    omega: Array
    sigma: Array
    coherence: Array
    bands: Spectra
    """The empirical response, and its variance."""
    measured: Array
    """The samples of y that were used."""
    predicted: Array
    signal: float
    noise: float
    evidence: float
    """The energy of the response to u, over the noise's variance."""
    hidden_from: float
    clarity: Array
    sepic_share: Array
    """The part of `sigma` that allows for a SEPIC's second resonance."""


def estimate(
    u: Array, y: Array, least_delay: int, seams: tuple[int, ...] = (), stable: bool = True
) -> Estimate:
    """The response from u to y, which begins after `least_delay` samples or more.

    A new burst, with a state and an offset of its own, begins at each of the samples `seams`.
    Unless the response is known to be `stable`, its slowest pole may lie anywhere.
    """
    white = Spectra.of(u, y, cleaning.trends(len(u), [], seams), seams, stable)
    fitted, rivals = _settle(_first_fit(white, least_delay), least_delay, rounds=1)
    residual = waveform(fitted.residual, len(u))
    spikes = cleaning.spikes(residual)
    # Above the mains, what stands on a line of a short sequence may be a resonance's answer.
    tones = [
        tone
        for tone in cleaning.tones(residual)
        if tone < _HIGHEST_HUM or not fitted.spectra.is_sparse_line(tone)
    ]
    if tones or spikes.any():
        spectra = Spectra.of(u, y - spikes, cleaning.trends(len(u), tones, seams), seams, stable)
        fitted = fit(replace(spectra, variance=fitted.spectra.variance), fitted.structure, 2)
    fitted, rivals = _settle(fitted, least_delay, _ROUNDS)
    if hopeful := _if_undistorted(fitted, least_delay):
        richer, its_rivals = _settle(hopeful, least_delay, _ROUNDS)
        # A row of new resonances is distortion after all, fitted line by line.
        is_modest = richer.structure.order <= fitted.structure.order + 4
        if is_modest and _deviance(richer) < _deviance(fitted):
            fitted, rivals = richer, its_rivals

    spectra, omega = fitted.spectra, frequency_grid(fitted.model.poles)
    explained, left = squared(fitted.response(spectra.lag) * spectra.u), squared(fitted.residual)
    coherence = spectra.smooth(explained / (explained + left), explained + left)
    bias = record_bias(fitted, omega, float(coherence.max()))
    sigma, if_no_sepic = deviation(fitted, rivals, omega, bias)
    clarity = clarity_at(rivals[0], omega)
    return Estimate(
        fitted.model,
        omega,
        sigma,
        np.interp(omega, spectra.omega, coherence),
        rivals[0].spectra,
        measured=y,
        predicted=y - spikes - waveform(fitted.residual, len(u)),
        signal=float(np.sqrt(explained.mean())),
        noise=float(np.sqrt(left.mean())),
        evidence=2 * float(np.sum(explained / spectra.variance)),
        hidden_from=hidden_from(rivals[0], omega, clarity),
        clarity=clarity,
        sepic_share=sigma - if_no_sepic,
    )


def _first_fit(white: Spectra, least_delay: int) -> Fit:
    """Of second order. With the noise unknown, all frequencies count by their relative error."""
    spectra = replace(white, variance=noise_variance(white, white.y, white.variance))
    start = ModelOrder(least_delay, 5, with_roots([0.9, 0.9]))
    first = fit(spectra, relocate(spectra.thinned(), start, 5), 2)
    if squared(first.residual).sum() < squared(first.response(white.lag) * white.u).sum():
        return first
    # Many lines of mere noise can drown the few that carry the response. These then count most.
    second = fit(spectra, relocate(white.thinned(), start, 8), 2)
    return min(first, second, key=lambda candidate: candidate.chi_square)


def _settle(fitted: Fit, least_delay: int, rounds: int) -> tuple[Fit, list[Fit]]:
    """Until the structure stays the same. Also gives the fits that competed."""
    for _ in range(rounds):
        gain = squared(fitted.response(fitted.spectra.lag))
        variance = noise_variance(fitted.spectra, fitted.residual, gain, fitted.freedom)
        fitted = fit(tolerant(fitted.spectra, variance, gain), fitted.structure, 3)
        rivals = select(condense(fitted), fitted.structure, least_delay)
        if rivals[0].structure.size == fitted.structure.size:
            break
        fitted = fit(fitted.spectra, rivals[0].structure, 2)
    return fitted, rivals


def _if_undistorted(fitted: Fit, least_delay: int) -> Fit | None:
    """The best structure if all misfit is the model's; None if no line suggests another.

    A short sequence has few lines, and a resonance shows in only one or two. Their misfit passes
    for distortion, which raises the variance there until no richer model seems worth its price.
    """
    spectra = fitted.spectra
    gain, left = squared(fitted.response(spectra.lag)), squared(fitted.residual)
    quiet = np.quantile(left, 0.3) / 0.357  # the variance, if the quieter lines are white noise
    strict = tolerant(
        spectra, np.where(spectra.omega < _HIGHEST_HUM, spectra.variance, quiet), gain
    )
    if not np.any((left > _SUSPECT * strict.variance)[spectra.sparse_lines]):
        return None
    refitted = fit(strict, fitted.structure, 3)
    structure = select(condense(refitted), refitted.structure, least_delay)[0].structure
    return fit(strict, structure, 3) if structure.order > fitted.structure.order else None


def _deviance(fitted: Fit) -> float:
    """BIC, for fits that each have a variance of their own."""
    return fitted.bic + 2 * float(np.log(fitted.spectra.variance).sum())
