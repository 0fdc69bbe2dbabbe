"""A circuit with a number for every part, solved at any input voltage and load."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cext.circuit.assembly import Circuit
from cext.circuit.modulator import Modulation
from cext.circuit.periodic import NoSteadyStateError, PeriodMap, SteadyState
from cext.circuit.switch_current import SwitchCurrent
from station.engine.arrays import Array, ComplexArray
from station.engine.converter.model import Sampled
from station.engine.data_sheet import OperatingPoint
from station.engine.loops import Loop
from station.engine.lti.transfer import TransferFunction, hidden_delay

_FIRST_SHARES = 0.3, 0.1, 0.6
"""Duties or phases to start from. The first lies below the peak of any stage's gain."""
_FORGOTTEN = 0.01
"""Less is left after a period of a state that a diode resets, and of the ADC's filter."""
_NUDGE = 2e-4
"""Of a state. With less, a clamp's rounding moves the slow pole of a light load across 1."""


class Sensing(NamedTuple):
    """What lies between the circuit and the compensator."""

    gain: float = 1.0
    delay: float = 0.0
    """Control periods, beyond the one in which the command is computed."""
    pole: float = 0.0
    """Of a further filter on the reading, in z."""

    def response(self, omega: Array) -> ComplexArray:
        lagging = (1 - self.pole) / (1 - self.pole * np.exp(-1j * omega))
        return np.asarray(self.gain * np.exp(-1j * omega * (1 + self.delay)) * lagging)

    @property
    def transfer(self) -> TransferFunction:
        lagging = TransferFunction([self.gain * (1 - self.pole), 0], [1, -self.pole])
        return lagging * hidden_delay(max(1 + self.delay, 0))


class Modulator(NamedTuple):
    """How a loop's command, in its own unit, becomes the solver's."""

    loop: Loop
    modulation: Modulation
    pulses: int
    """Nominal switching periods in a control period."""
    scale: float
    """The command that is 1 to the solver: a whole duty, an amp, or the nominal period."""
    is_in_step: bool = True

    def to_solver(self, command: float) -> float:
        return float((command / self.scale) ** self.loop.sign)

    def to_loop(self, command: float) -> float:
        return float(self.scale * command**self.loop.sign)


@dataclass(frozen=True, eq=False)
class Linear:
    """A steady state, with the load's own slope."""

    sampled: Sampled
    modulator: Modulator

    @property
    def command(self) -> float:
        """In the loop's unit."""
        return self.modulator.to_loop(self.sampled.steady.command)

    @cached_property
    def poles(self) -> ComplexArray:
        """Over a switching period, with the largest part in a step's response first."""
        return self.sampled.poles(1)

    @cached_property
    def regime(self) -> tuple[int, bool]:
        """How many states outlast a period, and whether it rings. Conduction changes these."""
        return int(np.sum(np.abs(self.poles) > _FORGOTTEN)), bool(self.poles[0].imag)

    def response(self, omega: Array) -> ComplexArray:
        """Volts for a unit of the command, at `omega` radians a sample, before any delay."""
        modulator, output = self.modulator, self.sampled.steady.output
        unit = self.command if modulator.modulation.sets_period else modulator.scale
        return self.sampled.response(omega, 1) * output * modulator.loop.sign / unit

    def impedance(self, omega: Array) -> ComplexArray:
        """Of the output with the loop open, in ohms."""
        return -self.sampled.steady.response(omega / self.sampled.pulses, "load")

    def transfers(self) -> tuple[TransferFunction, TransferFunction]:
        """From the command, and from the load's amps, to the sample. The period must be fixed."""
        steady, size = self.sampled.steady, len(self.sampled.steady.a)
        whole = np.block([[steady.a, steady.b[:, :2]], [np.zeros((2, size)), np.eye(2)]])
        held = np.linalg.matrix_power(whole, self.modulator.pulses)
        a, seen = held[:size, :size], np.eye(size)[steady.names.index("filtered")]
        den = np.poly(a)
        by_command, by_load = (np.poly(a - np.outer(b, seen)) - den for b in held[:size, size:].T)
        return (
            TransferFunction(by_command[1:] / self.modulator.scale, den),
            TransferFunction(by_load[1:], den),
        )


