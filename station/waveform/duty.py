"""Takes the sampling noise out of a decoded duty.

Noise on its input makes a plant's gain look low, and so the designed gains high. The cure is to
use the duty's expected value given the readings: what error is left is uncorrelated with it, and
biases no fit. The distribution of the duty is learnt from the readings too (empirical Bayes), so
the duty of a two-level sequence snaps to its levels, and any other shrinks towards its mean.
"""

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import DesignError
from station.waveform.gate import Pwm

# Shares of the duty's variance, found by trial on gates of many shapes.
_NEGLIGIBLE = 1e-3
"""Below this share of noise, the readings are used as they are."""
_MOST_NOISE = 0.33
"""Beyond this, the estimate depends on the shape of the edges, unless they are too fast to show."""
_MOST_NOISE_IF_SHARP = 0.65
"""A sharp edge is off by an even ±½ sample, which is known, so more noise can be undone."""
_MOST_UNKNOWN = 0.04
"""What may be left unknown of a duty whose periods depend on each other."""
_MOST_UNKNOWN_IF_WHITE = 0.15
"""Periods are estimated one by one, which is exact only if each says nothing about the next."""
_MOST_UNKNOWN_IF_CENTRED = 0.015
"""With no fixed edge, the error in an edge's timing is itself poorly known."""
_MOST_UNKNOWN_IF_CENTRED_AND_SHARP = 0.08
"""The error of sharp edges is known even where both of them move."""

_SHARP = 0.85  # of the edges fall between two samples
_USUAL = (0.005, 0.995)
"""The quantiles beyond which a duty is an outlier, such as a skipped pulse."""
_LEVELS = 200
"""Of the learnt distribution: half a percent of the duty's swing apart."""
_BATCH = 3000
"""Periods at a time, which keeps the table of likelihoods near 5 MB."""
_ROUNDS = 150
"""Of expectation-maximisation, which sharpens two close levels only slowly."""


def expected_duty(pwm: Pwm) -> Array:
    """Each period's expected duty, given the timing of its edges.

    Raises DesignError if the duty does not vary, or is sampled too coarsely to be known.
    """
    variance, noise = _variance(pwm.duty), pwm.noise**2
    too_few_to_tell = len(pwm.duty) < 32 and np.ptp(pwm.duty) < max(1.5 / pwm.period, 0.01)
    if variance <= 1.15 * noise + 1e-10 or too_few_to_tell:
        raise DesignError(
            f"there is no excitation: the gate's duty stays at {pwm.duty.mean():.3f} for all "
            f"{len(pwm.duty)} periods, as far as {pwm.period:.0f} samples a period can show. "
            "Capture the converter while a PRBS is added to its duty, or sample faster.",
            "no-excitation",
        )
    is_locked = _unsampled_phase(pwm) > 0.9  # every period is rounded alike
    if noise < _NEGLIGIBLE * variance or is_locked:
        return pwm.duty

    has_sharp_fixed_edge = pwm.blind >= _SHARP and pwm.alignment != "centre"
    if noise <= (_MOST_NOISE_IF_SHARP if has_sharp_fixed_edge else _MOST_NOISE) * variance:
        duty, unknown = _posterior(pwm)
        if unknown <= _variance(duty) * _most_unknown(pwm, duty):
            return duty
    raise too_coarse(
        f"at {pwm.period:.0f} samples a period, the timing of its edges makes up "
        f"{noise / variance:.0%} of the duty's variation"
    )


def too_coarse(reason: str) -> DesignError:
    """The DesignError for a gate with too few samples a period."""
    return DesignError(
        f"the gate is sampled too coarsely: {reason}, and the gains could come out too high. "
        "Sample faster, turn on the bandwidth limit, or excite more strongly.",
        "coarse-gate",
    )


