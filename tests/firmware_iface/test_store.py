"""What the full library's store does beyond test_conformance.py."""

import zlib
from pathlib import Path

import pytest

from firmware_iface import units
from firmware_iface.protocol import Command, Flag, Mode, Result
from firmware_iface.values import Gains, Limits
from judges.firmware.rig import GOOD, SLOT_SIZE, SLOW, WriteFault

FIXTURE = Path(__file__).parents[1] / "fixtures" / "flash-v1.bin"
NEW = Gains(0.01, 0.001, 0.3, 0.25)


def commit(rig, gains=NEW):
    """The result, or None if the power was cut."""
    rig.borrow()
    gain_set = rig.try_gains(gains)
    empty = [0] * 4 if Flag.CHARGED in rig.state().flags else []
    rig.feed(empty + [2400] * 70)
    return rig.result(Command.COMMIT, gain_set)


def rollback(rig):
    return rig.result(Command.ROLLBACK, rig.state().generation)


@pytest.mark.parametrize(("cut_at", "mode"), [(191, Mode.OFF), (192, Mode.SOFT_START)])
def test_first_commit_starts_the_converter_only_if_it_is_whole(rig, cut_at, mode):
    rig.write_fault, rig.fault_at = WriteFault.CUT, cut_at
    assert commit(rig) is None
    rig.power_up()
    assert (rig.state().mode, rollback(rig)) == (mode, Result.NO_SET)


def test_only_the_set_on_trial_is_committed(rig):
    rig.borrow()
    assert rig.result(Command.COMMIT, bytes(40)) == Result.NOT_ON_TRIAL
    gain_set = rig.try_gains(GOOD)
    assert rig.result(Command.COMMIT, gain_set) == Result.WRONG_STATE  # it has not run yet
    rig.run(8000)
    assert rig.result(Command.COMMIT, rig.gain_set(NEW)) == Result.NOT_ON_TRIAL
    rig.hold(0.5)
    assert rig.result(Command.COMMIT, gain_set) == Result.NOT_ON_TRIAL
    assert rig.writes == 0


@pytest.mark.parametrize(
    ("field", "value", "problem"),
    [
        ("control_rate", 50e3, Result.WRONG_BOARD),
        ("volts_per_count", 0.02, Result.WRONG_BOARD),
        ("amps_per_count", 0.004, Result.WRONG_BOARD),
        ("pwm_steps", 4000, Result.WRONG_BOARD),
        ("voltage", 3000, Result.OUT_OF_LIMITS),
    ],
)
def test_set_for_another_board_is_not_run(rig, field, value, problem):
    rig.store(GOOD)
    rig.store(NEW)
    setattr(rig.config, field, value)
    rig.power_up()
    assert (rig.state().mode, rig.state().stored) == (Mode.OFF, problem)
    assert rollback(rig) == problem


def test_newer_format_leaves_the_converter_off(rig):
    rig.store(GOOD)
    record = bytearray(rig.flash[:92])
    record[2] = 2
    rig.flash = record + zlib.crc32(record).to_bytes(4, "little") + rig.flash[SLOT_SIZE:]
    rig.power_up()
    assert (rig.state().mode, rig.state().stored) == (Mode.OFF, Result.NEWER_FORMAT)


def test_port_may_choose_not_to_start_at_power_up(rig):
    rig.store(GOOD)
    rig.config.start_at_power_up = False
    rig.power_up()
    rig.start_trial(NEW)
    rig.call(Command.RESTORE)
    assert rig.state().mode == Mode.OFF


@pytest.mark.parametrize("change", [commit, rollback])
@pytest.mark.parametrize("fault", [None, WriteFault.FAILS])
def test_write_that_stalls_the_interrupt_is_followed_by_a_soft_start(rig, change, fault):
    rig.config.largest_fall = 100
    rig.power_up()
    rig.store(SLOW)
    rig.store(GOOD)
    gain_set = rig.start_trial(NEW)
    rig.config.write_stalls_control, rig.write_steps, rig.write_fault = True, 4000, fault or 0
    result = rig.result(Command.COMMIT, gain_set) if change is commit else rollback(rig)
    assert result == (Result.STORE_FAILED if fault else Result.OK)
    assert rig.run(10).duty.max() <= 102
    assert rig.run(12000).voltage[-1] == pytest.approx(2400, abs=2)


def test_factory_set_runs_until_a_commit_and_comes_back_by_rollback(rig):
    factory = rig.gain_set(GOOD, 20.0)
    rig.config.factory_set = factory + bytes(9)
    rig.power_up()
    assert rig.run(12000).voltage[-1] == pytest.approx(2000, abs=2)
    assert (rig.kept(), rig.writes, rollback(rig)) == ([factory], 0, Result.NO_SET)
    tuned = rig.store(NEW)
    rig.power_up()
    assert rig.kept() == [tuned, factory]
    assert rollback(rig) == Result.OK
    assert rig.run(20_000).voltage[-1] == pytest.approx(2000, abs=2)


@pytest.mark.parametrize("problem", [Result.WRONG_BOARD, Result.STORE_FAILED])
def test_factory_set_is_not_run_on_another_board_or_beside_unreadable_flash(rig, problem):
    rig.config.factory_set = rig.gain_set(GOOD) + bytes(9)
    rig.config.pwm_steps += problem == Result.WRONG_BOARD
    rig.reads_fail = problem == Result.STORE_FAILED
    rig.power_up()
    assert (rig.state().mode, rig.state().stored) == (Mode.OFF, problem)


def test_flash_image_of_the_first_release_still_runs(rig):
    rig.flash = FIXTURE.read_bytes()
    rig.power_up()
    stored, previous = map(units.decode_set, rig.kept())
    assert vars(stored.gains) == pytest.approx(vars(NEW), rel=1e-6)
    assert vars(previous.gains) == pytest.approx(vars(GOOD), rel=1e-6)
    assert (stored.setpoint, previous.setpoint, stored.control_rate) == (24.0, 20.0, 100e3)
    assert stored.limits == Limits(0.05, 0.8, 32.0, 6.0)
    assert rig.run(8000).voltage[-1] == pytest.approx(2400, abs=2)
