"""The full library protects the converter by itself: its trips, and its ways home."""

import struct
from dataclasses import replace

import numpy as np
import pytest

from firmware_iface.protocol import Command, Flag, LoanEnd, Mode, Result, Target, Trip
from firmware_iface.values import Gains
from judges.firmware.rig import GOOD, LIMITS, SLOW, UNSTABLE

FAULT = 0xFFFF


def in_open_loop(rig):
    rig.borrow()
    rig.hold(0.5)
    rig.run(4000)


def ramping(rig):
    rig.borrow()
    rig.hold(0.6)
    rig.run(1500)


def in_soft_start(rig):
    rig.store(GOOD)
    rig.power_up()
    rig.run(2000)
    assert rig.state().mode == Mode.SOFT_START


def on_trial(rig):
    rig.store(SLOW)
    rig.start_trial(GOOD)


def slewing(rig):
    rig.store(GOOD, 12.0)
    rig.borrow()
    rig.try_gains(GOOD, 24.0)
    rig.run(1000)


def on_stored_gains(rig):
    rig.store(GOOD)


RUNNING = [in_open_loop, ramping, in_soft_start, on_trial, slewing, on_stored_gains]


def assert_tripped(rig, reason):
    state = rig.state()
    assert (state.mode, state.trip) == (Mode.TRIPPED, reason)
    assert Flag.LENT not in state.flags
    assert not rig.run(100).duty.any()


@pytest.mark.parametrize("situation", RUNNING)
def test_over_voltage_trips_in_the_same_step(rig, situation):
    situation(rig)
    assert rig.feed([3201]).duty[0] == 0
    assert_tripped(rig, Trip.OVER_VOLTAGE)


@pytest.mark.parametrize("situation", RUNNING)
@pytest.mark.parametrize("current", [1201, FAULT])
def test_over_current_trips_in_the_same_step(rig, situation, current):
    situation(rig)
    rig.current = 1200
    assert rig.run(1).duty[0] > 0
    rig.current = current
    assert rig.run(1).duty[0] == 0
    assert_tripped(rig, Trip.OVER_CURRENT)


@pytest.mark.parametrize("situation", RUNNING)
def test_open_divider_trips_in_the_same_step(rig, situation):
    situation(rig)
    rig.divider = 0
    assert rig.run(1).duty[0] == 0
    assert_tripped(rig, Trip.LOST_FEEDBACK)


@pytest.mark.parametrize("situation", [on_trial, on_stored_gains])
def test_reading_that_sinks_to_half_trips(rig, situation):
    situation(rig)
    rig.feed(1200 + 1200 * 0.7 ** np.arange(8))
    assert_tripped(rig, Trip.LOST_FEEDBACK)


@pytest.fixture
def wary(rig):
    """A board whose output cannot fall by more than 1 V in a step."""
    rig.config.largest_fall = 100
    rig.power_up()
    return rig


@pytest.mark.parametrize("situation", RUNNING)
def test_reading_that_jumps_down_trips_in_the_second_step(wary, situation):
    situation(wary)
    wary.divider = 0.85
    assert list(wary.run(2).duty > 0) == [True, False]
    assert_tripped(wary, Trip.FEEDBACK_JUMP)


@pytest.mark.parametrize("situation", [in_open_loop, on_stored_gains])
@pytest.mark.parametrize(
    ("readings", "trip"),
    [
        ([2400, 2000, 2400, 2000, 2400], Trip.NONE),
        ([2400, 2800, 2400, 2400], Trip.NONE),
        ([2400, 2600, 2800, 2500, 2800], Trip.NONE),
        ([2400, 2300, 2200, 2100, 2000], Trip.NONE),
        ([2400, 2299, 2299], Trip.FEEDBACK_JUMP),
        ([2400, 2800, 2200], Trip.FEEDBACK_JUMP),
    ],
    ids=["spikes down", "spike up", "fast rise", "fastest fall", "too fast", "spike, then low"],
)
def test_only_a_lasting_impossible_fall_is_a_jump(wary, situation, readings, trip):
    situation(wary)
    wary.feed(readings)
    assert wary.state().trip == trip


