"""Compensators beyond a PID: the firmware runs, stores and rolls them back."""

import contextlib
import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_iface import protocol, units
from firmware_iface.protocol import Command, Flag, Result, UnrepresentableError
from firmware_iface.values import Gains, Polynomials
from judges.firmware.rig import GOOD, TYPE_III, Rig, WriteFault, compensator, response
from tests.firmware_iface.test_controller import DUTY, SETPOINT, close_loop_at_rest

PID_AS_2P2Z = compensator(0.3, [0.97, 0.9], [0.25])
COMPENSATORS = {
    "complex zeros": TYPE_III,
    "by Tustin": compensator(0.2, [0.95, 0.93, -1], [0.6, -0.22]),
    "complex poles": compensator(0.1, [0.96, 0.9, 0.1], [0.5 + 0.6j, 0.5 - 0.6j]),
    "slow poles": compensator(0.05, [0.999, 0.99, 0.5], [0.98, 0.9]),
    "2p2z, negative pole": compensator(0.3, [0.97, 0.9], [-0.5]),
    "2p2z": PID_AS_2P2Z,
    "pi": compensator(0.01, [0.9], []),
    "delayed": Polynomials((0.3, -0.56, 0.262), (2.0, -2.0, 0.0, 0.0)),
}
each_compensator = pytest.mark.parametrize("wanted", COMPENSATORS.values(), ids=COMPENSATORS)


def at(gains, omega):
    z = np.exp(1j * omega)
    return np.polyval(gains.num, z) / np.polyval(gains.den, z)


@each_compensator
def test_firmware_computes_the_polynomials_that_the_host_is_told(rig, wanted):
    held = units.round_gains(rig.board, wanted)
    omega = np.geomspace(1e-3, 3, 50)
    assert at(held, omega) == pytest.approx(at(wanted, omega), rel=5e-3)
    close_loop_at_rest(rig, wanted)
    error = np.random.default_rng(1).integers(-15, 16, 3000)
    expected = DUTY + 2000 * response(held, error * 0.01)
    assert np.ptp(expected) > 5
    assert np.abs(rig.feed(SETPOINT - error).duty - expected).max() <= 0.501


def test_it_takes_over_without_a_bump_and_does_not_wind_up(rig):
    rig.store(Gains(0.05, 1e-4, 0.5))
    before = rig.feed([SETPOINT - 40] * 50).duty[-1]
    rig.borrow()
    gain_set = rig.try_gains(TYPE_III)
    assert np.abs(rig.feed([SETPOINT - 40] * 2).duty - before).max() <= 1
    rig.call(Command.COMMIT, gain_set)
    rig.run(2000)
    assert rig.feed([SETPOINT + 300] * 20_000).duty[-1] <= 110
    assert rig.feed([SETPOINT - 5] * 200).duty[-1] > 110


@pytest.mark.parametrize("first", [GOOD, COMPENSATORS["by Tustin"]], ids=["pid", "3p3z"])
def test_it_is_stored_runs_after_a_reset_and_is_rolled_back(rig, first):
    old = rig.store(first, 20.0) if first is GOOD else commit(rig, first)
    new = commit(rig, TYPE_III)
    rig.output = 0
    rig.power_up()
    assert rig.kept() == [new, old]
    assert units.decode_set(new).gains == units.round_gains(rig.board, TYPE_III)
    assert np.abs(rig.run(12000).voltage[-500:] - SETPOINT).max() <= 2
    rig.call(Command.ROLLBACK, rig.state().generation)
    rig.power_up()
    assert rig.kept() == [old, new]


def commit(rig, gains):
    rig.borrow()
    rig.hold(0.5)
    rig.run(4000)
    gain_set = rig.try_gains(gains)
    rig.call(Command.COMMIT, gain_set)
    return gain_set


def test_power_cut_at_every_byte_leaves_the_pid_or_the_3p3z(rig):
    old = rig.store(GOOD)
    image, seen = rig.flash, set()
    for rig.fault_at in range(193):
        rig.flash, rig.write_fault = image, WriteFault.CUT
        rig.power_up()
        rig.borrow()
        new = rig.try_gains(TYPE_III)
        rig.feed([0] * 4 + [SETPOINT] * 70)
        assert rig.result(Command.COMMIT, new) is None
        rig.power_up()
        seen.add(tuple(rig.kept()))
    assert seen == {(old,), (new, old)}


