"""The full library's own bounds on its readings, and on a host that does not check first."""

import struct
from dataclasses import replace

import numpy as np
import pytest

from firmware_iface.protocol import Command, Result, Target, Trip
from firmware_iface.values import Gains
from judges.firmware.rig import GOOD, LIMITS


def test_a_reading_that_creeps_over_the_limit_trips_in_that_step(rig):
    rig.borrow()
    rig.hold(0.5)
    rig.run(4000)
    assert rig.feed(np.arange(2400, 3201)).duty.all()
    assert (rig.feed([3201]).duty[0], rig.state().trip) == (0, Trip.OVER_VOLTAGE)


def test_a_start_into_a_charged_output_does_not_switch_at_the_least_duty(rig):
    rig.feed([1500] * 50)
    rig.borrow()
    rig.hold(0.5)
    assert not rig.feed(np.arange(1500, 1000, -1)).duty.any()


@pytest.mark.parametrize(("counts", "result"), [(3199, Result.OK), (3200, Result.OUT_OF_LIMITS)])
def test_a_setpoint_at_the_voltage_limit_is_refused(rig, counts, result):
    gain_set = bytearray(rig.gain_set(GOOD))
    struct.pack_into("<H", gain_set, 16, counts)
    rig.borrow()
    assert rig.result(Command.TRY, bytes(gain_set), 100) == result


def test_a_duty_cannot_be_made_to_leap(rig):
    rig.borrow()
    assert rig.result(Command.HOLD, 1000, 1000 << 16) == Result.BAD_REQUEST
    assert not rig.run(10).duty.any()


def test_a_signal_on_the_setpoint_stays_below_the_trip_level(rig):
    rig.start_trial(GOOD)
    assert rig.result(Command.INJECT, Target.SETPOINT, 8, 800, 0, 200) == Result.OUT_OF_LIMITS
    assert rig.result(Command.INJECT, Target.SETPOINT, 8, 799, 0, 200) == Result.OK


def test_a_soft_start_does_not_switch_above_its_setpoint(rig):
    rig.store(GOOD)
    rig.power_up()
    assert not rig.feed([2600] * 5000).duty.any()
    assert rig.feed([2000] * 5000).duty.any()


@pytest.mark.parametrize(
    ("voltage", "current", "trip"),
    [(3201, 0, Trip.OVER_VOLTAGE), (2600, 0xFFFF, Trip.OVER_CURRENT)],
)
def test_a_start_that_is_still_waiting_trips_too(rig, voltage, current, trip):
    rig.store(GOOD)
    rig.power_up()
    rig.feed([2600] * 100)
    rig.current = current
    rig.feed([voltage])
    assert rig.state().trip == trip


def test_nothing_starts_under_an_output_that_is_above_the_loans_limit(rig):
    rig.store(GOOD)
    low = replace(LIMITS, output_voltage=20.0)
    rig.borrow(low)
    assert rig.result(Command.TRY, rig.gain_set(GOOD, 12.0, low), 100) == Result.OUTPUT_TOO_HIGH


def test_the_duty_leaves_its_upper_limit_as_soon_as_the_error_is_gone(rig):
    rig.store(GOOD)
    assert rig.feed([2200, 2201] * 125).duty[-1] == 1600
    assert rig.feed([2400] * 10).duty[-1] < 1600


def test_a_trial_never_switches_below_the_least_duty(rig):
    rig.start_trial(Gains(0.4, 0.0015, 0.4))
    assert rig.feed([2530, 2531] * 5).duty.tolist() == [100] * 10
