"""A topology's netlist, with unknown parts, as a plant that a controller samples.

Only ratios shape a response, so the netlist keeps its own volts, load and frequency, and its parts
move about their typical values. Each unknown is the logarithm of a factor on its typical value.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cext.circuit.modulator import Modulation
from cext.circuit.netlist import Netlist
from cext.circuit.periodic import PeriodMap, SteadyState
from cext.circuit.schematic import DEGREES, Part
from cext.circuit.switch_current import SwitchCurrent
from cext.circuit.system import ADC_FILTER_PERIODS, Surroundings, System
from station.engine.arrays import Array, ComplexArray
from station.engine.converter.corner import NOMINAL, Factors

GROWS = 1 + 1e-4
"""A period. A transformer's magnetising current may neither grow nor decay."""
SPREADS = {
    "inductance": 1.5,  # from a ripple of a few percent to deep in discontinuous conduction
    "capacitance": 2.0,  # from ceramics alone to a bank for hold-up
    "resistance": 1.5,
    "other_part": 0.6,  # a tank's or a transformer's, against what the main inductance implies
    "duty": 0.15,  # around each of the duties that are tried, where the data does not show it
    "ramp": 0.6,  # around three quarters of the down-slope
}
"""The deviation of each kind of unknown, over the converters that people build."""
_LOW_LOSS = -SPREADS["resistance"]
_USUAL_RAMP = 0.75
_PULSE = 0.01, 0.95
"""The least and the largest duty under a comparator. They only have to be out of the way."""
_BANK = 0.2, 0.1
"""Ceramics beside a bulk capacitor: their share of its farads, and of its ESR."""


@dataclass(frozen=True)
class Sampled:
    """A steady state, as a controller sees it once in `pulses` switching periods."""

    steady: SteadyState
    fixed: SteadyState
    """The measured point with no comparator, from which a like circuit is quick to solve."""
    modulation: Modulation
    pulses: float
    amps: float
    """The load's."""
    is_in_step: bool
    """As the model's."""

    @property
    def _seen(self) -> int:
        """Samples that fall anywhere in the ripple show its mean."""
        return self.steady.names.index("filtered" if self.is_in_step else "area")

    def matrices(self, load_slope: float) -> tuple[Array, Array]:
        """Over a switching period. `load_slope` is dI/dV over I/V: 1 for a resistor."""
        steady, a = self.steady, self.steady.a.copy()
        siemens = (load_slope - 1) * self.amps / steady.output
        a[:, self._seen] += siemens * steady.b[:, 1]
        return a, steady.b[:, 0] / steady.output

    def response(self, omega: Array, load_slope: float) -> ComplexArray:
        """The output's relative change, at `omega` radians a sample, before any delay."""
        a, b = self.matrices(load_slope)
        if not self.modulation.sets_period:
            held = np.linalg.matrix_power(np.block([[a, b[:, None]], [0 * b, 1]]), int(self.pulses))
            a, b, z = held[:-1, :-1], held[:-1, -1], np.exp(1j * omega)
            hold = np.ones_like(z)
        else:
            z = np.exp(1j * omega / self.pulses)
            # A sample is up to a period old when it is read, and a period's mean is half as old.
            age = _held(omega / self.pulses) if self.is_in_step else z ** (0.5 - ADC_FILTER_PERIODS)
            hold = _held(omega) * self.steady.command * age
        states = np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, b[None, :, None])
        return np.asarray(hold * states[:, self._seen, 0])

    def poles(self, load_slope: float) -> ComplexArray:
        """Over a switching period, with the largest part in a step's response first."""
        a, b = self.matrices(load_slope)
        poles, shapes = np.linalg.eig(a)
        seen = shapes[self._seen]
        parts = np.abs(seen * np.linalg.lstsq(shapes, b)[0]) / (np.abs(1 - poles) + 1e-6)
        return np.asarray(poles[np.argsort(-parts)], complex)


