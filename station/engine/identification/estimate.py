"""The path from lines to a plant, which a record and a sweep both take.

The noise and the structure `settle` in turn. An `Estimate` is the fit that they end with and its
doubt, and gives the `Plant`. Each kind of data brings only its first fit, its noise and its bias:
`estimate` has those of two signals against time, and `swept.py` those of a sweep.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from station.engine.arrays import Array, with_roots
from station.engine.data.sweep import Measurement
from station.engine.identification import cleaning
from station.engine.identification.fitting import Fit, ModelOrder, fit, relocate
from station.engine.identification.modes import clarity_at, hidden_from
from station.engine.identification.noise import noise_variance
from station.engine.identification.plant import Plant
from station.engine.identification.selection import condense, select, tolerant
from station.engine.identification.significance import SURE, line_limit
from station.engine.identification.spectra import Spectra, squared, waveform
from station.engine.identification.uncertainty import deviation, frequency_grid, record_bias
from station.engine.lti.transfer import TransferFunction

_ROUNDS = 5
"""Of estimating the noise and choosing the structure in turn. They end once it repeats."""
_HIGHEST_HUM = 0.06
"""Radians a sample: the third harmonic of 60 Hz, at a control rate of 20 kHz."""
_CLEAR = 0.5
"""A fit that leaves less than this share of the response unexplained shows a real one."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted response and its doubt. A field that `Plant` has too means the same."""

    model: TransferFunction
    omega: Array
    sigma: Array
    hidden_share: Array
    """The part of `sigma` that allows for a SEPIC's second resonance."""
    coherence: Array
    banded: Fit
    """The fit to the empirical response in bands, which are its `spectra`."""
    signal: float = math.nan
    """This and all that follows come from a record alone."""
    noise: float = math.nan
    evidence: float = math.nan
    """The energy of the response to u, over the noise's variance."""
    measured: Array = field(default_factory=lambda: np.empty(0))
    """The samples of y that were used."""
    predicted: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(
        cls, fitted: Fit, rivals: Sequence[Fit], omega: Array, bias: Array, coherence: Array
    ) -> Estimate:
        """From what `settle` gives. `bias` is the deviation for what the lines cannot show.

        It and `coherence` are at `omega`, in radians a sample.
        """
        sigma, if_none_hides = deviation(fitted, rivals, omega, bias)
        return cls(fitted.model, omega, sigma, sigma - if_none_hides, coherence, rivals[0])

    @property
    def misfit(self) -> float:
        """What the model leaves unexplained, over what it explains, in rms."""
        return self.noise / (self.signal + 1e-300)

    @property
    def is_clear(self) -> bool:
        return self.misfit < _CLEAR

    def plant(self, source: Measurement, may_hide_a_mode: bool) -> Plant:
        """The plant in `source`, without what only a record or only a sweep can add."""
        clarity = clarity_at(self.banded, self.omega)
        return Plant(
            source.name,
            source.sample_time,
            self.model.num,
            self.model.den,
            self.omega,
            self.sigma if may_hide_a_mode else self.sigma - self.hidden_share,
            self.coherence,
            self.noise,
            self.signal,
            hidden_from=hidden_from(self.banded, self.omega, clarity),
            clarity=clarity,
            loop=source.loop,
            input_voltage=source.input_voltage,
            load=source.load,
        )


def settle(
    fitted: Fit, with_noise: Callable[[Fit], Spectra], least_delay: int, rounds: int = _ROUNDS
) -> tuple[Fit, list[Fit]]:
    """The fit once its structure stays the same; and the fits to bands that competed, best first.

    `with_noise` gives a fit's lines, with the variance that its residual shows.
    """
    for _ in range(rounds):
        fitted = fit(with_noise(fitted), fitted.structure, 3)
        rivals = select(condense(fitted), fitted.structure, least_delay)
        if rivals[0].structure.size == fitted.structure.size:
            break
        fitted = fit(fitted.spectra, rivals[0].structure, 2)
    return fitted, rivals


def estimate(
    u: Array, y: Array, least_delay: int, seams: tuple[int, ...] = (), stable: bool = True
) -> Estimate:
    """The response from u to y, which begins after `least_delay` samples or more.

    A new burst, with a state and an offset of its own, begins at each of the samples `seams`.
    Unless the response is known to be `stable`, its slowest pole may lie anywhere.
    """
    white = Spectra.of(u, y, cleaning.trends(len(u), [], seams), seams, stable)
    fitted, rivals = settle(_first_fit(white, least_delay), _with_noise, least_delay, rounds=1)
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
    fitted, rivals = settle(fitted, _with_noise, least_delay)
    if hopeful := _if_undistorted(fitted, least_delay):
        richer, its_rivals = settle(hopeful, _with_noise, least_delay)
        # A row of new resonances is distortion after all, fitted line by line.
        is_modest = richer.structure.order <= fitted.structure.order + 4
        if is_modest and _deviance(richer) < _deviance(fitted):
            fitted, rivals = richer, its_rivals

    spectra, omega = fitted.spectra, frequency_grid(fitted.model.poles)
    whole = fitted.explained + squared(fitted.residual)
    coherence = spectra.smooth(fitted.explained / whole, whole)
    bias = record_bias(fitted, omega, float(coherence.max()))
    return replace(
        Estimate.of(fitted, rivals, omega, bias, np.interp(omega, spectra.omega, coherence)),
        signal=float(np.sqrt(fitted.explained.mean())),
        noise=float(np.sqrt(squared(fitted.residual).mean())),
        evidence=2 * float(np.sum(fitted.explained / spectra.variance)),
        measured=y,
        predicted=y - spikes - waveform(fitted.residual, len(u)),
    )


def _first_fit(white: Spectra, least_delay: int) -> Fit:
    """Of second order. With the noise unknown, all frequencies count by their relative error."""
    spectra = replace(white, variance=noise_variance(white, white.y, white.variance))
    start = ModelOrder(least_delay, 5, with_roots([0.9, 0.9]))
    first = fit(spectra, relocate(spectra.thinned(), start, 5), 2)
    if squared(first.residual).sum() < first.explained.sum():
        return first
    # Many lines of mere noise can drown the few that carry the response. These then count most.
    second = fit(spectra, relocate(white.thinned(), start, 8), 2)
    return min(first, second, key=lambda candidate: candidate.chi_square)


def _with_noise(fitted: Fit) -> Spectra:
    gain = squared(fitted.response(fitted.spectra.lag))
    variance = noise_variance(fitted.spectra, fitted.residual, gain, fitted.freedom)
    return tolerant(fitted.spectra, variance, gain)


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
    if not np.any((left > line_limit(SURE) * strict.variance)[spectra.sparse_lines]):
        return None
    refitted = fit(strict, fitted.structure, 3)
    structure = select(condense(refitted), refitted.structure, least_delay)[0].structure
    return fit(strict, structure, 3) if structure.order > fitted.structure.order else None


def _deviance(fitted: Fit) -> float:
    """BIC, for fits that each have a variance of their own."""
    return fitted.bic + 2 * float(np.log(fitted.spectra.variance).sum())
