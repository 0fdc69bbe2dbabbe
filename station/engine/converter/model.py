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
from cext.circuit.system import Surroundings, System
from station.engine.arrays import Array, ComplexArray

SPREADS = {
    "inductance": 1.5,  # from a ripple of a few percent to deep in discontinuous conduction
    "capacitance": 2.0,  # from ceramics alone to a bank for hold-up
    "resistance": 1.5,
    "other_part": 0.6,  # a tank's or a transformer's, against what the main inductance implies
    "duty": 0.15,  # around each of the duties that are tried, where the data does not show it
    "ramp": 0.6,  # around three quarters of the down-slope
    "peak": 1.0,  # it is the duty that is known roughly, and this follows
}
"""The deviation of each kind of unknown, over the converters that people build."""
_USUAL_RAMP = 0.75
_PULSE = 0.01, 0.95
"""The least and the largest duty under a comparator. They only have to be out of the way."""
_BANK = 0.2, 0.1
"""Ceramics beside a bulk capacitor: their share of its farads, and of its ESR."""


@dataclass(frozen=True)
class Sampled:
    """A steady state, as a controller sees it once in `pulses` switching periods."""

    steady: SteadyState
    pulses: float
    is_synchronous: bool
    """The samples keep step with the switching, which a frequency command does not allow."""
    amps: float
    """The load's."""

    def matrices(self, load_slope: float) -> tuple[Array, Array]:
        """Over a switching period. `load_slope` is dI/dV over I/V: 1 for a resistor."""
        steady, a = self.steady, self.steady.a.copy()
        siemens = (load_slope - 1) * self.amps / steady.output
        a[:, steady.names.index("filtered")] += siemens * steady.b[:, 1]
        return a, steady.b[:, 0] / steady.output

    def response(self, omega: Array, load_slope: float) -> ComplexArray:
        """The output's relative change, at `omega` radians a sample, before any delay."""
        a, b = self.matrices(load_slope)
        if self.is_synchronous:
            held = np.linalg.matrix_power(np.block([[a, b[:, None]], [0 * b, 1]]), int(self.pulses))
            a, b, z, hold = held[:-1, :-1], held[:-1, -1], np.exp(1j * omega), 1
        else:
            z = np.exp(1j * omega / self.pulses)
            hold = (1 - np.exp(-1j * omega)) / (1j * omega) * self.steady.command
        states = np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, b[None, :, None])
        return np.asarray(hold * states[:, self.steady.names.index("filtered"), 0])

    def poles(self, load_slope: float) -> ComplexArray:
        """Over a switching period, by the part that each has in a step's response, largest first."""
        a, b = self.matrices(load_slope)
        poles, shapes = np.linalg.eig(a)
        seen = shapes[self.steady.names.index("filtered")]
        parts = np.abs(seen * np.linalg.lstsq(shapes, b)[0]) / (np.abs(1 - poles) + 1e-6)
        return np.asarray(poles[np.argsort(-parts)], complex)


@dataclass(frozen=True, eq=False)
class Model:
    netlist: Netlist
    variant: Mapping[str, float]
    modulates: str
    """As the loop's."""
    share: float
    """The duty or the phase, from 0 to 1."""
    is_share_known: bool
    pulses: float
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
            kinds |= {"peak": "peak", "ramp": "ramp"}
        elif not self.is_share_known:
            kinds["duty"] = "duty"
        return {name: SPREADS.get(kind, SPREADS["other_part"]) for name, kind in kinds.items()}

    def sized_at(self, start: Mapping[str, float]) -> Model:
        """With a comparator that gives these parts the duty `share`."""
        if self.modulates != "peak":
            return self
        periods = replace(self, modulates="duty").periods(start)
        amps = SwitchCurrent.of(periods, periods.at(self.share))
        ramp = _USUAL_RAMP * amps.fall * math.exp(start["inductance"])
        peak = amps.threshold(_USUAL_RAMP * amps.fall)
        return replace(self, variant={**self.variant, "ramp": ramp, "peak": peak})

    def command(self, unknowns: Mapping[str, float]) -> float:
        if self.modulates == "peak":
            return self.variant["peak"] * math.exp(unknowns.get("peak", 0))
        return 1.0 if self.modulates == "period" else self.share * math.exp(unknowns.get("duty", 0))

    def periods(
        self,
        unknowns: Mapping[str, float],
        line: float = 1,
        inductance: float = 1,
        capacitance: float = 1,
    ) -> PeriodMap:
        """With these factors on the input voltage, on every inductance, and on the output's C."""
        typical, level = self.typical, math.exp(unknowns.get("inductance", 0))
        values = {name: typical[name] * math.exp(unknowns.get(name, 0)) for name in self.parts}
        for name in self.parts:
            if name.endswith("inductance"):
                values[name] *= inductance * (1 if name == "inductance" else level)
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
        comparator = None
        if self.modulates == "peak":  # its designer sized the ramp for the nominal inductor
            comparator = self.variant["ramp"] * math.exp(unknowns.get("ramp", 0)) / level, *_PULSE
        surroundings = Surroundings(typical["frequency"], line * typical["input_voltage"], around)
        modulation = Modulation(self.modulates == "period", comparator=comparator)
        return PeriodMap(System(schematic, surroundings, modulation))

    def sampled(self, steady: SteadyState) -> Sampled:
        amps = steady.output / self.typical["load"]
        if self.modulates == "period":
            return Sampled(steady, self.pulses / steady.command, False, amps)
        return Sampled(steady, self.pulses, True, amps)


def typical_share(netlist: Netlist) -> float:
    """The duty or the phase that a netlist gives as its example."""
    typical = netlist.values({})
    return typical["phase"] / DEGREES if "phase" in netlist.parameters else typical["duty"]
