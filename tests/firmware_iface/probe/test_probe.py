"""The probe and its driver, on two loops that know nothing else of the station."""

import ctypes
import math
import struct
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from drivers.errors import DeviceError
from firmware_iface.protocol import Command, Packed, Result
from firmware_iface.sequence import prbs
from firmware_iface.values import Gains, Injection, Limits, Polynomials
from judges.firmware.probe.rig import Rig
from judges.firmware.rig import compensator

PI = Gains(0.1, 0.01)
TYPE_III = compensator(0.05, [0.95, 0.5, -0.2], [0.3, -0.4])


@pytest.fixture(params=[False, True], ids=["float", "integer"])
def rig(request, tool):
    rig = Rig(tool("cc"), request.param)
    yield rig
    rig.disconnect()


def loops(rig, borrowed=True):
    probe = rig.connect()
    if borrowed:
        probe.borrow()
    return probe.loops.values()


def try_both(rig):
    inner, outer = loops(rig)
    inner.try_gains(PI, 0, 0)
    outer.try_gains(TYPE_III, 0, 0)
    assert own(rig) == (False, False)
    return inner, outer


def own(rig):
    return bool(rig.inner.is_own), bool(rig.outer.is_own)


def kind_of(action, *arguments):
    with pytest.raises(DeviceError) as error:
        action(*arguments)
    return error.value.kind


def test_each_loop_tells_its_name_rate_units_and_state(rig):
    seen = [(x.board.control_rate, x.status()) for x in loops(rig, borrowed=False)]
    assert [(rate, now.loop, now.units, now.mode, now.own) for rate, now in seen] == [
        (100e3, "inductor", ("duty", "A"), "closed-loop", True),
        (25e3, "vout", ("A", "V"), "closed-loop", True),
    ]
    assert [x for _, now in seen for x in (now.duty, now.output)] == pytest.approx([0.5, 2, 3, 24])


