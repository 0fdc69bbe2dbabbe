"""The period, and the start and duty of each period, of a sampled PWM signal."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from station.engine.arrays import Array
from station.waveform.clock import count_periods, fit_clock, smooth
from station.waveform.edges import Edges, find_edges, not_pwm, two_levels

Alignment = Literal["trailing", "leading", "centre"]

_FEWEST_SAMPLES_A_PERIOD = 7
_GLITCH = 0.04
"""Of a period. Where there are too many edges, pulses shorter than this are ringing or spikes."""
_OFF_BEAT = 0.2
"""Of a period. An edge this far from where it is due does not belong to the clock."""


@dataclass(frozen=True, eq=False)
class Pwm:
    """Every whole period of a PWM signal. Instants and lengths are in samples."""

    period: float
    starts: Array
    duty: Array
    alignment: Alignment
    """Which edge the duty moves. Where the duty is constant, that cannot be seen."""
    noise: float = 0.0
    """The standard deviation that the timing of the edges adds to `duty`."""
    blind: float = 0.0
    """The share of edges that fell wholly between two samples."""


def decode_gate(
    volts: ArrayLike, *, inverted: bool = False, period_hint: float | None = None
) -> Pwm:
    """Decode a gate signal, which is on when high unless `inverted`.

    The period comes from the data; `period_hint` only helps to tell pulses from ringing.
    Raises InputError if the signal is not PWM of a steady frequency.
    """
    volts = np.asarray(volts, dtype=float)
    low, high = two_levels(volts)
    edges = find_edges(volts, high, low) if inverted else find_edges(volts, low, high)
    edges = _cleaned(edges, period_hint)
    period = _mean_period(edges)
    alignment, marks, phase = _clock_marks(edges, period)

    on_beat = np.flatnonzero(_on_beat(marks, period))
    if len(on_beat) < max(2, 0.8 * len(marks)):
        raise not_pwm("its pulses keep no steady period")
    numbers = count_periods(marks[on_beat], period)
    edges_a_mark = 2 if alignment == "centre" else 1
    ticks = fit_clock(
        numbers, marks[on_beat], np.arange(-1, numbers[-1] + 3), edges.blind**2 / 12 / edges_a_mark
    )
    due = ticks[numbers.astype(np.intp) + 1]
    noise = edges_a_mark * float(np.std(marks[on_beat] - due))
    if alignment != "centre":
        marks[on_beat] = due  # the clock knows the fixed edges better than their own samples do

    bounds = ticks - phase * period
    bounds = bounds[(bounds >= -0.5) & (bounds <= len(volts) - 0.5)]
    if len(bounds) < 2:
        raise not_pwm("it holds no whole period")
    period = float(np.mean(np.diff(bounds)))
    duty = edges.time_high(bounds) / np.diff(bounds)
    return Pwm(period, bounds[:-1], duty, alignment, noise / period, edges.blind)


def _cleaned(edges: Edges, period_hint: float | None) -> Edges:
    cycles = np.sort(edges.instants[2:] - edges.instants[:-2])
    period = period_hint or float(cycles[np.searchsorted(np.cumsum(cycles), cycles.sum() / 4)])
    if cycles[0] < period / 2 and np.median(np.diff(edges.instants)) < period:
        edges = edges.without_glitches(_GLITCH * period)
    if len(edges.pulses()[0]) < 2:
        raise not_pwm("it has fewer than two pulses")
    return edges


def _mean_period(edges: Edges) -> float:
    cycles = edges.instants[2:] - edges.instants[:-2]
    usual = cycles[np.abs(cycles / np.median(cycles) - 1) < _OFF_BEAT]
    if len(usual) < 0.6 * len(cycles):
        raise not_pwm("its pulses keep no steady period")
    if usual.mean() < _FEWEST_SAMPLES_A_PERIOD:
        raise not_pwm(f"it repeats every {usual.mean():.1f} samples")
    return float(usual.mean())


def _on_beat(marks: Array, period: float) -> Array:
    steps = np.diff(marks) / period
    whole = np.abs(steps - np.maximum(np.round(steps), 1)) < _OFF_BEAT
    return np.asarray(np.append(whole, True) & np.append(True, whole))


def _clock_marks(edges: Edges, period: float) -> tuple[Alignment, Array, float]:
    """The instants that the duty does not move, and how far into its period each one lies."""
    rises, falls = edges.pulses()
    middles = (rises + falls) / 2
    usable = np.flatnonzero(_on_beat(middles, period))
    if len(usable) < 8:
        return "trailing", rises, 0.0
    numbers = count_periods(middles[usable], period)
    rise, fall = (x[usable] - smooth(numbers, x[usable], numbers, 256) for x in (rises, falls))

    # Each of these is the variance of the pulse width under one alignment, and 0 under the others.
    trailing = np.var(fall) - np.var(rise)
    pulse_centred = -4 * np.mean(rise * fall)
    pause_centred = -4 * np.mean(rise[1:] * fall[:-1])
    modulated = np.var(fall - rise) > 0.26 * edges.blind**2 + (1e-4 * period) ** 2
    if modulated and max(pulse_centred, pause_centred) > 3 * abs(trailing):
        if pulse_centred >= pause_centred:
            return "centre", middles, 0.5
        return "centre", (falls[:-1] + rises[1:]) / 2, 0.5
    if -trailing > 0.2 * np.var(fall) + (1e-4 * period) ** 2:
        return "leading", falls, 0.0
    return "trailing", rises, 0.0
