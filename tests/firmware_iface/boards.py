"""Each C library behind the same few words, for test_conformance.py.

A board regulates at a duty of 0.5. A loan allows it 0.3 to 0.7, and an error of 2. A gain set is a
number: set n is a PI with kp = n / 100, and set 0 is the one that the firmware was built with.
"""

import ctypes
import functools
import math
import struct

import numpy as np

from firmware_iface import units
from firmware_iface.probe import SET_SIZE, Band, LoopDescription
from firmware_iface.protocol import Command, Packed, Signal, Target
from firmware_iface.values import Gains, Limits
from judges.firmware import rig
from judges.firmware.probe import rig as probe_rig

LOW, HIGH, BAND = 0.3, 0.7, 2.0


def _gains(n):
    return Gains(n / 100, 4e-5)


class _Board:
    """What follows from the methods in which the two differ."""

    def lend(self):
        self.call(*self.borrow_request())

    def put_on_trial(self, n):
        for request in self.try_requests(n):
            self.call(*request)
        self.errors([0] * 8)

    def commit(self, n):
        """The result, or None if the power was cut."""
        self.lend()
        self.put_on_trial(n)
        return self.result(*self.commit_request(n))

    def rollback(self):
        return self.result(Command.ROLLBACK, self.state().generation)

    def running(self):
        """The set that answers an error. No request is sent, so the main loop has no part in it."""
        *_, before, after, _ = self.errors([0] * 8 + [1, 0])
        return round(100 * (after - before))


class Library(_Board, rig.Rig):
    most_clamps, largest_signal, least_change = 36, (HIGH - LOW) / 2, 1 / 2000

    def __init__(self, compiler, fixed_point):
        super().__init__(compiler, fixed_point)
        self._limits = units.encode_limits(self.board, Limits(LOW, HIGH, 32.0, 6.0))
        self._set = functools.cache(
            lambda n: units.encode_set(self.board, _gains(n), 24.0, self._limits)
        )
        self.config.factory_set = self._factory_set = self.gain_set(_gains(0)) + bytes(9)
        self.power_up()
        self.run(20_000)

    def reset(self):
        assert self.c.power_up()
        self.finish_start()

    def finish_start(self):
        self.feed([0] * 4 + [2400] * 70)  # an empty output, which is then at its setpoint

    def stall_on_writes(self, stalls):
        self.config.write_stalls_control = stalls

    def errors(self, errors):
        """A control step on each. Gives the duties."""
        return self.feed(2400 - np.round(100 * np.asarray(errors))).duty / 2000

    def in_units(self, signal, counts):
        return counts / 2000 if signal == Signal.DUTY else 24 - counts / 100

    def sets(self):
        return [round(100 * units.decode_set(each).gains.kp) for each in self.kept()]

    def borrow_request(self, too_wide=None):
        """`too_wide` is which of the four limits lies just beyond the board's own."""
        limits = list(self._limits)
        if too_wide is not None:
            limits[too_wide] = (39, 1801, 4001, 2001)[too_wide]
        return Command.BORROW, *limits

    def try_requests(self, n):
        return [(Command.TRY, self._set(n), round(100 * BAND))]

    def bad_try_request(self):
        return Command.TRY, struct.pack("<f", math.nan) + self._set(1)[4:], round(100 * BAND)

    def inject_request(self, bits, amplitude):
        target = Target.DUTY if bits else Target.NOTHING
        return Command.INJECT, target, bits, round(2000 * amplitude), 0, round(100 * BAND)

    def commit_request(self, n):
        return Command.COMMIT, self._set(n)

    def own_requests(self):
        """Those that need the loan, and that the other library lacks."""
        return [(Command.HOLD, 1000, 100), (Command.SWITCH_OFF,)]


class Probe(_Board, probe_rig.Rig):
    """The first loop is the one under test. The second must always have the same sets."""

    most_clamps, largest_signal, least_change = 12, 0.85 / 16 - 1e-7, 1e-6
    steps_a_request = 0

    def __init__(self, compiler, fixed_point):
        super().__init__(compiler, fixed_point)
        self._loops = [
            LoopDescription.decode(self.call(Command.HELLO, i), fixed_point) for i in (0, 1)
        ]
        self._loop = self._loops[0]
        self.try_requests = functools.cache(self.try_requests)
        self.borrow_request = functools.cache(self.borrow_request)

    def reset(self):
        self.power_up()

    def finish_start(self):
        """The probe's converter never stops."""

    def stall_on_writes(self, stalls):
        self.c.stall_on_writes(stalls)

    def poll(self, now_ms):
        self.c.poll(ctypes.c_uint32(now_ms))

    def errors(self, errors):
        """A control step on each. Gives the duties."""
        errors, duties = np.array(errors, float), np.zeros(len(errors))
        self.c.feed(len(errors), errors.ctypes.data, duties.ctypes.data)
        return duties

    def running(self):
        n = super().running()
        assert round(-100 * self.outer.b[1]) == n
        return n

    def state(self):
        return self._loop.decode_state(self.call(Command.STATUS, Packed([0]))).state

    def in_units(self, signal, counts):
        command, measurement = self._loop.command, self._loop.measurement
        if signal == Signal.DUTY:
            return command.in_units(counts, command.band(LOW, HIGH))
        return 2 - measurement.in_units(counts, measurement.band(2 - BAND, 2 + BAND))

    def sets(self):
        first, second = (self._sets_of(index) for index in (0, 1))
        assert first == second
        return first

    def _sets_of(self, index):
        body = self.call(Command.SETS, index)
        held = (self._loops[index].decode_set(x) for x in (body[:SET_SIZE], body[SET_SIZE:]) if x)
        return [round(-100 * each.num[1]) if each else 0 for each in held] or [0]

    def borrow_request(self, too_wide=None):
        """`too_wide` is which of the four limits lies just beyond the board's own."""
        ends = [LOW, HIGH, 2 - BAND, 2 + BAND, -8, 8, 20, 28]
        if too_wide is not None:
            place, end = ((0, 0.049), (1, 0.901), (6, 5.99), (7, 30.01))[too_wide]
            ends[place] = end
        values = iter(map(self._loop.command.nearest, ends))  # all four have the same scale
        bands = [Band(low, next(values)) for low in values]
        encode = self._loop.encode_bands
        return Command.BORROW, Packed(encode(*bands[:2]) + encode(*bands[2:]))

    def try_requests(self, n):
        sets = (loop.encode_set(loop.coefficients(_gains(n))) for loop in self._loops)
        return [(Command.TRY, Packed(bytes([index]) + each)) for index, each in enumerate(sets)]

    def bad_try_request(self):
        """With a b2, which this loop's PI has not."""
        _, pi = self.try_requests(1)[0]
        return Command.TRY, Packed(pi[:9] + pi[1:5] + pi[13:])

    def inject_request(self, bits, amplitude):
        value = self._loop.command.nearest(amplitude)
        return Command.INJECT, self._loop.encode_injection(0, bits, value)

    def commit_request(self, n):
        return (Command.COMMIT,)

    def own_requests(self):
        return []
