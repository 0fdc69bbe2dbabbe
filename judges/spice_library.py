"""Runs a deck in libngspice while Python plays the microcontroller.

The library keeps its state in globals and can crash, so each run has a process of its own.
"""

import ctypes
import math
import pickle
import subprocess
import sys
from bisect import bisect_right
from pathlib import Path
from typing import NamedTuple

from judges.spice_stages import pulses

GATE_VOLTS = 5.0
EDGE_PERIODS = 2e-4
"""The first step after an edge is at most so long."""
STEPS_PER_PERIOD = 50
RESONANT_STEPS_PER_PERIOD = 200
"""With 50, Gear's method damps a tank enough to move its response by 2%."""


class Board(NamedTuple):
    """A PWM and a control interrupt. Its command runs from 0 to 1, but for an LLC's hertz."""

    topology: str
    period: float
    """Seconds, of the nominal switching period."""
    divider: int
    comparator: tuple | None
    """The amps of its full scale, the amps a period of its ramp, its least and largest duty."""


class Program(NamedTuple):
    """The compensator is num/den on each setpoint less its sample, and then an integrator."""

    num: list
    den: list
    setpoints: list
    signal: list
    """What each step adds to its command, as a share of the command when the signal began."""
    start: float
    limits: tuple
    """Of the integrator, which begins at `start`."""


class Run(NamedTuple):
    samples: list
    """Of the node `filtered`, one for each control step."""
    commands: list
    """The command that each step computed."""
    added: list
    """The part of it that was the signal."""
    time: list
    """Of ngspice's own, uneven, steps. The first period starts at 0."""
    output: list


def longest_step(topology, period):
    return period / (RESONANT_STEPS_PER_PERIOD if topology == "llc" else STEPS_PER_PERIOD)


def run(library, deck, board, program):
    """The deck has external sources Vgate and Vlag, and no analysis. It must be our own."""
    job = pickle.dumps((library, deck, tuple(board), tuple(program)))
    child = subprocess.run(
        [sys.executable, "-m", __name__],
        input=job,
        capture_output=True,
        cwd=Path(__file__).parents[1],
        timeout=900,
        check=False,
    )
    if child.returncode:
        raise RuntimeError(f"ngspice failed: {child.stderr.decode(errors='replace')[-800:]}")
    return Run(*pickle.loads(child.stdout))


class _Microcontroller:
    """A command is written one control period after its sample, and latched by the next period."""

    def __init__(self, board, program, set_breakpoint):
        self.board, self.program, self.set_breakpoint = board, program, set_breakpoint
        self.edge, self.sample_time = EDGE_PERIODS * board.period, board.divider * board.period
        self.toggles = {b"vgate": [], b"vlag": []}
        self.samples, self.commands, self.added = [], [], []
        self.errors, self.moves = [0.0] * len(program.num), [0.0] * (len(program.den) - 1)
        self.sum, self.scale = program.start, 0.0
        self.next_sample = self.next_period = self.edge  # no breakpoint can be set at 0
        self.pulse = self.before = None

    def gate(self, name, time):
        """A pure function of time, since ngspice goes back on steps that it rejects.

        It jumps just after a breakpoint. On a slope, ngspice would creep up to the switch's
        threshold in steps so short that it loses the circuit.
        """
        return GATE_VOLTS * (bisect_right(self.toggles[name], time - self.edge / 100) % 2)

    def accept(self, time, volts, amps):
        """ngspice has accepted a step to this time."""
        if time >= self.next_sample - self.edge / 100:
            self._interrupt(volts)
        if self.pulse:
            self._compare(time, amps)
        elif time >= self.next_period - self.board.period / 4:
            self._plan_period()

    def _interrupt(self, volts):
        program, k = self.program, len(self.samples)
        if k == len(program.signal):
            return
        self.errors = [program.setpoints[k] - volts, *self.errors[:-1]]
        move = math.fsum(b * e for b, e in zip(program.num, self.errors, strict=True))
        move -= math.fsum(a * m for a, m in zip(program.den[1:], self.moves, strict=True))
        self.moves = [move, *self.moves][:-1]
        self.sum = min(max(self.sum + move, program.limits[0]), program.limits[1])
        self.samples.append(volts)
        if program.signal[k] and not self.scale:
            self.scale = self.sum
        self.added.append(self.scale * program.signal[k])
        self.commands.append(self.sum + self.added[-1])
        self.next_sample = self.edge + (k + 1) * self.sample_time
        self.set_breakpoint(self.next_sample)

    def _plan_period(self):
        board, start = self.board, self.next_period
        written = math.floor((start - self.edge) / self.sample_time + 1e-9) - 1
        command = self.commands[written] if written >= 0 else self.program.start
        period = 1 / command if board.topology == "llc" else board.period
        self.next_period = start + period
        if board.comparator:
            self._toggle(b"vgate", start)
            self.pulse, self.before = (start, command), None
            return
        for name, times in zip(self.toggles, pulses(board.topology, command), strict=False):
            if (times[1] - times[0]) * period > 2 * self.edge:
                for at in times:
                    self._toggle(name, start + at * period)

    def _compare(self, time, amps):
        """Ends the pulse where the current, carried on in a line, will meet the threshold."""
        (start, command), period = self.pulse, self.board.period
        full_scale, ramp, least, largest = self.board.comparator
        now = (time - start) / period
        if now < least / 4:
            return
        excess, end = amps - (command * full_scale - ramp * now), largest
        if self.before and now > self.before[0]:
            slope = (excess - self.before[1]) / (now - self.before[0])
            if excess >= 0 or slope > 0:
                end = min(max(now if excess >= 0 else now - excess / slope, least), largest)
        self.before = now, excess
        if end - now < 4 * EDGE_PERIODS:
            self._toggle(b"vgate", start + max(end, now + EDGE_PERIODS) * period)
            self.pulse = None
        elif end - now < 1.1 / STEPS_PER_PERIOD:  # look again, since a leakage's rise soon bends
            self.set_breakpoint(start + (end - 2 * EDGE_PERIODS) * period)

    def _toggle(self, name, time):
        self.toggles[name].append(time)
        self.set_breakpoint(time)
        self.set_breakpoint(time + self.edge)


