"""Traces whose clock and duty are known, placed on the control steps."""

import numpy as np
import pytest

from drivers.errors import DeviceError
from drivers.oscilloscope import Trace
from judges.gates import prbs_duty, sampled_gate
from station.tuning.scope import alignment

SAMPLE_TIME, SYNC, STEPS = 4e-7, 20, 1500
USED = slice(SYNC + alignment.LEAD_IN, SYNC + alignment.LEAD_IN + STEPS)


def trace(volts, trigger):
    return Trace(np.float32(volts), SAMPLE_TIME, -trigger * SAMPLE_TIME, 0.01, False, False)


def captured(duty, period, kind="trailing", **shape):
    volts, starts = sampled_gate(np.roll(duty, 1), period, kind, **shape)
    gate = trace(volts, starts[SYNC])
    return alignment.gate_cycles(gate, 25 * SAMPLE_TIME, 1), starts, len(volts)


@pytest.mark.parametrize("kind", ["trailing", "centre", "leading"])
def test_steps_lie_at_the_sync_edge_and_on_the_drifting_clock_after_it(kind):
    duty = prbs_duty(1600, 0.01)
    cycles, starts, samples = captured(duty, 25.37, kind, drift=1e-3, edge=0.5, shape="ringing")
    alignment.require_sequence([cycles], [duty[USED]])
    sample_numbers = trace(np.arange(samples), starts[SYNC])
    found = alignment.output_at_steps(cycles, sample_numbers, STEPS)
    assert found == pytest.approx(starts[USED], abs=1)


def test_another_sequence_is_refused():
    cycles, _, _ = captured(prbs_duty(1600, 0.01), 25.37)
    with pytest.raises(DeviceError, match="does not follow"):
        alignment.require_sequence([cycles], [prbs_duty(1600, 0.01, seed=1)[USED]])


def test_samples_in_step_with_the_gate_may_show_no_sequence_at_all():
    duty = prbs_duty(1600, 0.005)
    cycles, _, _ = captured(duty, 25.0)
    assert np.ptp(cycles.duty) < 1e-6
    alignment.require_sequence([cycles], [duty[USED]])
