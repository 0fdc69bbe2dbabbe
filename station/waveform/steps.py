"""When a duty changes, which shows the controller's own period."""

import numpy as np

from station.engine.arrays import Array
from station.waveform.clock import count_periods, fit_clock

CLOCK_TOLERANCE = 0.03
"""How far a period may be from the stated one: an MCU's RC oscillator can be 2% off."""

_FEWEST_CHANGES = 8
"""Fewer say too little about the shortest time for which the duty is held."""
_FEWEST_PERIODS = 50
"""With fewer, hardly a spectral line lies within the clock's tolerance."""
_PHASE_SPAN = 200  # periods
_LINE_ABOVE_FLOOR = 5
"""Times the median of the spectrum. Noise alone does that to 3 lines in 100 million."""
_WITHOUT_SPIKES = 0.99
"""The quantile at which the steps' power is clipped, so that no spike sets the phase."""


def changes_in(duty: Array) -> Array:
    """The instant of each large change, halfway between the samples on either side of it."""
    jumps = np.abs(np.diff(duty))
    if not jumps.any():
        return np.empty(0)
    largest = np.sort(jumps)[-min(_FEWEST_CHANGES // 2, int(np.count_nonzero(jumps)))]
    return np.asarray(np.flatnonzero(jumps > 0.45 * largest) + 0.5, dtype=float)


def shortest_hold(duty: Array) -> int:
    """For how many samples the duty keeps each value, at least. 1 where that cannot be told."""
    changes = changes_in(duty)
    if len(changes) < _FEWEST_CHANGES:
        return 1
    return int(np.quantile(np.diff(changes), 0.05))


def period_starts(duty: Array, period: float) -> Array | None:
    """Where each control period of about `period` samples starts, by the changes of the duty.

    None if the duty changes at other instants too.
    """
    starts = _starts_by_changes(duty, period)
    return staircase_starts(duty, period) if starts is None and period >= 8 else starts


def staircase_starts(volts: Array, period: float) -> Array | None:
    """Where each step of a staircase starts, in samples; None if no clock shows.

    It needs many steps of about `period` samples, but noise may hide each one.

    The steps keep to a clock, so that their power has a spectral line, whose phase is followed.
    """
    if len(volts) < _FEWEST_PERIODS * period:
        return None
    width = round(period / 2)
    sums = np.cumsum(volts - volts.mean())
    power = (sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]) ** 2
    power = np.minimum(power, np.quantile(power, _WITHOUT_SPIKES))
    at = width + 0.5 + np.arange(len(power))
    # Mixed down by the stated rate, to one value a period.
    turning = (power - power.mean()) * np.exp(-2j * np.pi * at / period)
    mixed = np.add.reduceat(turning, np.arange(0, len(power) - period, period).astype(np.intp))

    spectrum = np.abs(np.fft.fft(mixed, 4 * len(mixed)))
    detunings = np.fft.fftfreq(len(spectrum))
    near = np.flatnonzero(np.abs(detunings) <= CLOCK_TOLERANCE)
    line = near[np.argmax(spectrum[near])]
    if spectrum[line] <= _LINE_ABOVE_FLOOR * np.median(spectrum):
        return None
    numbers = np.arange(len(mixed))
    steady = mixed * np.exp(-2j * np.pi * detunings[line] * numbers)
    local = np.convolve(steady, np.hanning(min(_PHASE_SPAN, len(steady))), mode="same")
    middles = at[0] + (numbers + 0.5) * period
    counts = middles / period + detunings[line] * numbers + np.unwrap(np.angle(local)) / (2 * np.pi)
    return np.asarray(np.interp(np.arange(np.ceil(counts[0]), counts[-1]), counts, middles))


def _starts_by_changes(duty: Array, period: float) -> Array | None:
    changes = changes_in(duty)
    if len(changes) < 2:
        return np.arange(-0.5, len(duty), period)
    if period > 4:  # a slow edge shows as several changes in a row
        changes = changes[np.diff(changes, prepend=-np.inf) > 1]
    steps = np.diff(changes) / period
    if np.mean(np.abs(steps - np.round(steps)) > 0.2 + 0.5 * (period % 1 > 0) / period) > 0.05:
        return None
    numbers = count_periods(changes, period)
    if numbers[-1] == 0:
        return None
    before, after = changes[0] // period + 1, (len(duty) - changes[-1]) // period + 2
    starts = fit_clock(numbers, changes, np.arange(-before, numbers[-1] + after), 1 / 12)
    return starts[(starts > -0.6) & (starts < len(duty))]
