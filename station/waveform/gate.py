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
"""With fewer, rounding to a sample moves an edge nearly as far as _OFF_BEAT allows."""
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
    readings: Array
    """The duty as each moving edge tells it alone: one row, or two where both edges move."""
    jitter: float
    """The standard deviation of an edge's measured instant."""
    blind: float
    """The share of edges that fell wholly between two samples."""

    @property
    def noise(self) -> float:
        """The standard deviation that the timing of the edges adds to `duty`."""
        return float(self.jitter * np.sqrt(len(self.readings)) / self.period)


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
    # Ringing makes edges look better caught than they are timed.
    rounding = min(2 * edges.blind, 1) ** 2 / 12
    ticks = fit_clock(numbers, marks[on_beat], np.arange(-1, numbers[-1] + 3), rounding)
    marked = numbers.astype(np.intp) + 1
    lateness = np.zeros(len(ticks))
    lateness[marked] = marks[on_beat] - ticks[marked]
    jitter = float(np.std(lateness[marked]))
    if alignment != "centre":
        marks[on_beat] = ticks[marked]  # the clock knows the fixed edges better than their samples

    bounds = ticks - phase * period
    inside = np.flatnonzero((bounds >= -0.5) & (bounds <= len(volts) - 0.5))
    if len(inside) < 2:
        raise not_pwm("it holds no whole period")
    bounds, lateness = bounds[inside], lateness[inside[:-1]]
    period = float(np.mean(np.diff(bounds)))
    duty = edges.time_high(bounds) / np.diff(bounds)
    if alignment != "centre":
        return Pwm(period, bounds[:-1], duty, alignment, duty[None], jitter, edges.blind)
    readings = duty + np.outer([-2, 2], lateness / period)
    # A mark is the mean of two edges, whose errors are independent but for their rounding.
    rounding = edges.blind**3 / 12
    jitter = float(np.sqrt(max(2 * jitter**2 - rounding, rounding)))
    return Pwm(period, bounds[:-1], duty, alignment, readings, jitter, edges.blind)


def _cleaned(edges: Edges, period_hint: float | None) -> Edges:
    cycles = np.sort(edges.instants[2:] - edges.instants[:-2])
    period = period_hint or float(cycles[np.searchsorted(np.cumsum(cycles), cycles.sum() / 2)])
    if cycles[0] < (1 - _OFF_BEAT) * period:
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

    # Where one edge moves, its variance exceeds the other's by that of the pulse's width. Where
    # both move, they move against each other, and each by more than its rounding to a sample.
    rounding, least = edges.blind**2 / 12, (1e-4 * period) ** 2
    imbalance = np.var(fall) - np.var(rise)
    pulse_middle, pause_middle = np.var(rise + fall) / 4, np.var(rise[1:] + fall[:-1]) / 4
    shared = min(np.var(rise), np.var(fall))
    opposed = shared - min(
        2 * pulse_middle, 2 * pause_middle, rounding if edges.blind > 0.8 else np.inf
    )
    modulated = np.var(fall - rise) > 3.1 * rounding + least or shared > 1.2 * rounding > 0.06
    if modulated and opposed > max(abs(imbalance), 0.15 * shared):
        if pulse_middle > max(1.2 * pause_middle, 1.05 * rounding):
            return "centre", (falls[:-1] + rises[1:]) / 2, 0.5
        return "centre", middles, 0.5
    if -imbalance > 0.2 * shared + least:
        return "leading", falls, 0.0
    return "trailing", rises, 0.0
