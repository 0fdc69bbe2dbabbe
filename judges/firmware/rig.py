"""rig.c from Python: the real library, one request or one control step at a time."""

import ctypes
import functools
import subprocess
import tempfile
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from firmware_iface import framing, protocol, units
from firmware_iface.protocol import Command, Request, Result, State
from firmware_iface.values import Gains, Limits, Polynomials

HERE = Path(__file__).parent
LIBRARY = HERE.parents[1] / "firmware_iface" / "c"
SOURCES = sorted(LIBRARY.glob("*.c"))
SLOT_SIZE = 96

LIMITS = Limits(0.05, 0.8, 32.0, 6.0)
GOOD = Gains(0.02, 0.0015, 0.4)
SLOW = Gains(0.0, 4e-5)
UNSTABLE = Gains(0.0, 0.002)


def compensator(gain, zeros, poles):
    """With an integrator beside these poles."""
    return Polynomials(tuple(gain * np.poly(zeros).real), tuple(np.poly([1, *poles]).real))


TYPE_III = compensator(0.33, [0.972 + 0.05j, 0.972 - 0.05j, -0.3], [0.2, -0.2])


class WriteFault(IntEnum):
    CUT = 1
    FAILS = 2
    DROPPED = 3
    FLIPS_A_BIT = 4


class Log(NamedTuple):
    duty: np.ndarray
    voltage: np.ndarray
    sync: np.ndarray


class Config(ctypes.Structure):
    """station_config."""

    _fields_ = (
        ("identity", ctypes.c_char_p),
        *((name, ctypes.c_float) for name in ("control_rate", "volts_per_count", "amps_per_count")),
        *((name, ctypes.c_uint16) for name in ("pwm_steps", "duty_min", "duty_max")),
        *((name, ctypes.c_uint16) for name in ("voltage", "current", "largest_fall")),
        ("soft_start_steps", ctypes.c_uint32),
        ("start_at_power_up", ctypes.c_bool),
        ("write_stalls_control", ctypes.c_bool),
        ("samples", ctypes.c_void_p),
        ("sample_count", ctypes.c_uint16),
        ("context_and_callbacks", ctypes.c_void_p * 5),
        ("restart_delay_ms", ctypes.c_uint32),
        *((name, ctypes.c_uint8) for name in ("restart_limit", "stage", "skip_pulses")),
        *((f"input_{name}", ctypes.c_uint16) for name in ("start", "stop", "scale")),
        *((f"setpoint_{name}", ctypes.c_uint16) for name in ("min", "max")),
        ("factory_set", ctypes.c_char_p),
    )


class Status(ctypes.Structure):
    """station_status."""

    _fields_ = (
        *((name, ctypes.c_uint8) for name in ("mode", "trip")),
        *((name, ctypes.c_bool) for name in ("regulating", "waiting", "restarting", "input_low")),
        ("lent", ctypes.c_bool),
        *((name, ctypes.c_uint16) for name in ("setpoint", "voltage")),
        ("steps", ctypes.c_uint32),
    )


def response(gains, error):
    """Of C(z) = kp + ki·z/(z−1) + kd·(1−α)(z−1)/(z−α), or of two polynomials."""
    if isinstance(gains, Polynomials):
        return lfilter(gains.num, gains.den, error)
    derivative = lfilter([1, -1], [1, -gains.alpha], error) * (1 - gains.alpha)
    return gains.kp * error + gains.ki * np.cumsum(error) + gains.kd * derivative


