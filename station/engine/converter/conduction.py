"""How near a stage in discontinuous conduction is to the edge, and its response beyond that.

A lower line or a larger inductance can make the conduction continuous. The one slow pole then
becomes a resonance, with several times the gain at the crossover and up to 90° more lag. The duty
gives K = 2L/(RT) and the pole gives RC, so that response follows with no component values.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.converter.power_stage import LEAST_LOSS, Pair, power_stage
from station.engine.converter.topologies import follows_the_laws
from station.engine.identification.plant import Plant
from station.engine.loops import USUAL
from station.engine.specification import Topology

_PAST_THE_EDGE = 1.15
"""Losses can make the duty this many times a lossless continuous stage's. More is another input."""
_REACHED = 0.95
"""Of the edge's duty. Noise and a load step's overshoot add the rest, and an oscillation that
starts there keeps itself going."""
_SAME_LINE = 0.1
"""A continuous point whose duty is this near to that of the edge has about the same input."""
ESR_RIPPLES = 0.0, 0.01
"""Of the output, peak to peak: ceramics, and the usual limit for electrolytics. An ESR carries no
inductor current at the sampling instant of discontinuous conduction, so the data cannot show it."""
DOUBT = 0.2
"""Of a continuous response that is predicted from a discontinuous one. Up to the highest crossover,
that of a plain Boost, SEPIC or Buck was off by 0.14 at most."""


@dataclass(frozen=True)
class DiscontinuousStage:
    """A lossless stage with a plant's duty and pole. Time is in control periods."""

    topology: Topology
    step_up: float
    """The output voltage over the input's."""
    duty: float
    gain: float
    """The relative change of the output over that of the duty, at DC."""
    pole: float
    pulses: float
    """Switching periods in a control period."""

    def duty_at(self, line: float, inductance: float) -> float:
        """The duty that these factors on the input and on L need, if conduction stays as it is."""
        before, after = (_duty_squared(self.topology, self.step_up / v) for v in (1, line))
        return self.duty * math.sqrt(inductance * after / before)

    def continuous_duty(self, line: float = 1) -> float:
        """The duty of continuous conduction, with this factor on the input."""
        return continuous_duty(self.topology, self.step_up / line)

    def is_continuous(self, line: float, inductance: float) -> bool:
        """Whether the inductor's current may no longer stop, with these factors."""
        duty = self.continuous_duty(line)
        # Beyond these duties the line is out of the stage's reach, whatever its gains.
        return 0 < duty < 1 and self.duty_at(line, inductance) >= _REACHED * duty

    @property
    def load_at_the_edge(self) -> float:
        """The factor on the load current at which this unit's conduction turns continuous."""
        return (self.continuous_duty() / self.duty) ** 2

    def resonance(self, line: float, inductance: float, capacitance: float) -> Pair:
        """The poles of continuous conduction, as lightly damped as an efficient stage's."""
        storage, charging = self._inductance(line, inductance), capacitance * self._rc
        decay = (LEAST_LOSS / storage + self._load_slope / charging) / 2
        frequency = (storage * charging) ** -0.5
        return Pair(max(decay, LEAST_LOSS / storage / 10), frequency)

    def change(
        self, omega: Array, line: float, inductance: float, capacitance: float, esr_ripple: float
    ) -> ComplexArray:
        """The response in continuous conduction at a corner, over the one that was measured."""
        duty, difference = self.continuous_duty(line), 1 - np.exp(-1j * omega)
        gain = {"boost": 1 / (1 - duty), "buck": 1 / duty, "sepic": 1 / (duty * (1 - duty))}
        # A longer pulse first keeps the peak current from the output, as a Buck's does not.
        peak = (1 + (self.duty_at(line, inductance) / duty) ** 2) / 2
        lag = duty * (1 if self.topology == "buck" else peak)
        lag = (lag + (self.pulses - 1) / 2) / self.pulses
        lag -= esr_ripple / 2 * capacitance * self._rc
        change = gain[self.topology] * self.duty / self.gain * (1 - lag * difference)
        change *= 1 + difference / math.expm1(self.pole)
        for root in self.resonance(line, inductance, capacitance).roots:
            change /= 1 + difference / np.expm1(-root)
        return np.asarray(change)

    @property
    def _rc(self) -> float:
        """Above the pole the load has no say, so this holds for any kind of load."""
        return 2 / (self.gain * self.pole)

    @property
    def _load_slope(self) -> float:
        """The load's dI/dV over I/V: 1 for a resistor, and −1 for a constant power."""
        own = _own_conductance(self.topology, self.continuous_duty())
        return min(max(2 / self.gain - own, -1), 1)

    def _inductance(self, line: float, inductance: float) -> float:
        """L/R as the output sees it."""
        k = self.duty**2 / _duty_squared(self.topology, self.step_up)
        off = 1 if self.topology == "buck" else 1 - self.continuous_duty(line)
        return inductance * k / (2 * self.pulses * off**2)


