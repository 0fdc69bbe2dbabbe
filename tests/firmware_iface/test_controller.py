"""The C controller against its transfer function, and the sequence and windows around it."""

import numpy as np
import pytest

from firmware_iface import units
from firmware_iface.protocol import Command, Progress, Signal, Target, unpack_sums
from firmware_iface.sequence import BITS, prbs
from firmware_iface.values import Gains
from judges.firmware.rig import GOOD, response

SETPOINT = 2400  # counts
DUTY = 1000  # steps


def close_loop_at_rest(rig, gains):
    rig.borrow()
    rig.hold(0.5)
    rig.run(4000)
    rig.try_gains(gains, band=7.0)
    assert list(rig.feed([SETPOINT] * 3).duty) == [DUTY] * 3


def read(rig, signal, count):
    sums = []
    while len(sums) < count:
        sums += list(unpack_sums(rig.call(Command.READ, signal, len(sums))))
    return np.array(sums)


@pytest.mark.parametrize(
    ("gains", "swing", "offset"),
    [
        (Gains(0.0068, 0.0027, 0.501), 15, 0),
        (Gains(0.0068, 0.0027, 0.501, 0.6), 30, 0),
        (Gains(0.01, 1e-4, 0.9, 0.995), 30, 0),
        (Gains(-0.002, 1.3e-4), 100, 0),
        (Gains(-0.05, -0.001, -0.3), 15, 0),
        (Gains(4.0, 0.0, 5.0), 1, 0),
        (Gains(1e-6, 1e-6), 1, 300),
        (Gains(0.0, 1e-6), 0, 1),  # each change of the integral is below a float's last bit
        (Gains(0.0, 4e-8), 0, 30),
    ],
)
def test_controller_matches_its_transfer_function(rig, gains, swing, offset):
    close_loop_at_rest(rig, gains)
    steps = {0: 2000, 300: 60_000}.get(offset, 300_000)
    error = np.random.default_rng(1).integers(-swing, swing + 1, steps) + offset
    expected = DUTY + 2000 * response(units.round_gains(rig.board, gains), error * 0.01)
    assert np.ptp(expected) > 5
    assert np.abs(rig.feed(SETPOINT - error).duty - expected).max() <= 0.501


def test_integrator_does_not_wind_up(rig):
    rig.store(Gains(0.0, 1e-4))
    low = rig.feed([SETPOINT + 500] * 20_000).duty
    assert low[-1] == 100
    assert rig.feed([SETPOINT - 500] * 3).duty[-1] > 100


def test_setpoint_slews(rig):
    rig.store(GOOD)
    rig.borrow()
    rig.try_gains(GOOD, setpoint=12.0)
    voltage = rig.run(5000).voltage
    assert voltage[1500] == pytest.approx(SETPOINT - 1500 * 3200 / 8000, abs=10)
    assert voltage[-1] == pytest.approx(1200, abs=2)


@pytest.mark.parametrize("bits", [BITS[0], BITS[-1]])
def test_open_loop_plays_the_sequence_with_its_sync_pin(rig, bits):
    sequence = prbs(bits)
    length = 2**bits - 1
    rig.borrow()
    rig.hold(0.5)
    rig.run(4000)
    rig.call(Command.INJECT, Target.DUTY, bits, 20, length - 3, 0)
    log = rig.run(4 * length)

    assert np.array_equal(log.duty, DUTY + 20 * np.tile(sequence, 4))
    rises = np.flatnonzero(np.diff(log.sync, prepend=0) > 0)
    assert list(rises) == [repeat * length - 3 for repeat in (2, 3, 4)]
    assert log.sync[rises[0] : rises[1]].sum() == length // 2


def test_sequence_lengths_are_bounded():
    with pytest.raises(ValueError, match="5 to 15 bits"):
        prbs(16)


def test_setpoint_injection_under_a_proportional_trial(rig):
    close_loop_at_rest(rig, Gains(0.01, 0.0))
    rig.call(Command.INJECT, Target.SETPOINT, 6, 50, 0, 200)
    assert np.array_equal(rig.feed([SETPOINT] * 63).duty, DUTY + 10 * prbs(6))


def test_window_holds_the_clamped_duty_and_says_so(rig):
    rig.borrow()
    rig.hold(0.055)
    rig.run(1000)
    rig.call(Command.INJECT, Target.DUTY, 5, 20, 0, 0)
    rig.call(Command.RECORD, 0, 31, 1)
    rig.run(62)
    assert np.array_equal(read(rig, Signal.DUTY, 31), np.where(prbs(5) > 0, 130, 100))
    assert Progress.decode(rig.call(Command.PROGRESS)).saturated