def test_host_of_the_first_release_is_shown_no_set_that_it_would_misread(rig):
    def short_sets():
        return protocol.split_sets(rig.call(Command.SETS))

    commit(rig, TYPE_III)
    assert short_sets() == [bytes(40)]
    pid = rig.store(GOOD)
    assert short_sets() == [pid, pid]


def test_record_of_pids_keeps_the_first_format(rig):
    formats = []
    for gains in (TYPE_III, GOOD, PID_AS_2P2Z):
        commit(rig, gains)
        formats.append(rig.flash[96 * (len(formats) % 2) + 2])
    assert formats == [3, 3, 1]


def test_current_mode_is_stored_with_the_set(rig):
    limits = units.encode_limits(rig.board, rig.board.limits)
    gain_set = units.encode_set(rig.board, GOOD, 24.0, limits, current_mode=True)
    rig.config.factory_set = gain_set
    rig.power_up()
    assert units.decode_set(rig.kept()[0]).current_mode


def test_board_of_the_first_release_takes_a_2p2z_that_is_a_pid_and_no_more(rig):
    released = replace(rig.board, abilities=("open-loop", "trial", "store"))
    assert units.round_gains(released, PID_AS_2P2Z) == units.round_gains(rig.board, PID_AS_2P2Z)
    for name in ("complex zeros", "2p2z, negative pole"):
        with pytest.raises(UnrepresentableError, match="Rebuild its firmware"):
            units.round_gains(released, COMPENSATORS[name])


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        (Polynomials((1.0, -0.5), (1.0, -0.9)), "needs an integrator"),
        (Polynomials((1.0, -0.5, 0.1), (1.0, -1.0)), "no more zeros"),
        (Polynomials((np.nan, 1.0), (1.0, -1.0)), "finite"),
        (Polynomials((), ()), "finite"),
        (compensator(0.1, [0.9, 0.9], [1.0]), "stable"),
        (compensator(0.1, [0.9, 0.9, 0], [0.5, -1.0001]), "stable"),
        (compensator(0.1, [0.9] * 4, [0.1] * 3), "three poles"),
        (compensator(1e6, [0.9, 0.9], [0.1]), "range"),
        (compensator(1.0, [0.5, 0.5, 0.5], [0.999j, -0.999j]), "unit circle"),
    ],
)
def test_compensator_that_no_board_can_run_is_refused(rig, wanted, words):
    with pytest.raises(UnrepresentableError, match=words):
        units.round_gains(rig.board, wanted)


@pytest.mark.parametrize(
    "poles", [(0.5, 0.5), (-1.0, 0.0), (0.0, -1.0), (np.nan, 0.1), (3.0, -1.5)]
)
def test_firmware_refuses_unstable_poles_by_itself(rig, poles):
    gain_set = bytearray(rig.gain_set(TYPE_III))
    struct.pack_into("<f", gain_set, 12, poles[0])
    struct.pack_into("<f", gain_set, 44, poles[1])
    rig.borrow()
    assert rig.result(Command.TRY, bytes(gain_set), 200) == Result.BAD_GAINS


@pytest.mark.parametrize("fixed_point", [False, True])
def test_firmware_takes_whatever_the_host_does_not_refuse(tool, fixed_point):
    rig, root = Rig(tool("cc"), fixed_point), st.floats(-1, 1)
    rig.borrow()

    @settings(derandomize=True, deadline=None, database=None, max_examples=200)
    @given(st.floats(-3, 3), st.tuples(root, root, root), root, root, st.booleans())
    def check(decades, zeros, first, second, paired):
        poles = [complex(first, second), complex(first, -second)] if paired else [first, second]
        with contextlib.suppress(UnrepresentableError):
            rig.try_gains(compensator(10**decades, zeros, poles))

    check()
    assert Flag.TRIAL in rig.state().flags