@dataclass(frozen=True, eq=False)
class Model:
    netlist: Netlist
    variant: Mapping[str, float]
    modulates: str
    """As the loop's."""
    share: float
    """The duty or the phase, from 0 to 1; or 1, the nominal period."""
    is_share_known: bool
    pulses: float
    level: float
    """The logarithm of the factor on the netlist's inductance that is typical of this model."""
    is_in_step: bool = True
    """Its ADC samples where a period starts. Under a frequency command, a timer's may not."""
    has_bank: bool = False

    @cached_property
    def typical(self) -> dict[str, float]:
        return self.netlist.values(self.variant)

    @cached_property
    def parts(self) -> list[str]:
        """The parameters that are fitted. Those with an expression follow them."""
        return [
            name
            for name, text in self.netlist.parameters.items()
            if name.endswith(("inductance", "capacitance", "resistance"))
            and text[0] != "{"
            and self.typical[name]
        ]

    @cached_property
    def spreads(self) -> dict[str, float]:
        """Of each unknown."""
        kinds = {name: "resistance" if name.endswith("resistance") else name for name in self.parts}
        if self.has_bank:
            kinds |= {"bank": "inductance", "bank_resistance": "resistance"}
        if self.modulates == "peak":
            kinds["ramp"] = "ramp"
        if not self.is_share_known:
            kinds["duty"] = "duty"
        return {name: SPREADS.get(kind, SPREADS["other_part"]) for name, kind in kinds.items()}

    def logarithms(self, unknowns: Mapping[str, float]) -> dict[str, float]:
        """Of the values themselves, so that models of one netlist can be compared."""
        found = {name: unknowns[name] for name in self.spreads}
        found["inductance"] += self.level
        found["duty"] = found.get("duty", 0) + math.log(self.share)
        found |= {name: found[name] + math.log(self.typical[name]) for name in self.parts}
        return {**self.variant, **found, "is_in_step": self.is_in_step}

    def without_unseen_losses(self, unknowns: Mapping[str, float]) -> dict[str, float]:
        """With every resistance low, but for an ESR whose zero the samples can show."""
        low = {name for name in self.parts if name.endswith("resistance")}
        parts = self.logarithms(unknowns)
        lead = math.exp(parts["capacitance"] + parts["capacitor_resistance"])
        if lead * self.typical["frequency"] > self.pulses / 2:
            low.remove("capacitor_resistance")
        return {name: min(x, _LOW_LOSS) if name in low else x for name, x in unknowns.items()}

    def at_its_point(self, unknowns: Mapping[str, float], near: Sampled | None) -> Sampled:
        """With the duty or the phase that was measured. A comparator is sized to give that duty."""
        modulation = Modulation(sets_period=self.modulates == "period")
        periods = PeriodMap(self._system(unknowns, NOMINAL, modulation))
        command = self.share * math.exp(unknowns.get("duty", 0))
        steady = fixed = periods.at(command, near.fixed if near else None)
        if self.modulates == "peak":
            amps = SwitchCurrent.of(periods, fixed)
            ramp = _USUAL_RAMP * amps.fall * math.exp(unknowns["ramp"])
            modulation, peak = Modulation(comparator=(ramp, *_PULSE)), amps.threshold(ramp)
            steady = PeriodMap(periods.system.under(modulation)).at(
                peak, fixed._replace(command=peak)
            )
        load = steady.output / self.typical["load"]
        return Sampled(steady, fixed, modulation, self.pulses, load, self.is_in_step)

    def at_a_corner(
        self, unknowns: Mapping[str, float], here: Sampled, factors: Factors
    ) -> Sampled:
        """With the output that it has `here`. Raises NoSteadyStateError if no command gives it."""
        periods = PeriodMap(self._system(unknowns, factors, here.modulation))
        steady = periods.holding(here.steady.output, here.steady)
        pulses = self.pulses / (steady.command if here.modulation.sets_period else 1)
        return replace(here, steady=steady, pulses=pulses)

    def _system(
        self, unknowns: Mapping[str, float], factors: Factors, modulation: Modulation
    ) -> System:
        """The inductance sets the level of every impedance but the output capacitor's."""
        line, inductance, capacitance = factors
        typical, level = self.typical, math.exp(self.level + unknowns["inductance"])
        values = {name: typical[name] * math.exp(unknowns.get(name, 0)) for name in self.parts}
        values["inductance"] = typical["inductance"]
        for name in self.parts:
            if name.endswith("inductance"):
                values[name] *= inductance * level
            elif name.endswith("capacitance"):
                values[name] *= capacitance if name == "capacitance" else 1 / level
        schematic = self.netlist.schematic({**self.variant, **values})
        high, low = schematic.output_nodes
        around = [Part("r:load", (high, low), typical["load"])]
        if self.has_bank:
            farads = _BANK[0] * values["capacitance"] * math.exp(unknowns.get("bank", 0))
            ohms = _BANK[1] * typical["capacitor_resistance"]
            ohms *= math.exp(unknowns.get("bank_resistance", 0))
            around += [
                Part("c:bank", (high, "bank:"), farads),
                Part("r:bank", ("bank:", low), ohms),
            ]
        surroundings = Surroundings(typical["frequency"], line * typical["input_voltage"], around)
        return System(schematic, surroundings, modulation)


def _held(omega: Array) -> ComplexArray:
    """A value that is kept for one step, at `omega` radians a step."""
    return np.asarray((1 - np.exp(-1j * omega)) / (1j * omega))


def typical_share(netlist: Netlist) -> float:
    """The duty or the phase that a netlist gives as its example."""
    typical = netlist.values({})
    return typical["phase"] / DEGREES if "phase" in netlist.parameters else typical["duty"]
