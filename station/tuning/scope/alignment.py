"""From oscilloscope traces to one output sample for each value of the injected sequence.

The sync edge marks one control step. The others are counted from it on the MCU's own clock, which
the gate or the DAC pin shows. So it does not matter which edges of the gate the duty moves.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.errors import DeviceError
from drivers.oscilloscope import Trace
from station.engine.arrays import Array
from station.engine.errors import InputError
from station.waveform import centred_means, decode_gate
from station.waveform.duty import unseen_change
from station.waveform.steps import staircase_starts

LEAD_IN = 4
"""Control periods between the sync edge and the first one that is used."""
LATEST_DUTY = 3
"""Control periods within which a duty reaches its pin."""
SURELY = 5.0
"""Deviations. Noise alone goes that far less than once in a million."""


@dataclass(frozen=True, eq=False)
class Cycles:
    """The periods found in one capture: where each starts, in samples, and the duty it shows."""

    starts: Array
    duty: Array
    per_step: int
    """How many of them make a control period."""
    trigger: float
    """The sample at which the sync edge came."""
    unseen: float
    """A change of the duty that could hide between the samples."""

    @property
    def period(self) -> float:
        return float(np.mean(np.diff(self.starts)))

    def numbers(self, steps: int) -> Array:
        """The cycle, with its fraction, in which each of the steps that are used begins."""
        nearest = int(np.argmin(np.abs(self.starts - self.trigger)))
        at_sync = nearest + (self.trigger - self.starts[nearest]) / self.period
        return np.asarray(at_sync + self.per_step * (LEAD_IN + np.arange(steps)))


def gate_cycles(trace: Trace, control_period: float, per_step: int) -> Cycles:
    pwm = decode_gate(trace.volts, period_hint=control_period / per_step / trace.sample_time)
    return Cycles(pwm.starts, pwm.duty, per_step, _trigger_in(trace), unseen_change(pwm))


def dac_cycles(trace: Trace, control_period: float) -> Cycles:
    volts, period = trace.volts.astype(float), control_period / trace.sample_time
    starts = staircase_starts(volts, period)
    if starts is None:
        raise InputError(
            "It does not step at the control rate. Check that probe, and that the firmware writes "
            "the duty to the DAC in every step; or raise [experiment] amplitude."
        )
    levels = centred_means(volts, (starts[1:] + starts[:-1]) / 2, period / 2)
    return Cycles(starts[:-1], levels, 1, _trigger_in(trace), 0.0)


def output_at_steps(cycles: Cycles, output: Trace, steps: int) -> Array:
    """The ripple-free output at the start of each step."""
    instants = np.interp(cycles.numbers(steps), np.arange(len(cycles.starts)), cycles.starts)
    return centred_means(output.volts, instants, cycles.per_step * cycles.period)


def require_sequence(captures: Sequence[Cycles], expected: Sequence[Array]) -> None:
    """A DeviceError unless the captures show the duties that were injected, in either polarity."""
    duties = np.concatenate(expected)
    # Samples that keep step with the PWM can miss a small excitation altogether.
    if min(cycles.unseen for cycles in captures) > np.std(duties):
        return
    for delay in range(-1, (LATEST_DUTY + 1) * captures[0].per_step):
        shown = np.concatenate(
            [
                np.take(cycles.duty, cycles.numbers(len(duty)).astype(np.intp) + delay, mode="clip")
                for cycles, duty in zip(captures, expected, strict=True)
            ]
        )
        correlation = np.corrcoef(shown, duties)[0, 1] if np.ptp(shown) else 0.0
        if abs(correlation) * np.sqrt(len(duties)) >= SURELY:
            return
    raise DeviceError(
        "The duty on the oscilloscope does not follow the injected sequence. Check that "
        "[scope] u is on this converter's gate, that sync is on its sync pin, and that the "
        "firmware writes the library's duty to the PWM.",
        "no-sequence",
    )


def _trigger_in(trace: Trace) -> float:
    return -trace.start_time / trace.sample_time