@pytest.mark.parametrize(("index", "amplitude", "gain"), [(0, 0.02, 4), (1, 0.2, 8)])
@pytest.mark.parametrize("bits", [5, 8])
def test_recording_is_the_loops_own_response_in_its_units(rig, index, amplitude, gain, bits):
    loop = list(loops(rig))[index]
    played = loop.inject(Injection("duty", amplitude, bits))
    loop.wait(0.2)
    length = 2**bits - 1
    samples = loop.record(0, length, 3)
    # An integrator of 0.002 around a lag of 20 steps.
    sequence = np.tile(played.amplitude * prbs(bits), 8000 // length)
    u = lfilter([1, -1.95, 0.95], [1, -1.95 + 0.002 * gain / 20, 0.95], sequence)
    y = lfilter([0, gain / 20], [1, -0.95], u)
    assert samples.u == pytest.approx([0.5, 3][index] + u[-length:], abs=amplitude / 200)
    assert samples.y == pytest.approx([2, 24][index] + y[-length:], abs=1e-3)
    assert (samples.saturated, [rig.outer, rig.inner][index].added) == (False, 0)


def test_a_loops_clock_runs_true_through_windows_and_signals(rig):
    inner, outer = loops(rig)
    before = rig.sequence, inner.status().steps
    for loop in (inner, outer, inner):
        loop.inject(Injection("duty", 0.01, 6))
        loop.record(5, 40, 3)
    assert 40 * (rig.sequence - before[0]) == inner.status().steps - before[1]


def test_signal_is_bounded_in_the_firmware(rig):
    inner, outer = loops(rig)
    assert inner.inject(Injection("duty", 0.5, 5)).amplitude == pytest.approx(0.85 / 16, rel=1e-4)
    assert outer.inject(Injection("duty", 5.0, 5)).amplitude == pytest.approx(0.25)
    for amplitude in (0.26, -0.1):
        value = outer.description.command.nearest(amplitude)
        request = outer.description.encode_injection(1, 5, value)
        assert rig.request(Command.INJECT, request).result == Result.OUT_OF_LIMITS


def test_firmware_is_given_the_coefficients_that_the_host_is_told(rig):
    inner, outer = try_both(rig)
    held = outer.rounded(TYPE_III)
    assert list(rig.outer.b) == pytest.approx(held.num, rel=1e-12)
    assert [1, *(-a for a in rig.outer.a)] == list(held.den)
    assert (sum(rig.outer.a), held.num) == (1, pytest.approx(TYPE_III.num, abs=1e-6))
    assert [-rig.inner.b[1], sum(rig.inner.b)] == pytest.approx([PI.kp, PI.ki], rel=1e-4)
    assert inner.status().active.gains.ki == pytest.approx(PI.ki, rel=1e-4)
    assert kind_of(inner.rounded, TYPE_III) == "out-of-range"


@pytest.mark.parametrize("offset", [-3.7, 3.7])
def test_reading_outside_its_band_ends_every_trial_without_the_main_loop(rig, offset):
    inner, _ = try_both(rig)
    inner.inject(Injection("duty", 0.01, 7))
    rig.outer.offset = offset
    rig.c.run(6)
    assert (own(rig), rig.inner.added) == ((True, True), 0)
    assert kind_of(inner.wait, 0) == "trial-failed"


def test_band_stays_below_the_benchs_voltage_limit(rig):
    _, outer = loops(rig, borrowed=False)
    outer.borrow(Limits(-8, 8, 25))
    outer.try_gains(TYPE_III, 0, 0)
    rig.outer.offset = 0.95
    rig.c.run(4)
    assert rig.outer.is_own


@pytest.mark.parametrize("index", [0, 1], ids=["its own loop", "another loop"])
def test_one_clamped_step_marks_the_recording(rig, monkeypatch, index):
    inner, outer = loops(rig, borrowed=False)
    inner.borrow(Limits(0.05, 0.53, 10))
    loop = (inner, outer)[index]
    loop.inject(Injection("duty", 0.02, 7))
    call = inner.probe.session.call

    def kick(command, *arguments):
        body = call(command, *arguments)
        if command == Command.RECORD:
            rig.inner.u[0] += 0.06
            rig.c.run(1)
            rig.inner.u[0] -= 0.06
        return body

    assert not loop.record(0, 20, 1).saturated
    monkeypatch.setattr(inner.probe.session, "call", kick)
    assert loop.record(0, 20, 1).saturated


@pytest.mark.parametrize("rig", [False], indirect=True, ids=["float"])
@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_coefficients_that_are_no_numbers_are_never_installed(rig, value):
    loops(rig)
    for place in range(6):
        words = [value if index == place else 0.001 for index in range(6)]
        request = Packed(struct.pack("<B6f", 1, *words))
        assert (rig.request(Command.TRY, request).result, rig.outer.is_own) == (Result.BAD_GAINS, 1)


def test_withdrawing_one_trial_leaves_the_other(rig):
    _, outer = try_both(rig)
    outer.withdraw()
    assert own(rig) == (False, True)


def test_commit_stores_every_loop_and_rollback_returns_to_the_firmwares_own(rig):
    inner, outer = try_both(rig)
    inner.commit()
    for expected in [(False, False), (True, True), (False, False)]:
        assert own(rig) == expected
        rig.power_up()
        assert own(rig) == expected
        inner.rollback()
    inner.rollback()
    assert outer.status().stored.gains == outer.rounded(TYPE_III)


def test_loop_that_is_not_on_trial_keeps_its_stored_coefficients_and_a_guard_returns_to_them(rig):
    inner, outer = try_both(rig)
    inner.commit()
    stored = list(rig.outer.b)
    inner.borrow(None)
    inner.try_gains(Gains(0.05, 0.005), 0, 0)
    inner.commit()
    rig.power_up()
    outer.borrow(None)
    outer.try_gains(Gains(0.0, 0.001), 0, 0)
    rig.outer.offset = 5
    rig.c.run(4)
    assert (list(rig.outer.b), rig.inner.b[1]) == (stored, pytest.approx(-0.05, rel=1e-4))


def test_build_with_another_rate_goes_back_to_its_own_coefficients(rig):
    next(iter(try_both(rig))).commit()
    rig.c.set_rate(ctypes.c_float(50e3))
    rig.power_up()
    inner, _ = loops(rig, borrowed=False)
    assert own(rig) == (True, True)
    assert "another control rate" in inner.status().stored_problem


def test_loops_that_do_not_fit_a_slot_are_refused_at_start_up(rig):
    for structure, fits in [(2, True), (3, False)]:
        rig.c.set_structure(structure)
        assert rig.c.power_up() == fits


@pytest.mark.parametrize(("missing", "abilities"), [("store", {"trial"}), ("install", set())])
def test_greeting_tells_what_the_firmware_has_left_out(rig, missing, abilities):
    rig.c.take_away(missing.encode())
    rig.power_up()
    inner, _ = loops(rig)
    assert set(inner.board.abilities) == abilities
    assert kind_of(inner.commit) == kind_of(inner.rollback) == "probe-unable"
    assert rig.request(Command.COMMIT).result != Result.OK


def test_loop_that_is_not_running_is_not_borrowed(rig):
    rig.outer.gain = 0
    rig.c.run(2000)
    assert kind_of(rig.connect().borrow) == "not-regulating"


def test_mistake_in_a_loops_configuration_is_named(rig):
    rig.c.set_rate(ctypes.c_float(0))
    with pytest.raises(DeviceError, match="loop 'vout', the rate"):
        rig.connect()


@pytest.mark.parametrize(
    ("change", "gains", "words"),
    [
        ({"fraction_bits": 8}, Gains(0.1, 1e-3), "integral gain is lost"),
        ({"fraction_bits": 14, "coefficient_bits": 16}, Gains(3.0, 0.1), "too large"),
        ({}, Polynomials((1.0, 0.5), (1.0, -0.5)), "integrator"),
    ],
)
def test_coefficients_that_a_loop_cannot_hold_are_refused(rig, change, gains, words):
    _, outer = loops(rig, borrowed=False)
    outer.description = replace(outer.description, **change)
    with pytest.raises(DeviceError, match=words):
        outer.rounded(gains)