class Replica:
    """One resistor stays in the equations, and a current source makes up any other load.

    So all operating points share them. A solution of `like` is a start for one of its own.
    """

    def __init__(self, circuit: Circuit, modulator: Modulator, like: Replica | None = None) -> None:
        self.circuit, self.modulator, self._like = circuit, modulator, like
        self._periods = PeriodMap(
            replace(circuit, active_load=None).system(modulator.modulation), _NUDGE
        )
        self._solved: dict[tuple[OperatingPoint, float], SteadyState | None] = {}
        self._firsts: dict[float, SteadyState | None] = {}

    def at(self, point: OperatingPoint, output: float, slope: float) -> Linear | None:
        """With this `output`, into a load whose dI/dV is `slope` times I/V. None if it cannot."""
        if (steady := self.steady(point, output)) is None:
            return None
        # The source follows the output's mean over the very period in which it flows.
        mean, siemens = steady.names.index("area"), slope * point.amps / output
        siemens -= 1 / self.circuit.load
        fed = steady.b[:, 1] * siemens / (1 - siemens * steady.b[mean, 1])
        a, b = (each + np.outer(fed, each[mean]) for each in (steady.a, steady.b))
        modulation, pulses = self.modulator.modulation, self.modulator.pulses
        pulses_there = pulses / (steady.command if modulation.sets_period else 1)
        loaded = steady._replace(a=a, b=b)
        sampled = Sampled(loaded, loaded, modulation, pulses_there, 0, self.modulator.is_in_step)
        return Linear(sampled, self.modulator)

    def steady(self, point: OperatingPoint, output: float) -> SteadyState | None:
        if (point, output) not in self._solved:
            self._solved[point, output] = self._solution(point, output)
        return self._solved[point, output]

    def _solution(self, point: OperatingPoint, output: float) -> SteadyState | None:
        periods = self._periods.moved(point.volts, point.amps - output / self.circuit.load)
        for start in self._starts(point, output):
            for solve in periods.near_to, periods.holding:
                with suppress(NoSteadyStateError, np.linalg.LinAlgError):
                    return solve(output, start)
        return None

    def _starts(self, point: OperatingPoint, output: float) -> Iterator[SteadyState]:
        """The nearest solution; and then one from rest, which no edge of conduction has shaped."""

        def distance(key: tuple[OperatingPoint, float]) -> float:
            volts, amps = key[0]
            return abs(math.log(volts / point.volts)) + abs(
                math.log((amps + 1e-9) / (point.amps + 1e-9))
            )

        known = {**(self._like._solved if self._like else {}), **self._solved}
        fitting = {key: x for key, x in known.items() if x and x.names == self._periods.names}
        if fitting:
            yield fitting[min(fitting, key=distance)]
        if output not in self._firsts:
            self._firsts[output] = self._first(output)
        yield from filter(None, [self._firsts[output]])

    def _first(self, output: float) -> SteadyState | None:
        """At the circuit's own input and load, from rest."""
        system, modulation = self._periods.system, self.modulator.modulation
        plain = self._periods
        if modulation.comparator:
            plain = PeriodMap(system.under(Modulation()))
        for share in (1.0,) if modulation.sets_period else _FIRST_SHARES:
            with suppress(NoSteadyStateError, np.linalg.LinAlgError):
                steady = plain.holding(output, plain.at(share))
                if modulation.comparator:
                    peak = SwitchCurrent.of(plain, steady).threshold(modulation.comparator[0])
                    return self._periods.at(peak, steady._replace(command=peak))
                return steady
        return None
