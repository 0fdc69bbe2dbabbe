"""One way in which a board may be built, as a function from unknown numbers to a replica."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cext.circuit.assembly import Circuit
from cext.circuit.modulator import Modulation
from station.engine.arrays import Array
from station.engine.data_sheet import OperatingPoint, StatedCircuit
from station.engine.errors import InputError
from station.engine.loops import Loop
from station.engine.twin.replica import Linear, Modulator, Replica, Sensing
from station.engine.twin.unknowns import GUESSED, Parts

_LEAST_DUTY = 0.02
"""Under a comparator, whose leading edge is blanked."""
_USUAL_RAMP, _USUAL_HEADROOM = 0.75, 2.5
"""Of the down-slope; and a comparator's full scale over its command."""
_IN_STEP = 0.02
"""A control period may miss a whole number of switching periods by this share."""
_SENSING = {"gain": 0.02, "delay": 0.3, "load_slope": 0.15}
"""Deviations: of the scale of a reading, in its logarithm; of the delay, in control periods; and of
the load's dI/dV over I/V."""
_RAMP = 0.1
"""The deviation of a stated slope compensation's logarithm."""


class Setting(NamedTuple):
    """How the bench was set for one measurement, and the deviations of the logarithms of that."""

    point: OperatingPoint
    output: float
    spreads: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Sample:
    """A circuit and all around it, with a number for each unknown."""

    replica: Replica
    sensing: Sensing
    load_slope: float
    setpoint: float
    settings: tuple[Setting, ...]

    def at(self, point: OperatingPoint) -> Linear | None:
        return self.replica.at(point, self.setpoint, self.load_slope)

    def as_measured(self, index: int) -> Linear | None:
        point, output, _ = self.settings[index]
        return self.replica.at(point, output, self.load_slope)

    def changed(self, change: Callable[[Circuit], Circuit]) -> Sample:
        old = self.replica
        return replace(self, replica=Replica(change(old.circuit), old.modulator, old))


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """Its unknowns count in deviations from their stated values, so each has a prior of 0 ± 1."""

    stated: StatedCircuit
    parts: Parts
    loop: Loop
    pulses: int
    settings: tuple[Setting, ...]
    is_centred: bool = False
    is_delay_known: bool = True
    sense_pole: float = 0.0
    """Radians a sample, of a filter on the reading that the stated circuit lacks; 0 for none."""
    addition: str = ""
    """What it has that the stated circuit lacks."""

    @classmethod
    def of(
        cls, stated: StatedCircuit, loop: Loop, sample_time: float, settings: Sequence[Setting]
    ) -> Hypothesis:
        """The circuit as it is stated."""
        periods = stated.marked.switching_frequency * sample_time
        pulses = max(round(periods), 1)
        if abs(periods / pulses - 1) > _IN_STEP and stated.loop.modulates != "period":
            raise InputError(
                f"A control period of {sample_time:.4g} s is {periods:.3g} switching periods, and "
                "a twin needs a whole number. Correct [converter] switching_frequency or the "
                "sample time, or leave [circuit] out.",
                "bad-sample-time",
            )
        parts = Parts(
            replace(stated.marked, switching_frequency=pulses / sample_time), stated.given
        )
        return cls(stated, parts, loop, pulses, tuple(settings), bool(stated.digital.is_centred))

    @cached_property
    def spreads(self) -> dict[str, float]:
        """Of each unknown. Those that change the circuit's equations come first."""
        spreads = {unknown.name: unknown.spread for unknown in self.parts.unknowns}
        if self.stated.loop.has_comparator:
            spreads["slope_compensation"] = GUESSED / 2 if self._ramp is None else _RAMP
            spreads["command_full_scale"] = _SENSING["gain"] if self._full_scale else GUESSED
        spreads |= _SENSING | ({} if self.is_delay_known else {"delay": 1.0})
        spreads |= {"sense_pole": GUESSED} if self.sense_pole else {}
        for n, setting in enumerate(self.settings):
            spreads[f"line {n}"], spreads[f"load {n}"] = setting.spreads
        return spreads

    @property
    def in_the_circuit(self) -> int:
        """How many unknowns need equations of their own."""
        return list(self.spreads).index("gain")

    def moves(self, x: Array) -> dict[str, float]:
        """Each unknown's step from its stated value: of its logarithm, unless it has a sign."""
        each = zip(self.spreads.items(), x.tolist(), strict=True)
        return {name: spread * by for (name, spread), by in each}

    def replica(self, x: Array, like: Replica | None) -> Replica:
        factors = {name: math.exp(by) for name, by in self.moves(x).items()}
        return Replica(self.parts.built(factors), self._modulator(factors), like)

    def sample(self, x: Array, replica: Replica) -> Sample:
        moves, load = self.moves(x), self.stated.marked.active_load
        corner = self.sense_pole and self.sense_pole * math.exp(moves["sense_pole"])
        sensing = Sensing(math.exp(moves["gain"]), moves["delay"], corner and math.exp(-corner))
        slope = 1 - (load.current_share + 2 * load.power_share if load else 0)
        settings = []
        for n, setting in enumerate(self.settings):
            volts, amps = setting.point * np.exp([moves[f"line {n}"], moves[f"load {n}"]])
            settings.append(setting._replace(point=OperatingPoint(float(volts), float(amps))))
        slope += moves["load_slope"]
        return Sample(replica, sensing, slope, self.stated.setpoint, tuple(settings))

    @property
    def _ramp(self) -> float | None:
        return self.stated.digital.ramp

    @property
    def _full_scale(self) -> float | None:
        """The amps of a command of 1."""
        return self.stated.digital.limits.full_scale if self.loop.u.is_share else 1.0

    @cached_property
    def _comparator(self) -> tuple[float, float]:
        """Its ramp and its full scale, as a designer would size those that are not stated."""
        if self._ramp is not None and self._full_scale:
            return self._ramp, self._full_scale
        amps = self.parts.built({}).switch_current(self.stated.setpoint)
        ramp = _USUAL_RAMP * amps.fall if self._ramp is None else self._ramp
        return ramp, self._full_scale or _USUAL_HEADROOM * amps.threshold(ramp)

    def _modulator(self, factors: dict[str, float]) -> Modulator:
        loop, digital = self.loop, self.stated.digital
        if self.stated.loop.has_comparator:
            ramp, full_scale = self._comparator
            comparator = ramp * factors["slope_compensation"], _LEAST_DUTY, digital.largest_duty
            scale = 1 / (full_scale * factors["command_full_scale"])
            return Modulator(loop, Modulation(comparator=comparator), self.pulses, scale)
        if hertz := loop.switching_frequency(1):
            scale = (hertz / self.parts.circuit.switching_frequency) ** loop.sign
            modulation = Modulation(sets_period=True)
            return Modulator(loop, modulation, self.pulses, scale, digital.is_in_step)
        return Modulator(loop, Modulation(is_centred=self.is_centred), self.pulses, loop.span(1))
