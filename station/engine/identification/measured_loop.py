"""The margins of a swept loop gain, as far as its points support them."""

import math

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.errors import DesignError, InputError
from station.engine.identification import coverage, scatter
from station.engine.identification.coverage import SPARSE_STEP
from station.engine.identification.loop_curves import Curves, curves_through
from station.engine.identification.significance import DEVIATIONS
from station.engine.lti.bode import LoopFigures, loop_figures

_ACCURACY = 0.1
"""A figure is given if it is known within this share. So a loop gain below it, or above its
inverse, has no say in the margins."""
_HIGHEST_Q = 10
"""Of a power stage's resonance that the sweep has not reached, over the gain at its end."""
_PAST_THE_STAGE = math.radians(170)
"""A loop lags this far only beyond its power stage's poles."""
_NEAR_THE_END = 0.2
"""Of the control rate. From here, less than an octave and a half is left to its half."""
_LAST_RISE = 1.5
"""A gain that rises at the end goes on for this ratio of frequencies: a sampled one levels off."""
_NAMES = "crossover", "phase margin", "gain margin"
_CURE = "Sweep with more points a decade, or with less scatter."


def supported_figures(
    frequency: Array, loop_gain: ComplexArray, sample_time: float | None, warnings: list[str]
) -> LoopFigures:
    """The figures of L in 1 + L at `frequency`, in Hz. A margin that is in doubt is NaN.

    Raises DesignError if the stability or Ms is in doubt, and InputError for a phase that leads.
    """
    frequency, loop_gain = scatter.averaged(frequency, loop_gain)
    if len(frequency) < coverage.FEWEST_POINTS:
        raise DesignError(
            f"The sweep has {len(frequency)} points, and margins need {coverage.FEWEST_POINTS}. "
            "Sweep with 20 points a decade, so that it misses no resonance.",
            "sparse-sweep",
        )
    frequency, loop_gain = _without_glitches(frequency, loop_gain, warnings)
    curves = curves_through(frequency, loop_gain)
    if curves.leads:
        raise InputError(
            "its phase leads where that of any stable system lags, so it has the wrong sign. Save "
            "the phase with a lag as negative. A converter that is unstable by itself looks the "
            "same, and needs a closed-loop record.",
            "ambiguous-phase",
        )
    rate = 1 / sample_time if sample_time else math.inf
    each = np.array([loop_figures(curves.frequency, values) for values in curves.values])
    if (lone := scatter.glitches(frequency, loop_gain, np.zeros(len(frequency), bool))).any():
        other = curves_through(frequency[~lone], loop_gain[~lone])  # a peak may be a glitch
        each = np.vstack([each, loop_figures(other.frequency, other.values[0])])
    figures = LoopFigures(*each[0].tolist())
    beyond = max(_reach_beyond(curves, rate), curves.next_peak)
    if abs(curves.values[0, -1]) >= 1 or not beyond < 1 - 1 / (1 + _ACCURACY) / figures.ms:
        raise DesignError(
            f"The sweep ends too low: above {coverage.in_hertz(frequency[-1])}, the loop gain may "
            "still come near to −1, as at a resonance. Sweep on until the gain has fallen and the "
            "phase has passed −180°, or to half of the control rate. If the last points are "
            "switching ripple, give --sample-time or --end.",
            "short-sweep",
        )
    _check_steps(frequency, np.abs(loop_gain), curves.poles)
    # The farthest of the curves lies two deviations out.
    agree = np.isclose(each, each[0], 2 / DEVIATIONS * _ACCURACY, 0, equal_nan=True).all(axis=0)
    nearest = coverage.in_hertz(curves.frequency[np.abs(1 + curves.values).min(axis=0).argmin()])
    if not agree[-1]:
        low, high = each[:, -1].min(), each[:, -1].max()
        span = f"Ms may be anywhere from {low:.2f} to {high:.2f}"
        span = span if high < math.inf else f"the loop may be unstable, or have an Ms of {low:.2f}"
        raise DesignError(
            f"The points are too sparse or too noisy near {nearest}: {span}. " + _CURE,
            "too-uncertain",
        )
    if figures.ms < math.inf and figures.ms * np.abs(1 + loop_gain).min() > 1 + _ACCURACY:
        warnings.append(
            f"The loop comes nearest to −1 between two points, at {nearest}. The points alone show "
            f"an Ms of {1 / np.abs(1 + loop_gain).min():.2f}, and the figures are those of the "
            "resonance that fits them. Sweep more densely there to confirm it."
        )
    agree[2] &= not beyond > 10 ** (-(1 - _ACCURACY) * figures.gain_margin_db / 20)
    if abs(loop_gain[0]) < 1 and not abs(figures.phase_margin_deg) < 90:
        agree[:2] = False  # the integrator's own crossover has about 90°
        warnings.append("Any crossover lies below the sweep's first point. Sweep from lower.")
    elif doubted := [name for name, firm in zip(_NAMES, agree, strict=False) if not firm]:
        warnings.append(
            f"The points do not give the {' or the '.join(doubted)} within 10%. {_CURE}"
        )
    return LoopFigures(*np.where(agree, each[0], np.nan).tolist())


def _without_glitches(
    frequency: Array, loop_gain: ComplexArray, warnings: list[str]
) -> tuple[Array, ComplexArray]:
    """Without lone points that cannot be a resonance which matters, such as those of hum."""
    around = np.pad(np.abs(loop_gain), 1, "edge")
    may_matter = np.minimum(around[:-2], around[2:]) < 1 / _ACCURACY
    lone = scatter.glitches(frequency, loop_gain, may_matter)
    warnings += coverage.about_glitches(frequency[lone])
    return frequency[~lone], loop_gain[~lone]


def _reach_beyond(curves: Curves, rate: float) -> float:
    """1 less the least distance from −1 to expect above the sweep, up to half the `rate`."""
    frequency, values, last = curves.frequency, curves.values[0], curves.frequency[-1]
    phases, ends = np.unwrap(np.angle(1j * values)) - np.pi / 2, [last / SPARSE_STEP, last]
    (before, gain), (earlier, phase) = (
        np.interp(ends, frequency, x) for x in (abs(values), phases)
    )
    slope, rise = math.log(gain / before, SPARSE_STEP), min(_LAST_RISE, rate / 2 / last)
    if last > _NEAR_THE_END * rate:  # the lag goes on as it ends, or up to half as fast again
        gain *= rise ** max(slope, 0)
        lag = 1.5 * (earlier - phase) * (rate / 2 - last) / np.diff(ends)[0]
        return float(1 - np.abs(1 + gain * np.exp(1j * np.linspace(phase, phase - lag))).min())
    if phase > -2 * np.pi:  # a zero, such as the ESR's, may be still to come and act for an octave
        slope, rise = slope + 1, 2
    resonances = curves.poles[np.abs(curves.poles.real) < curves.poles.imag]
    is_past = phases.min() < -_PAST_THE_STAGE or (np.abs(resonances) < last / 2).any()
    return float(gain * rise ** max(slope, 0) * (1 if is_past else _HIGHEST_Q))


def _check_steps(frequency: Array, gain: Array, poles: ComplexArray) -> None:
    """Refuses a gap at a resonance, or one that could hide a second where the gain is near 1."""
    is_near = np.minimum(gain[1:], gain[:-1]) < 1 / _ACCURACY
    is_near &= np.maximum(gain[1:], gain[:-1]) > _ACCURACY
    coverage.check_steps(frequency, poles.imag[np.abs(poles.real) < poles.imag])
    coverage.check_steps(frequency, frequency[1:][is_near], math.log(SPARSE_STEP))