@pytest.mark.parametrize("situation", [lambda rig: None, in_open_loop, on_trial])
@pytest.mark.parametrize("divider", [0.3, 0.5, 0.74, 0.76, 0.9])
def test_restart_with_the_divider_still_wrong_stays_within_the_limit(wary, situation, divider):
    wary.store(GOOD)
    situation(wary)
    wary.divider = divider
    wary.run(2000)
    for _ in range(2):
        wary.call(Command.CLEAR)
        assert wary.run(12000).voltage.max() / divider < 3200
        assert wary.state().trip == (Trip.FEEDBACK_LOW if divider < 24 / 32 else Trip.NONE)
    wary.divider = 1
    wary.run(2000)
    wary.call(Command.CLEAR)
    assert wary.run(12000).voltage[-1] == pytest.approx(2400, abs=2)


def test_proof_is_owed_once_and_leaves_the_supply_free_afterwards(wary):
    wary.store(GOOD)
    wary.feed([2200, 2200])
    wary.run(2000)
    wary.call(Command.CLEAR)
    wary.run(8000)
    wary.feed([3300])
    wary.input_voltage = 32
    wary.run(2000)
    wary.call(Command.CLEAR)
    assert wary.run(12000).voltage[-1] == pytest.approx(2400, abs=2)


@pytest.mark.parametrize("reading", [0, 900])
@pytest.mark.parametrize("start", ["soft start", "ramp", "small moves"])
def test_stuck_reading_trips_early_in_the_rise(rig, start, reading):
    rig.feed([reading])
    rig.borrow()
    if start == "soft start":
        rig.try_gains(GOOD)
    highest = 0
    for duty in {"soft start": [None], "ramp": [0.7], "small moves": [0.1, 0.15, 0.2]}[start]:
        if duty:
            rig.hold(duty)
        highest = max(highest, rig.feed([reading] * 8000).duty.max())
    assert highest / 2000 <= 0.05 + 0.125
    assert_tripped(rig, Trip.LOST_FEEDBACK)


def test_duty_pinned_at_its_limit_trips(rig):
    rig.store(GOOD)
    assert rig.feed([2200, 2201] * 300).duty.max() == 1600
    assert_tripped(rig, Trip.LOST_FEEDBACK)


@pytest.mark.parametrize(
    ("before", "during", "trips"),
    [(300, 0, True), (300, 300, False), (0, 0, False)],
    ids=["the input is gone", "a load step", "no current is sampled"],
)
def test_pinned_duty_that_draws_no_current_trips_early(rig, before, during, trips):
    rig.store(GOOD)
    rig.current = before
    rig.feed([2400, 2401])
    rig.current = during
    duty = rig.feed([2200, 2201] * 125).duty
    assert (duty == 1600).sum() > 18
    assert rig.state().trip == (Trip.LOST_FEEDBACK if trips else Trip.NONE)


@pytest.mark.parametrize("situation", [on_trial, on_stored_gains])
@pytest.mark.parametrize("reading", [2399, 2390])
def test_frozen_reading_trips_before_the_duty_has_climbed_far(rig, situation, reading):
    situation(rig)
    assert rig.feed([reading] * 5000).duty.max() / 2000 < 0.56
    assert_tripped(rig, Trip.LOST_FEEDBACK)


def test_quiet_reading_at_or_above_the_setpoint_is_no_fault(rig):
    rig.store(GOOD)
    rig.feed([2400] * 20_000 + [2410] * 20_000)
    assert rig.state().mode == Mode.CLOSED_LOOP


def test_short_is_named_by_the_current_that_follows_the_collapse(rig):
    rig.store(GOOD)
    rig.feed([0])
    rig.current = 1500
    rig.feed([0])
    assert_tripped(rig, Trip.OVER_CURRENT)


def test_nothing_trips_while_off(rig):
    rig.current = FAULT
    rig.feed([4095, 0])
    assert rig.state().mode == Mode.OFF


def test_trip_holds_until_cleared_and_then_soft_starts(rig):
    rig.store(GOOD)
    rig.feed([3300])
    rig.run(2000)
    assert rig.result(Command.BORROW, 100, 1600, 3200, 1200) == Result.IS_TRIPPED
    rig.call(Command.CLEAR)
    log = rig.run(6000)
    assert log.duty[0] == 100
    assert np.diff(log.duty[:3000]).max() == 1
    assert log.voltage.max() < 2420
    assert log.voltage[-1] == pytest.approx(2400, abs=2)


@pytest.mark.parametrize("supply", [34.0, 70.0])
def test_slow_change_of_supply_is_no_fault(rig, supply):
    rig.store(GOOD)
    for rig.input_voltage in np.linspace(48, supply, 50):
        rig.run(100)
    assert rig.state().mode == Mode.CLOSED_LOOP