@functools.cache
def _load(compiler, fixed_point):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        target = Path(folder) / "rig.so"
        flags = ["-O1", "-shared", "-fPIC", f"-DSTATION_FIXED_POINT={fixed_point:d}"]
        command = [compiler, *flags, f"-I{LIBRARY}", HERE / "rig.c", *SOURCES, "-o", target]
        subprocess.run(command, check=True)
        library = ctypes.CDLL(str(target))
    library.power_up.restype = library.receive.restype = ctypes.c_bool
    library.station_enable.restype = library.station_set_setpoint.restype = ctypes.c_bool
    library.receive.argtypes = (ctypes.c_char_p, ctypes.c_size_t)
    library.run.argtypes = (ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
    return library


class _Variable:
    """A global of the rig's C."""

    def __init__(self, kind):
        self.kind = kind

    def __set_name__(self, owner, name):
        self.name = name

    def __get__(self, rig, owner):
        return self.kind.in_dll(rig.c, self.name).value

    def __set__(self, rig, value):
        self.kind.in_dll(rig.c, self.name).value = value


class Port:
    """port.h, which both rigs have: the flash, and requests over the serial line."""

    write_fault = _Variable(ctypes.c_int)
    fault_at = _Variable(ctypes.c_int)
    erased = _Variable(ctypes.c_int)
    reads_fail = _Variable(ctypes.c_int)
    writes = _Variable(ctypes.c_int)
    write_steps = _Variable(ctypes.c_int)
    upset_at = _Variable(ctypes.c_int)
    upset_a_trial = _Variable(ctypes.c_int)
    sent_size = _Variable(ctypes.c_int)
    host, sequence = 0x1234, 0

    @property
    def flash(self):
        return bytes((ctypes.c_uint8 * (2 * SLOT_SIZE)).in_dll(self.c, "flash"))

    @flash.setter
    def flash(self, image):
        (ctypes.c_uint8 * (2 * SLOT_SIZE)).in_dll(self.c, "flash")[:] = image

    def exchange(self, data):
        """The bytes that answer these. None if the power was cut meanwhile."""
        self.sent_size = 0
        if not self.c.receive(data, len(data)):
            return None
        return ctypes.string_at(ctypes.byref(ctypes.c_uint8.in_dll(self.c, "sent")), self.sent_size)

    def send(self, request):
        answer = self.exchange(framing.encode(request.encode()))
        return request.reply_in(*framing.Decoder().feed(answer)) if answer else None

    def request(self, command, *arguments):
        self.sequence = (self.sequence + 1) % 2**16
        return self.send(Request(command, self.host, self.sequence, arguments))

    def result(self, command, *arguments):
        reply = self.request(command, *arguments)
        return reply and reply.result

    def call(self, command, *arguments):
        result, body = self.request(command, *arguments)
        assert result == Result.OK, result.name
        return body


class Rig(Port):
    input = _Variable(ctypes.c_int)
    current = _Variable(ctypes.c_int)
    input_voltage = _Variable(ctypes.c_double)
    divider = _Variable(ctypes.c_double)
    output = _Variable(ctypes.c_double)

    def __init__(self, compiler, fixed_point=False):
        self.c = _load(compiler, fixed_point)
        self.c.manufacture()
        self.config = Config.in_dll(self.c, "config")
        self.now_ms = 0
        self.power_up()

    def power_up(self):
        assert self.c.power_up()
        board = units.decode_board(self.call(Command.HELLO))
        self.sequence -= 1  # the pinned conversation numbers its requests from here
        self.board = units.with_abilities(board, self.call(Command.HELLO, 0))

    def ask(self, function, *arguments):
        """Call station_<function>, as the port or the application does."""
        station = ctypes.byref(ctypes.c_uint8.in_dll(self.c, "station"))
        return getattr(self.c, f"station_{function}")(station, *arguments)

    def status(self):
        status = Status()
        self.c.read_status(ctypes.byref(status))
        return status

    def poll(self, now_ms):
        self.ask("poll", ctypes.c_uint32(now_ms))

    def live(self, milliseconds):
        """Control steps on the Buck, and a poll after each millisecond of them."""
        logs = []
        for _ in range(milliseconds):
            logs.append(self.run(100))
            self.now_ms += 1
            self.poll(self.now_ms)
        return Log(*map(np.concatenate, zip(*logs, strict=True)))

    def run(self, steps):
        """Control steps on the Buck."""
        return self._run(steps, None)

    def feed(self, voltages):
        """Control steps on these ADC counts."""
        counts = np.ascontiguousarray(voltages, np.int32)
        return self._run(len(counts), counts.ctypes.data)

    def _run(self, steps, voltages):
        log = np.zeros((steps, 3), np.int32)
        self.c.run(steps, voltages, log.ctypes.data)
        return Log(*log.T)

    def state(self):
        return State.decode(self.call(Command.STATUS))

    def kept(self):
        """The stored set and the previous one, as far as there are any."""
        return protocol.split_sets(self.call(Command.SETS, 0))[1:]

    def gain_set(self, gains, setpoint=24.0, limits=LIMITS):
        counts = units.encode_limits(self.board, limits)
        return units.encode_set(self.board, gains, setpoint, counts)

    def borrow(self, limits=LIMITS):
        self.call(Command.BORROW, *units.encode_limits(self.board, limits))

    def hold(self, duty, slew=20.0):
        board = self.board
        self.call(Command.HOLD, units.to_steps(board, duty), units.to_slew(board, slew))

    def try_gains(self, gains, setpoint=24.0, band=2.0, limits=LIMITS):
        gain_set = self.gain_set(gains, setpoint, limits)
        self.call(Command.TRY, gain_set, units.to_counts(self.board, band))
        return gain_set

    def start_trial(self, gains, setpoint=24.0):
        """Borrow, and settle on these gains."""
        self.borrow()
        gain_set = self.try_gains(gains, setpoint)
        self.run(12000)
        return gain_set

    def store(self, gains, setpoint=24.0):
        gain_set = self.start_trial(gains, setpoint)
        self.call(Command.COMMIT, gain_set)
        self.run(2000)
        return gain_set
