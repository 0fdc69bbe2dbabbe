"""With no host: spikes, restarts, the lockout, and the application's calls."""

import numpy as np
import pytest

from firmware_iface.protocol import Command, Flag, LoanEnd, Mode, Result, Trip
from judges.firmware.rig import GOOD, SLOW

FAULT = 0xFFFF


def in_service(rig, **config):
    """A board on stored gains, whose output cannot fall by more than 1 V in a step."""
    rig.store(GOOD)
    rig.output = 0
    for field, value in {"largest_fall": 100, **config}.items():
        setattr(rig.config, field, value)
    rig.power_up()
    rig.live(120)
    return rig


def regulates(rig, counts=2400):
    status = rig.status()
    return status.regulating and abs(status.voltage - counts) <= 2


def starts(rig, milliseconds):
    """The times at which a trip ended."""
    modes = [rig.status().mode]
    for _ in range(milliseconds):
        rig.live(1)
        modes.append(rig.status().mode)
    return np.flatnonzero(np.diff(np.equal(modes, Mode.TRIPPED).astype(int)) < 0)


@pytest.mark.parametrize("sample", [0, 1200, 1680, 2320, 2480, 3200])
def test_wild_sample_neither_trips_nor_reaches_the_controller(rig, sample):
    in_service(rig)
    assert np.ptp(rig.feed([2400, 2400, sample, 2400, 2400]).duty[1:]) == 0
    assert regulates(rig)


def test_wild_sample_above_the_limit_still_trips_in_its_own_step(rig):
    in_service(rig)
    assert rig.feed([3201]).duty[0] == 0
    assert rig.status().trip == Trip.OVER_VOLTAGE


def test_wild_sample_does_not_end_a_trial(rig):
    in_service(rig).start_trial(GOOD)
    rig.feed([1900, 2400, 2400])
    assert Flag.TRIAL in rig.state().flags


def test_true_step_reaches_the_controller_one_period_late(rig):
    in_service(rig)
    before, held, answered = rig.feed([2400, 2320, 2320]).duty
    assert before == held < answered - 100


def test_reading_that_falls_abruptly_and_freezes_trips_before_the_filter_answers(rig):
    in_service(rig)
    assert np.count_nonzero(rig.feed([2320] * 40).duty) <= 10
    assert rig.status().trip == Trip.LOST_FEEDBACK


def test_trip_latches_without_a_restart_delay(rig):
    in_service(rig).feed([3300])
    assert not rig.live(500).duty.any()
    assert not rig.status().restarting


@pytest.mark.parametrize(("limit", "count"), [(0, 8), (3, 3)])
def test_real_fault_is_tried_a_bounded_number_of_times_ever_more_slowly(rig, limit, count):
    in_service(rig, restart_delay_ms=40, restart_limit=limit)
    rig.current = FAULT
    rig.run(1)
    assert Flag.RESTARTING in rig.state().flags
    times = starts(rig, 1200)
    assert np.diff(times, prepend=0) == pytest.approx(40 * 1.25 ** np.arange(count), rel=0.06)
    rig.current = 0
    assert not rig.live(600).duty.any()
    rig.ask("clear")
    rig.live(120)
    assert regulates(rig)


def test_restarts_are_given_back_after_a_second_of_regulation(rig):
    in_service(rig, restart_delay_ms=10, restart_limit=1)
    for pause, again in [(1200, True), (300, True), (300, False)]:
        rig.feed([3300])
        rig.live(pause)
        assert regulates(rig) == again


def test_missing_supply_is_waited_for_beyond_that_bound(rig):
    rig.input_voltage = 48
    in_service(rig, restart_delay_ms=10)
    rig.input_voltage = rig.output = 0
    rig.power_up()
    assert len(starts(rig, 1500)) > 12
    rig.input_voltage = 48
    rig.live(600)
    assert regulates(rig)


def test_restart_on_a_dead_reading_is_a_few_pulses_and_no_ramp(rig):
    in_service(rig, restart_delay_ms=10)
    rig.divider = 0
    rig.run(2)
    assert 0 < np.count_nonzero(rig.live(1000).duty) <= 8 * 15
    assert (rig.status().mode, rig.status().restarting) == (Mode.TRIPPED, False)


@pytest.mark.parametrize("divider", [0.3, 0.5, 0.7])
def test_restarts_with_a_wrong_divider_stay_within_the_limit(rig, divider):
    in_service(rig, restart_delay_ms=10)
    rig.divider = divider
    assert rig.live(2000).voltage.max() / divider < 3200
    assert (rig.status().trip, rig.status().restarting) == (Trip.FEEDBACK_LOW, False)


def test_trip_during_a_loan_latches_for_the_host_to_see(rig):
    in_service(rig, restart_delay_ms=10).borrow()
    rig.feed([3300])
    assert not rig.live(200).duty.any()