class _Value(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("real", ctypes.c_double))


class _Values(ctypes.Structure):
    _fields_ = (
        ("count", ctypes.c_int),
        ("index", ctypes.c_int),
        ("each", ctypes.POINTER(ctypes.POINTER(_Value))),
    )


def _solve(library, deck, board, program):
    spice = ctypes.CDLL(library)
    spice.ngSpice_SetBkpt.argtypes = [ctypes.c_double]
    mcu, said, places = _Microcontroller(board, program, spice.ngSpice_SetBkpt), [], []
    times, outputs = [], []
    integer, pointer, text = ctypes.c_int, ctypes.c_void_p, ctypes.c_char_p

    @ctypes.CFUNCTYPE(integer, text, integer, pointer)
    def on_text(line, *_):
        said.append(line.decode(errors="replace"))
        return 0

    @ctypes.CFUNCTYPE(integer, pointer, integer, pointer)
    def on_start(*_):  # without it, the library sends no values
        return 0

    @ctypes.CFUNCTYPE(integer, ctypes.POINTER(_Values), integer, integer, pointer)
    def on_step(values, *_):
        if not places:
            named = {each[0].name: each[0] for each in values[0].each[: values[0].count]}
            places.extend(named.get(name) for name in (b"time", b"out", b"filtered", b"v5#branch"))
        time, output, volts, amps = places
        times.append(time.real - mcu.edge)
        outputs.append(output.real)
        mcu.accept(time.real, volts.real, amps.real if amps else 0.0)
        return 0

    @ctypes.CFUNCTYPE(
        integer, ctypes.POINTER(ctypes.c_double), ctypes.c_double, text, integer, pointer
    )
    def on_source(volts, time, name, *_):
        volts[0] = mcu.gate(name, time)
        return 0

    spice.ngSpice_Init(on_text, None, None, on_step, on_start, None, None)
    spice.ngSpice_Init_Sync(on_source, None, None, None, None)
    step, stop = longest_step(board.topology, board.period), len(program.signal) * mcu.sample_time
    lines = [*deck.splitlines(), f".tran {step} {stop} 0 {step} uic", ".end"]
    spice.ngSpice_Circ((text * (len(lines) + 1))(*map(str.encode, lines), None))
    spice.ngSpice_Command(b"run")
    if len(mcu.samples) < len(program.signal):  # `run` returns 0 after a failure too
        sys.exit("\n".join([*said[-12:], f"It stopped after {len(mcu.samples)} control periods."]))
    return mcu.samples, mcu.commands, mcu.added, times, outputs


if __name__ == "__main__":
    library, deck, board, program = pickle.load(sys.stdin.buffer)
    pickle.dump(_solve(library, deck, Board(*board), Program(*program)), sys.stdout.buffer)