def _has_one_pole(plant: Plant) -> bool:
    """Whether a duty meets one slow pole and no resonance, as in discontinuous conduction."""
    stage = power_stage(plant)
    return plant.loop == USUAL and not stage.resonance and math.isfinite(stage.slow_pole)


@lru_cache(maxsize=32)
def discontinuous_stage(plant: Plant) -> DiscontinuousStage | None:
    """The stage behind a plant with one pole; None if the data does not tell its input voltage.

    Where that was not measured, a Boost's or a Buck's gain gives it, if the load is a resistor.
    """
    if not (plant.topology and _has_one_pole(plant) and 0.01 < plant.duty < 0.98 and plant.output):
        return None
    if not follows_the_laws(plant):
        return None
    gain = plant.dc_gain * plant.duty / plant.output
    if plant.input_voltage:
        step_up = abs(plant.output) / plant.input_voltage
    elif plant.topology != "sepic" and 0 < gain < 1:
        share = gain / (2 - gain)
        step_up = 1 - share if plant.topology == "buck" else 1 / (1 - share)
    else:
        return None
    continuous = continuous_duty(plant.topology, step_up)
    if gain <= 0 or not plant.duty / _PAST_THE_EDGE < continuous < 1:
        return None
    pole = power_stage(plant).slow_pole
    pulses = max((plant.switching_frequency or 0) * plant.sample_time, 1)
    return DiscontinuousStage(plant.topology, step_up, plant.duty, gain, pole, pulses)


def is_measured_beyond_the_edge(plant: Plant, others: tuple[Plant, ...]) -> bool:
    """Whether another point shows this one's stage in continuous conduction, at a like input."""
    if _has_one_pole(plant) and not follows_the_laws(plant):
        # Its edge is at a higher duty. If a point's is as high, that is near it or this is not.
        return any(power_stage(other).resonance and other.duty >= plant.duty for other in others)
    stage = discontinuous_stage(plant)
    return stage is not None and any(
        power_stage(other).resonance and abs(other.duty - stage.continuous_duty()) < _SAME_LINE
        for other in others
    )


def continuous_duty(topology: Topology, step_up: float) -> float:
    """Of a lossless stage whose output is `step_up` times its input; 0 for other topologies."""
    duties = {"boost": 1 - 1 / step_up, "buck": step_up, "sepic": step_up / (1 + step_up)}
    return duties.get(topology, 0.0)


def _duty_squared(topology: Topology, step_up: float) -> float:
    """Over K, in discontinuous conduction."""
    if topology == "buck":
        return step_up**2 / (1 - step_up)
    return step_up * (step_up - 1 if topology == "boost" else step_up)


def _own_conductance(topology: Topology, continuous_duty: float) -> float:
    """−dI/dV over I/V of what the switch and the inductor deliver at a fixed duty."""
    return 1 / {"boost": continuous_duty, "buck": 1 - continuous_duty, "sepic": 1}[topology]
