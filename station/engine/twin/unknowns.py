"""Which parts of a stated circuit are fitted, and how far each may lie from its marking."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

from cext.circuit.assembly import Circuit
from cext.circuit.modulator import Modulation
from cext.circuit.rest import output_capacitors

_KINDS = {
    # The end of a part's name: its unit, and the deviation of its logarithm from the marking.
    "inductance": ("H", 0.12),  # parts of 20%, spread evenly
    "capacitance": ("F", 0.14),  # the same, and more for ceramics under bias
    "resistance": ("Ω", 0.5),  # a data sheet gives its most, when cold
    "saturation_current": ("A", 0.15),
    "diode_drop": ("V", 0.25),
    "turns_ratio": ("", 0.03),  # exact, but for the leakage
}
_OF_ELEMENTS = {"l": "inductance", "c": "capacitance", "r": "resistance"}
GUESSED = 1.0
"""The deviation of a value that the user did not give."""
_AROUND = "second_capac", "input_", "second_stage", "saturation"
_RESISTORS_OF = {
    "second_capacitor_resistance": "second_capacitance",
    "input_inductor_resistance": "input_inductance",
    "input_capacitor_resistance": "input_inductance",
    "second_stage_inductor_resistance": "second_stage_inductance",
    "second_stage_capacitor_resistance": "second_stage_inductance",
}
_USUAL_LOSS = 0.015
"""r·T/L, of an inductor that loses 2% of the power at a ripple of 0.4."""
_USUAL_DROP = 0.3
"""Volts. A Schottky diode's and a junction's lie within a deviation of it."""


class Unknown(NamedTuple):
    name: str
    """Its key in the bench file, or its name in the user's netlist."""
    unit: str
    start: float
    spread: float
    is_marked: bool
    elements: tuple[str, ...] = ()
    """Those that it scales, if it is no key."""


@dataclass(frozen=True, eq=False)
class Parts:
    circuit: Circuit
    given: frozenset[str]

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        keys = tuple(self._keys())
        return (*keys, *(self._elements(keys) if self.circuit.netlist else ()))

    def built(self, factors: Mapping[str, float]) -> Circuit:
        """The circuit with each unknown at its start times its factor."""
        named: dict[str, Any] = {}
        parameters, scaled = dict(self.circuit.parameters), dict(self.circuit.factors)
        for unknown in self.unknowns:
            name, factor = unknown.name, factors.get(unknown.name, 1.0)
            if unknown.elements:
                scaled |= {each: factor * scaled.get(each, 1) for each in unknown.elements}
            else:
                (named if self._is_field(name) else parameters)[name] = unknown.start * factor
        named |= {"parameters": tuple(parameters.items()), "factors": tuple(scaled.items())}
        return replace(self.circuit, **named)

    def _is_field(self, name: str) -> bool:
        return hasattr(self.circuit, name) and (
            name.startswith(_AROUND) or not self.circuit.netlist
        )

    def _keys(self) -> Iterator[Unknown]:
        circuit, netlist = self.circuit, self.circuit.source
        known = {**dict(circuit.parameters), "frequency": circuit.switching_frequency}
        # A parameter with an expression follows the others, unless it is given.
        plain = [name for name, text in netlist.parameters.items() if text[0] != "{"]
        own = netlist.values(known)
        values = {name: own[name] for name in (*plain, *known) if netlist.uses(name)}
        for name in (field.name for field in fields(circuit)):
            is_there = getattr(circuit, _RESISTORS_OF.get(name, name)) is not None
            if self._is_field(name) and is_there and (name in values or name.startswith(_AROUND)):
                values[name] = getattr(circuit, name)
        for name, value in values.items():
            kind = next((each for each in _KINDS if name.endswith(each)), None)
            is_marked = bool(value) and (name in self.given or not self._is_field(name))
            if kind and (start := value or self._guess(name)):
                unit, spread = _KINDS[kind]
                yield Unknown(name, unit, start, spread if is_marked else GUESSED, is_marked)

    def _guess(self, name: str) -> float:
        """For a loss that is given as zero, or not at all. No board is without these."""
        circuit = self.circuit
        usual = {
            "inductor_resistance": _USUAL_LOSS * circuit.inductance * circuit.switching_frequency,
            "capacitor_resistance": 0.1 / (circuit.capacitance * circuit.switching_frequency),
            "diode_drop": _USUAL_DROP * (not circuit.synchronous),
        }
        return 0.0 if circuit.netlist else usual.get(name, 0.0)

    def _elements(self, keys: tuple[Unknown, ...]) -> Iterator[Unknown]:
        """Those of the user's netlist that no key moves. A transformer's windings are one."""
        schematic, given = self.circuit.schematic, dict(self.circuit.parameters)
        given |= {key.name: 0.9 * key.start for key in keys if not self._is_field(key.name)}
        other = replace(self.circuit, parameters=tuple(given.items())).schematic
        left = {p.name: p.value for p in schematic.of_kind("lcr") if p in other.parts and p.value}
        for name in [each for each in left if ":" not in each]:
            group = {name}
            for coupling in schematic.couplings * len(schematic.couplings):
                group.update(coupling.inductors if group & set(coupling.inductors) else ())
            if name == min(group) and group <= left.keys():
                unit, spread = _KINDS[_OF_ELEMENTS[name[0]]]
                yield Unknown(name, unit, left[name], spread, True, tuple(sorted(group)))


def at_tolerance(circuit: Circuit, inductance: float, capacitance: float) -> Circuit:
    """With every inductor, and the capacitors of the output and its filters, times these."""
    whole, scaled = circuit.system(Modulation(sets_period=True)).schematic, dict(circuit.factors)
    moved = {part.name: inductance for part in whole.of_kind("l")}
    moved |= dict.fromkeys([*_filter_capacitors(circuit), "c:filter"], capacitance)
    scaled |= {name: factor * scaled.get(name, 1) for name, factor in moved.items()}
    return replace(circuit, factors=tuple(scaled.items()))


def with_more_capacitance(circuit: Circuit, factor: float) -> Circuit:
    """With `factor` times as many of each of the output's capacitors, and so less ESR."""
    whole, scaled = circuit.system(Modulation(sets_period=True)).schematic, dict(circuit.factors)
    banks = [part for part in whole.parts if part.name in _filter_capacitors(circuit)]
    ends = [node for part in whole.parts for node in part.nodes]
    inner = {node for bank in banks for node in bank.nodes if ends.count(node) == 2}
    moved = {part.name: 1 / factor for part in whole.of_kind("r") if inner & set(part.nodes)}
    moved |= {bank.name: factor for bank in banks}
    scaled |= {name: each * scaled.get(name, 1) for name, each in moved.items()}
    return replace(circuit, factors=tuple(scaled.items()))


def output_farads(circuit: Circuit) -> float:
    """Of all the output's capacitors."""
    whole = circuit.system(Modulation(sets_period=True)).schematic
    return sum(part.value for part in whole.parts if part.name in _filter_capacitors(circuit))


def _filter_capacitors(circuit: Circuit) -> list[str]:
    return ["c:bank", *(name for name, _ in output_capacitors(circuit.schematic, "rl"))]
