"""The driver against the real library."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pytest

from drivers.errors import DeviceError
from drivers.mcu import SerialConverter, session
from firmware_iface.sequence import prbs
from firmware_iface.values import Gains, Injection
from judges.firmware.rig import GOOD, LIMITS, SLOW, UNSTABLE, WriteFault


def start_trial(converter, gains=GOOD, setpoint=24.0):
    converter.borrow(LIMITS)
    converter.try_gains(gains, setpoint, 2.0)
    return converter.wait(0.1)


def store(converter, gains=GOOD, setpoint=24.0):
    start_trial(converter, gains, setpoint)
    converter.commit()


def hold(converter):
    converter.borrow(LIMITS)
    converter.hold_duty(0.5, 20)
    return converter.wait(0.05)


def failure(action, *arguments):
    with pytest.raises(DeviceError) as caught:
        action(*arguments)
    return caught.value


def test_board_is_described_in_si_units(converter):
    board = converter.board
    assert (board.identity, board.control_rate, board.volts_per_count) == ("test rig", 100e3, 0.01)
    assert vars(board.limits) == pytest.approx(
        {"duty_min": 0.02, "duty_max": 0.9, "output_voltage": 40, "current": 10}
    )


def test_trial_commit_and_rollback(converter):
    status = start_trial(converter, setpoint=20.0)
    assert (status.mode, status.trial, status.stored) == ("closed-loop", True, None)
    assert status.active.gains == converter.rounded(GOOD)
    assert (status.output, status.duty) == pytest.approx((20, 20 / 48), rel=1e-3)
    converter.commit()
    assert failure(converter.rollback).kind == "no-set"

    store(converter, SLOW)
    before = converter.status()
    assert (before.trial, before.active, before.previous) == (False, before.stored, status.active)
    converter.rollback()
    after = converter.wait(0.1)
    assert (after.active, after.previous) == (before.previous, before.stored)
    assert after.output == pytest.approx(20, rel=1e-3)


def test_closing_restores(served):
    with SerialConverter(served.url) as converter:
        assert hold(converter).mode == "open-loop"
    with SerialConverter(served.url) as converter:
        assert converter.status().mode == "off"


def test_wait_goes_by_the_converters_clock(served, converter):
    served.steps_a_turn = 20_000
    before = converter.status().steps
    assert converter.wait(5.0).steps - before >= 500_000


def test_stalled_interrupt_is_named(served, converter, monkeypatch):
    monkeypatch.setattr(session, "_STALL_S", 0.2)
    served.steps_a_turn = 0
    assert failure(converter.wait, 0.1).kind == "control-stalled"


@pytest.mark.parametrize(("start", "count"), [(0, 255), (200, 100), (-3, 600), (17, 1)])
def test_record_stitches_any_span(converter, start, count):
    hold(converter)
    played = converter.inject(Injection("duty", 0.0102, 8))
    converter.wait(0.01)
    shares = []
    samples = converter.record(start, count, 3, shares.append)

    duty = 0.5 + 0.01 * prbs(8)
    z = np.exp(2j * np.pi * np.arange(255) / 255)
    omega = 0.0628  # the Buck of rig.c
    buck = 48 * omega**2 / ((z - 1) * (z - 1 + omega / 2) + omega**2 * z)
    output = np.fft.ifft(buck * np.fft.fft(duty)).real
    indices = np.arange(start, start + count) % 255
    assert played.amplitude == 0.01
    assert samples.u == pytest.approx(duty[indices])
    assert samples.y == pytest.approx(output[indices], abs=0.0051)
    assert not samples.saturated
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_windows_follow_on_without_a_repeat_between(served, converter):
    served.steps_a_turn = 20
    hold(converter)
    converter.inject(Injection("duty", 0.01, 11))
    before = converter.wait(0.021).steps
    converter.record(0, 2047, 1, signals="y")
    assert converter.status().steps - before < 32 * 2047 / 2  # in plain order: a repeat a window


def test_a_long_sequence_is_averaged_in_passes_that_wait_for_no_whole_repeat(served, converter):
    served.steps_a_turn = 20
    hold(converter)
    converter.inject(Injection("duty", 0.01, 12))
    before = converter.wait(0.042).steps
    shares = []
    samples = converter.record(0, 4095, 3, shares.append, signals="u")
    # Summed on the board, each of the 64 windows would wait for two more repeats.
    assert converter.status().steps - before < 64 * 2 * 4095 / 4
    assert samples.u == pytest.approx(0.5 + 0.01 * prbs(12))
    assert len(shares) > 64
    assert shares[-1] == 1


def test_a_window_that_is_missed_is_recorded_later(served, converter):
    served.steps_a_turn = 20
    hold(converter)
    converter.inject(Injection("duty", 0.01, 12))
    requests = itertools.count()

    def now_and_then_late(data):
        served.rig.run(600 * (next(requests) % 23 == 0))
        return data

    served.uplink = now_and_then_late
    samples = converter.record(0, 4095, 2, signals="u")
    assert samples.u == pytest.approx(0.5 + 0.01 * prbs(12))


def test_one_signal_alone_and_saturation(converter):
    converter.borrow(replace(LIMITS, duty_max=0.505))
    converter.hold_duty(0.5, 20)
    converter.wait(0.05)
    converter.inject(Injection("duty", 0.01, 6))
    samples = converter.record(0, 63, 1, signals="u")
    assert samples.saturated
    assert samples.u.max() == 0.505
    assert np.isnan(samples.y).all()


def test_loan_outlasts_a_long_pause_but_not_silence(converter):
    hold(converter)
    time.sleep(2.3)
    assert converter.wait(0.001).mode == "open-loop"
    converter.fall_silent(2.5)
    error = failure(converter.hold_duty, 0.5, 1)
    assert error.kind == "host-silent"
    assert converter.status().mode == "off"


def test_reset_is_named_by_every_later_command(served, converter):
    start_trial(converter)
    with served.lock:
        served.rig.power_up()
    assert failure(converter.wait, 0.01).kind == "board-reset"
    assert failure(converter.hold_duty, 0.5, 1).kind == "board-reset"
    assert failure(converter.commit).kind == "board-reset"
    assert converter.status().mode == "off"


def interrupted_status(served, request, interruption):
    """The status of a trial, with `interruption` just before that request is sent."""
    pending = []

    def trace(line):
        if pending and line.startswith(f"> {request}"):
            pending.pop()()

    with SerialConverter(served.url, trace=trace) as converter:
        store(converter)
        converter.borrow(LIMITS)
        converter.try_gains(SLOW, 20.0, 8.0)
        pending.append(interruption)
        status = converter.status()
        assert not pending
        return status


@pytest.mark.parametrize("request_name", ["STATUS", "SETS"])
def test_status_is_of_one_moment_across_a_reset(served, request_name):
    def reset():
        with served.lock:
            served.rig.power_up()

    status = interrupted_status(served, request_name, reset)
    assert not status.trial
    assert status.active == status.stored
    assert status.stored.setpoint == 24.0


def test_status_is_of_one_moment_across_another_hosts_commit(served):
    def commit_other_gains():
        with SerialConverter(served.url) as other:
            store(other, SLOW, 23.0)

    status = interrupted_status(served, "SETS", commit_other_gains)
    assert not status.trial
    assert (status.active.setpoint, status.previous.setpoint) == (23.0, 24.0)


def test_new_host_takes_over_at_once(served, converter):
    hold(converter)
    with SerialConverter(served.url) as other:
        hold(other)
        assert failure(converter.switch_off).kind == "taken-over"
        converter.restore()
        assert other.wait(0.001).mode == "open-loop"


def test_failed_trial_is_explained(converter):
    store(converter)
    converter.borrow(None)
    converter.try_gains(UNSTABLE, 24.2, 1.0)
    error = failure(converter.wait, 1.0)
    assert error.kind == "trial-failed"
    assert "went back to its stored gains" in str(error)


def test_trip_is_explained_until_it_is_cleared(served, converter):
    store(converter)
    converter.borrow(None)
    served.rig.current = 1300
    for error in failure(converter.wait, 1.0), failure(converter.borrow, None):
        assert error.kind == converter.status().trip == "over-current"
        assert str(error).endswith("`station clear BENCH`.")
    served.rig.current = 0
    converter.restore()
    converter.clear_trip()
    assert converter.wait(0.1).output == pytest.approx(24, rel=1e-3)


@pytest.mark.parametrize(
    ("fault", "at", "kind"),
    [
        (WriteFault.DROPPED, 0, "store-failed"),
        (WriteFault.CUT, 150, "board-reset"),
        (WriteFault.CUT, 192, None),
    ],
)
def test_commit_reports_what_the_flash_holds(served, converter, fault, at, kind):
    store(converter, SLOW)
    start_trial(converter)
    served.rig.write_fault, served.rig.fault_at = fault, at
    assert (failure(converter.commit).kind if kind else converter.commit()) == kind
    assert converter.status().stored.gains == converter.rounded(SLOW if kind else GOOD)


@pytest.mark.parametrize("at", [150, 192])
def test_rollback_through_a_power_cut_swaps_once(served, converter, at):
    store(converter, SLOW)
    store(converter, GOOD)
    served.rig.write_fault, served.rig.fault_at = WriteFault.CUT, at
    converter.rollback()
    assert converter.status().stored.gains == converter.rounded(SLOW)


def test_stored_set_for_another_rate_is_shown_but_not_run(served):
    with served.lock:
        served.rig.store(GOOD)
        served.rig.config.control_rate = 50e3
        served.rig.power_up()
    with SerialConverter(served.url) as converter:
        status = converter.status()
    assert (status.mode, status.active, status.stored.control_rate) == ("off", None, 100e3)
    assert "another control rate" in status.stored_problem


@pytest.mark.parametrize(
    ("method", "arguments", "kind"),
    [
        ("borrow", (replace(LIMITS, duty_max=0.95),), "out-of-range"),
        ("hold_duty", (0.85, 1), "out-of-range"),
        ("hold_duty", (float("nan"), 1), "out-of-range"),
        ("hold_duty", (0.5, 0), "out-of-range"),
        ("try_gains", (GOOD, 32, 1), "out-of-range"),
        ("try_gains", (GOOD, 24, 0), "out-of-range"),
        ("try_gains", (Gains(1e9, 0), 24, 1), "out-of-range"),
        ("inject", (Injection("duty", 0.01, 16),), "out-of-range"),
        ("inject", (Injection("duty", -0.01, 8),), "out-of-range"),
        ("inject", (Injection("duty", 0.5, 8),), "out-of-range"),
        ("inject", (Injection("setpoint", 0.1, 8),), "wrong-state"),
        ("record", (0, 10, 1), "wrong-state"),
        ("wait", (float("inf"),), "out-of-range"),
        ("commit", (), "wrong-state"),
    ],
)
def test_bad_call_is_refused_and_changes_nothing(converter, method, arguments, kind):
    hold(converter)
    assert failure(getattr(converter, method), *arguments).kind == kind
    status = converter.wait(0.001)
    assert (status.mode, status.injecting) == ("open-loop", False)
    assert status.duty == pytest.approx(0.5, abs=1e-4)


def test_nothing_moves_without_a_loan(converter):
    assert failure(converter.hold_duty, 0.5, 1).kind == "no-loan"