@pytest.mark.parametrize(
    ("gains", "end"), [(UNSTABLE, LoanEnd.BAND), (Gains(0.02, 0.001, 12.0), LoanEnd.SATURATION)]
)
def test_guard_ends_an_unstable_trial_without_the_host(rig, gains, end):
    rig.store(GOOD)
    rig.borrow()
    rig.try_gains(gains, 24.1, band=3.0)
    log = rig.run(20_000)
    state = rig.state()
    assert (state.mode, state.flags, state.loan_end) == (Mode.CLOSED_LOOP, Flag(0), end)
    assert np.abs(log.voltage - 2400).max() < 400
    assert np.abs(log.voltage[-500:] - 2400).max() <= 2


def test_failed_first_trial_switches_off(rig):
    in_open_loop(rig)
    rig.try_gains(UNSTABLE, 24.1)
    assert rig.run(20_000).duty[-1] == 0
    assert (rig.state().mode, rig.state().loan_end) == (Mode.OFF, LoanEnd.BAND)


def test_slow_loop_may_lag_its_setpoint_by_more_than_the_band(rig):
    rig.store(GOOD, 12.0)
    rig.borrow()
    rig.try_gains(Gains(0.0, 1e-5), 24.0, band=0.5)
    voltage = rig.run(20_000).voltage
    assert voltage[3000] < 2400 - 500
    assert Flag.TRIAL in rig.state().flags
    rig.feed([2400 - 51])  # it has arrived, so the band is now around the setpoint
    assert rig.state().loan_end == LoanEnd.BAND


def test_silence_takes_an_open_loop_gently_home(rig):
    rig.store(GOOD)
    rig.borrow()
    rig.hold(0.3)
    rig.call(Command.INJECT, Target.DUTY, 8, 20, 0, 0)
    rig.poll(0)
    held = rig.run(4000).duty[-1]
    rig.poll(2000)

    log = rig.run(6000)
    assert rig.state().loan_end == LoanEnd.SILENCE
    assert np.abs(np.diff(log.duty, prepend=held)).max() <= 40
    assert log.voltage.max() < 2410
    assert np.abs(log.voltage[-500:] - 2400).max() <= 2


def test_loan_that_does_nothing_moves_nothing(rig):
    rig.store(Gains(0.0, 1e-6), 2.5)
    steady = rig.feed([200] * 10).duty[-1]
    rig.borrow(replace(LIMITS, duty_min=0.4))
    rig.call(Command.RESTORE)
    assert rig.feed([200]).duty[0] == steady
    assert Flag.SLEWING not in rig.state().flags


def test_loan_binds_what_follows(rig):
    rig.store(GOOD)
    rig.borrow(replace(LIMITS, output_voltage=20.0))
    assert rig.result(Command.HOLD, 1601, 100) == Result.OUT_OF_LIMITS
    assert rig.result(Command.HOLD, 500, 100) == Result.OUTPUT_TOO_HIGH
    assert rig.result(Command.TRY, rig.gain_set(GOOD, 12.0), 100) == Result.OUT_OF_LIMITS
    assert rig.result(Command.INJECT, Target.DUTY, 8, 20, 0, 200) == Result.OUT_OF_LIMITS


@pytest.mark.parametrize(
    ("offset", "value", "result"),
    [
        (0, float("nan"), Result.BAD_GAINS),
        (4, float("-inf"), Result.BAD_GAINS),
        (8, 32769.0, Result.BAD_GAINS),
        (8, -32768.0, Result.OK),
        (12, 1.0, Result.BAD_GAINS),
        (12, -0.5, Result.BAD_GAINS),
        (26, 50e3, Result.WRONG_BOARD),
        (30, 0.011, Result.WRONG_BOARD),
    ],
)
def test_firmware_checks_a_set_itself(rig, offset, value, result):
    gain_set = bytearray(rig.gain_set(GOOD))
    struct.pack_into("<f", gain_set, offset, value)
    rig.borrow()
    assert rig.result(Command.TRY, bytes(gain_set), 100) == result


def test_fixed_point_build_refuses_what_it_would_have_to_round(rig):
    gain_set = struct.pack("<f", 1e-7) + rig.gain_set(GOOD)[4:]
    rig.borrow()
    expected = Result.BAD_GAINS if rig.board.fixed_point else Result.OK
    assert rig.result(Command.TRY, gain_set, 100) == expected


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("duty_max", 2001),
        ("duty_min", 1800),
        ("voltage", 0),
        ("soft_start_steps", 0),
        ("largest_fall", 0),
    ],
)
def test_unusable_configuration_is_refused(rig, field, value):
    setattr(rig.config, field, value)
    assert not rig.c.power_up()