def excitation_doubt(pwm: Pwm) -> float:
    """The share by which the duty's swing may be off.

    Samples that keep step with the PWM round each period alike. Otherwise the swing is what the
    timing noise leaves of the readings' variance, and a short record knows that poorly.
    """
    variance, noise = _variance(pwm.duty), pwm.noise**2
    chance = 3 * noise / (variance - noise) / np.sqrt(len(pwm.duty))
    return float(unseen_change(pwm) / (2 * np.sqrt(variance)) + chance)


def unseen_change(pwm: Pwm) -> float:
    """The largest change of the duty that the samples could miss in every period."""
    return len(pwm.readings) * pwm.blind * _unsampled_phase(pwm) / pwm.period


def _most_unknown(pwm: Pwm, duty: Array) -> float:
    is_sharp = pwm.blind >= _SHARP
    if pwm.alignment == "centre" and pwm.noise**2 > _MOST_UNKNOWN * _variance(pwm.duty):
        return _MOST_UNKNOWN_IF_CENTRED_AND_SHARP if is_sharp else _MOST_UNKNOWN_IF_CENTRED
    if any(abs(np.corrcoef(duty[lag:], duty[:-lag])[0, 1]) >= 0.1 for lag in (1, 2, 3)):
        return _MOST_UNKNOWN
    return np.inf if is_sharp else _MOST_UNKNOWN_IF_WHITE


def _variance(duty: Array) -> float:
    return float(np.var(np.clip(duty, *np.quantile(duty, _USUAL))))


def _unsampled_phase(pwm: Pwm) -> float:
    """The widest part of a sample interval in which no period starts."""
    phases = np.sort(pwm.starts % 1)
    return float(np.diff(phases, append=phases[0] + 1).max())


def _posterior(pwm: Pwm) -> tuple[Array, float]:
    """Each period's expected duty, and the mean variance that is left."""
    low, high = np.quantile(pwm.readings, _USUAL)
    levels = np.linspace(low, high, _LEVELS)
    errors, density = _error_density(pwm, finest=levels[1] - levels[0])

    def likelihood(readings: Array) -> Array:
        offsets = readings[:, :, None] - levels
        return np.asarray(np.interp(offsets, errors, density, 0, 0).prod(axis=0))

    some = np.random.default_rng(0).permutation(len(pwm.duty))[:_BATCH]
    prior = _most_likely_prior(likelihood(pwm.readings[:, some]))
    duty, unknown = pwm.duty.copy(), 0.0
    for first in range(0, len(duty), _BATCH):
        weights = likelihood(pwm.readings[:, first : first + _BATCH]) * prior
        total = weights.sum(axis=1)
        explained = np.flatnonzero(total > 1e-12)  # an outlier stays as it was read
        mean, square = (weights[explained] @ levels**n / total[explained] for n in (1, 2))
        duty[first + explained] = mean
        unknown += float(np.sum(square - mean**2))
    return duty, unknown / len(duty)


def _error_density(pwm: Pwm, finest: float) -> tuple[Array, Array]:
    """Of a reading's error: an edge that no sample caught lies anywhere in the blind interval."""
    duty_a_sample = len(pwm.readings) / pwm.period
    blur = np.sqrt(max(pwm.jitter**2 - 1.1 * pwm.blind**3 / 12, 0.01**2))
    blur = max(blur, finest / duty_a_sample / 2)
    errors = np.linspace(-1, 1, 801) * (pwm.blind / 2 + 5 * blur)
    blind_interval = np.abs(errors) <= pwm.blind / 2
    density = pwm.blind * blind_interval / blind_interval.sum()
    density[len(errors) // 2] += 1 - pwm.blind
    density = np.convolve(density, np.exp(-0.5 * (errors / blur) ** 2), mode="same")
    return errors * duty_a_sample, density / density.max()


def _most_likely_prior(likelihood: Array) -> Array:
    """The weight of each level, by expectation-maximisation."""
    prior = np.full(likelihood.shape[1], 1 / likelihood.shape[1])
    for _ in range(_ROUNDS):
        prior *= (1 / (likelihood @ prior + 1e-30)) @ likelihood / len(likelihood)
        prior += 1e-30  # keeps the arithmetic away from slow, subnormal numbers
    return prior