@pytest.mark.parametrize("largest_fall", [100, 0xFFFF])
@pytest.mark.parametrize("milliseconds", [1, 50])
def test_clear_after_a_dip_takes_a_lower_line(rig, largest_fall, milliseconds):
    in_service(rig, largest_fall=largest_fall)
    for rig.input_voltage in np.linspace(48, 0, milliseconds + 1)[1:]:
        rig.live(1)
    rig.live(20)
    assert rig.status().trip == Trip.LOST_FEEDBACK
    rig.input_voltage = 31
    rig.call(Command.CLEAR)
    rig.live(200)
    assert regulates(rig)


@pytest.mark.parametrize(("divider", "trip"), [(1, Trip.NONE), (0.7, Trip.FEEDBACK_LOW)])
def test_input_reading_tells_a_lower_line_from_a_wrong_divider(rig, divider, trip):
    rig.input = 4800
    in_service(rig, input_start=2900, input_stop=2800)
    rig.divider = 0
    rig.live(20)
    rig.divider, rig.input_voltage, rig.input = divider, 31, 3100
    rig.call(Command.CLEAR)
    rig.live(200)
    assert rig.status().trip == trip


def test_lockout_has_hysteresis_ignores_spikes_and_needs_no_restart_delay(rig):
    rig.input = 3999
    in_service(rig, input_start=4000, input_stop=3600)
    assert (rig.status().input_low, rig.status().waiting) == (True, True)
    assert not rig.run(100).duty.any()
    for counts, steps in [(4000, 12000), (3600, 500), (0, 3), (3600, 1)]:
        rig.input = counts
        assert rig.run(steps).duty[-1] > 0, counts
    rig.input = 3599
    assert list(rig.run(5).duty > 0) == [True] * 3 + [False] * 2
    rig.input = 3999
    assert not rig.live(50).duty.any()
    rig.input = 4000
    rig.live(120)
    assert regulates(rig)


def test_lockout_ends_a_loan(rig):
    rig.input = 4800
    in_service(rig, input_start=4000, input_stop=3600).start_trial(SLOW)
    rig.input = 0
    rig.run(4)
    state = rig.state()
    assert (state.mode, state.flags, state.loan_end) == (Mode.OFF, Flag.INPUT_LOW, LoanEnd.TRIP)


def test_disabled_converter_is_started_by_nothing_but_the_application(rig):
    rig.store(SLOW)
    in_service(rig, restart_delay_ms=10).start_trial(SLOW)
    rig.ask("disable")
    assert rig.result(Command.BORROW, 100, 1600, 3200, 1200) == Result.WRONG_STATE
    rig.call(Command.ROLLBACK, rig.state().generation)
    rig.call(Command.CLEAR)
    assert not rig.live(100).duty.any()
    assert rig.state().flags == Flag.DISABLED
    assert rig.ask("enable")
    rig.live(150)
    assert regulates(rig)


def test_application_starts_a_board_that_does_not_start_at_power_up(rig):
    assert not rig.ask("enable")
    assert not in_service(rig, start_at_power_up=False).live(10).duty.any()
    assert rig.ask("enable")
    rig.live(120)
    assert regulates(rig)


def test_enable_does_not_clear_a_trip(rig):
    in_service(rig).feed([3300])
    rig.ask("disable")
    rig.ask("enable")
    assert not rig.live(10).duty.any()


@pytest.mark.parametrize(
    ("config", "lowest", "highest"),
    [({}, 1200, 2600), ({"setpoint_min": 600, "setpoint_max": 3100}, 600, 3100)],
)
def test_setpoint_moves_within_its_range_and_lasts_through_a_restart(rig, config, lowest, highest):
    in_service(rig, restart_delay_ms=10, **config)
    assert not rig.ask("set_setpoint", lowest - 1)
    assert not rig.ask("set_setpoint", highest + 1)
    for setpoint in (highest, lowest):
        assert rig.ask("set_setpoint", setpoint)
        assert np.abs(np.diff(rig.live(80).voltage)).max() <= 2
        assert regulates(rig, setpoint)
    rig.feed([3300])
    rig.live(120)
    assert (regulates(rig, lowest), rig.state().setpoint) == (True, lowest)
    assert rig.ask("set_setpoint", 0)
    rig.live(80)
    assert (regulates(rig), rig.state().setpoint) == (True, None)


def test_setpoint_is_refused_at_the_voltage_limit_and_during_a_loan(rig):
    in_service(rig, setpoint_max=4000)
    assert not rig.ask("set_setpoint", 3200)
    rig.borrow()
    assert not rig.ask("set_setpoint", 2300)


def test_setpoint_may_be_moved_at_every_poll(rig):
    in_service(rig)
    for setpoint in [*range(2400, 2000, -4), *[2000, 2001] * 20]:
        rig.ask("set_setpoint", setpoint)
        rig.input_voltage -= 0.08
        rig.live(1)
    assert regulates(rig, 1999)


@pytest.mark.parametrize(
    "config",
    [
        {"stage": 5},
        {"skip_pulses": True},
        {"skip_pulses": True, "stage": 2},
        {"input_start": 10, "input_stop": 11},
        {"setpoint_min": 11, "setpoint_max": 10},
    ],
    ids=str,
)
def test_options_that_make_no_sense_are_refused(rig, config):
    for field, value in config.items():
        setattr(rig.config, field, value)
    assert not rig.c.power_up()
