"""What a measured frequency response shows with no model: its phase's origin, and its margins."""

import math
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray

_GRID = 300
"""Steps in the gain-phase integral: 60 a decade over a wide sweep."""
CLEAR_PHASE = math.radians(55)
"""A phase this near to one of two readings, which lie 180° apart, is not the other."""


class LoopFigures(NamedTuple):
    """At the measured points. A margin that the sweep does not reach is NaN."""

    crossover_hz: float
    phase_margin_deg: float
    gain_margin_db: float
    ms: float
    """Infinite if the loop gain encircles −1."""


def excess_phase(frequency: Array, response: ComplexArray) -> tuple[Array, Array]:
    """Frequencies at equal ratios, and the phase there less what the gain's slope explains.

    By Bode's gain-phase integral, what is left is the lag of delay and of right-half-plane zeros,
    which starts from 0; and π for a change of sign. In radians, unwrapped.
    """
    position = np.log(frequency)
    edges, step = np.linspace(position[0], position[-1], _GRID + 1, retstep=True)
    centres = edges[:-1] + step / 2
    level = np.interp(edges, position, np.log(np.abs(response)))
    # The slope of the last octave is taken to go on beyond each end.
    count = int(np.clip(math.log(2) / step, 2, _GRID // 2))
    low, high = (np.polyfit(edges[x], level[x], 1)[0] for x in (slice(count), slice(-count, None)))
    slopes = np.concatenate([[low], np.diff(level) / step, [high]])
    # The kernel is ln coth(|x|/2)/π. Its integral up to x is a series in e^−|x|.
    offsets, odd = step * (np.arange(-_GRID, _GRID) + 0.5), np.arange(1, 200, 2)
    tails = 2 / np.pi * np.exp(-np.abs(offsets)[:, None] * odd) @ odd**-2.0
    integral = np.where(offsets < 0, tails, np.pi / 2 - tails)
    below = integral[_GRID - 1 + np.arange(_GRID + 1) - np.arange(_GRID)[:, None]]
    least = np.diff(below, prepend=0, append=np.pi / 2) @ slopes
    return np.exp(centres), np.interp(centres, position, np.unwrap(np.angle(response))) - least


def sign_at_low_frequencies(frequency: Array, response: ComplexArray) -> int | None:
    """1 if the lowest points have the phase that the gain's slope implies, −1 if 180° from it.

    None if they have neither, or disagree.
    """
    grid, excess = excess_phase(frequency, response)
    lowest = grid < max(4 * frequency[0], frequency[min(5, len(frequency) - 1)])
    mean = np.exp(1j * excess[lowest]).mean()
    return int(np.sign(mean.real)) if abs(mean.real) > math.cos(CLEAR_PHASE) else None


def loop_figures(frequency: Array, loop_gain: ComplexArray) -> LoopFigures:
    """Crossover, margins and Ms of a measured loop gain, at `frequency` in Hz.

    `loop_gain` is L in 1 + L, around a stable plant, from a frequency where |L| exceeds 1.
    """
    margin, position = phase_margin(np.log(frequency), loop_gain)
    level, phase = np.log(np.abs(loop_gain)), np.unwrap(np.angle(loop_gain))
    at_180 = where_zero(np.cos(phase / 2), level)
    # Of a stable loop, 1 + L ends at the angle 0. It starts at that of L, which lags.
    start = float(np.angle(1j * (1 + loop_gain[0]))) - np.pi / 2
    turned = np.unwrap(np.angle(1 + loop_gain))
    is_stable = abs(start + turned[-1] - turned[0]) < np.pi
    gain_margin = -20 / math.log(10) * at_180[at_180 < 0].max(initial=-np.inf)
    return LoopFigures(
        math.exp(position),
        math.nan if math.isinf(margin) else margin if is_stable else -margin,
        float(gain_margin) if is_stable and np.isfinite(gain_margin) else math.nan,
        float(1 / np.abs(1 + loop_gain).min()) if is_stable else math.inf,
    )


def phase_margin(omega: Array, loop_gain: ComplexArray) -> tuple[float, float]:
    """The least phase margin of all crossovers in degrees, and that crossover's `omega`.

    `loop_gain` is C·G at `omega`. With no crossover, the results are infinity and NaN.
    """
    level = np.log(np.abs(loop_gain) + 1e-300)
    phases = where_zero(level, np.unwrap(np.angle(loop_gain)))
    if not len(phases):
        return math.inf, math.nan
    margins = np.abs(np.angle(-np.exp(1j * phases), deg=True))
    return float(margins.min()), float(where_zero(level, omega)[margins.argmin()])


def where_zero(curve: Array, values: Array) -> Array:
    """`values`, interpolated to each place where `curve` changes sign."""
    (i,) = np.nonzero((curve[:-1] > 0) != (curve[1:] > 0))
    return np.asarray(
        values[i] + (values[i + 1] - values[i]) * curve[i] / (curve[i] - curve[i + 1])
    )
