"""From oscilloscope traces to one output sample for each value of the injected sequence."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from drivers.errors import DeviceError
from drivers.oscilloscope import Trace
from station.engine.arrays import Array
from station.waveform.gate import decode_gate
from station.waveform.means import centred_means

LEAD_IN = 8
"""Control periods between the sync edge and the first one that is used."""

_LEAST_CORRELATION = 6.0  # standard deviations of what noise alone would give


@dataclass(frozen=True, eq=False)
class Cycles:
    """The periods found in one capture: where each starts, in samples, and the duty it shows."""

    starts: Array
    duty: Array
    period: float

    def since(self, sample: float) -> Self:
        """Without the periods before the one that starts nearest to this sample."""
        first = int(np.argmin(np.abs(self.starts - sample)))
        return type(self)(self.starts[first:], self.duty[first:], self.period)


def gate_cycles(trace: Trace, nominal_period: float) -> Cycles:
    pwm = decode_gate(trace.volts, period_hint=nominal_period / trace.sample_time)
    return Cycles(pwm.starts, pwm.duty, pwm.period)


def dac_cycles(trace: Trace, nominal_period: float) -> Cycles:
    """A staircase steps on the MCU's clock, so its slope has a spectral line at that rate."""
    slope = np.diff(trace.volts).astype(np.float64) ** 2
    size = 1 << (4 * len(slope)).bit_length()
    spectrum = np.fft.rfft(slope - slope.mean(), size)
    nominal = size * trace.sample_time / nominal_period
    first, last = int(0.97 * nominal), int(1.03 * nominal) + 2
    line = first + int(np.argmax(np.abs(spectrum[first:last])))
    period = size / line
    edge = 0.5 - np.angle(spectrum[line]) / (2 * np.pi) * period
    starts = np.arange(edge % period, len(slope) - period, period)
    return Cycles(starts, centred_means(trace.volts, starts + period / 2, period / 2), period)


def aligned_output(
    captures: Sequence[tuple[Cycles, Trace]], expected: Sequence[Array], per_step: int
) -> list[Array]:
    """For each capture, the ripple-free output at the steps that wrote its `expected` duties.

    A capture's sync edge came LEAD_IN steps before the first of them, and a step lasts `per_step`
    of its cycles. When the duty reaches the pin is the port's affair, so it is found from the
    data; the step is placed one control period before, and calibration finds the rest.
    """
    first_cycles, first_trace = captures[0]
    anchor = _time_of(first_trace, first_cycles.since(_sample_at(first_trace, 0.0)).starts[0])
    # Starting half a period in keeps the trigger's jitter from changing the count.
    anchor += 2 * first_cycles.period * first_trace.sample_time
    counted = [cycles.since(_sample_at(trace, anchor)) for cycles, trace in captures]
    offsets = range((LEAD_IN - 3) * per_step, (LEAD_IN + 4) * per_step)
    scores = [abs(_correlation(counted, expected, offset, per_step)) for offset in offsets]
    if max(scores) * np.sqrt(sum(map(len, expected))) < _LEAST_CORRELATION:
        raise DeviceError(
            "The duty on the oscilloscope does not follow the injected sequence. Check that "
            "[scope] u is on this converter's gate, that sync is on its sync pin, and that the "
            "firmware writes the library's duty to the PWM.",
            "no-sequence",
        )
    offset = offsets[int(np.argmax(scores))] - per_step
    return [
        centred_means(
            trace.volts, cycles.starts[offset::per_step][: len(duty)], per_step * cycles.period
        )
        for cycles, (_, trace), duty in zip(counted, captures, expected, strict=True)
    ]


def _sample_at(trace: Trace, time: float) -> float:
    return (time - trace.start_time) / trace.sample_time


def _time_of(trace: Trace, sample: float) -> float:
    return trace.start_time + sample * trace.sample_time


def _correlation(
    captures: Sequence[Cycles], expected: Sequence[Array], offset: int, per_step: int
) -> float:
    shown = np.concatenate(
        [
            cycles.duty[offset : offset + len(duty) * per_step].reshape(-1, per_step).mean(axis=1)
            for cycles, duty in zip(captures, expected, strict=True)
        ]
    )
    return float(np.corrcoef(shown, np.concatenate(expected))[0, 1]) if np.ptp(shown) else 0.0
