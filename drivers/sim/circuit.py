"""The switched circuits, as linear equations for each set of conducting semiconductors.

Every quantity is a linear form: a row of coefficients over the state. The state's members are the
unit rows below, so the equations read as they would on paper.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

__all__ = ["Circuit", "Mode", "modes", "state_at_rest"]

Form = NDArray[np.float64]
Topology = Literal["boost", "sepic", "buck"]

# Inductor currents; coupling and output capacitors; the ADC's filter; the output's integral; and
# the supply.
I1, I2, V_COUPLING, V_CAPACITOR, V_FILTERED, AREA, V_IN = np.eye(7)
ZERO = np.zeros(7)
LEAST_LOOP_RESISTANCE = 1e-3
"""Ohms between a SEPIC's two capacitors when switch and diode both conduct."""


@dataclass(frozen=True)
class Circuit:
    """A converter's parts, in SI units. Both SEPIC inductors have `inductor_resistance`."""

    topology: Topology
    switching_frequency: float
    input_voltage: float
    inductance: float
    inductor_resistance: float
    capacitance: float
    load: float
    """Ohms. Infinite for no load."""
    capacitor_resistance: float = 0.01
    second_inductance: float | None = None
    coupling_capacitance: float | None = None

    def __post_init__(self) -> None:
        if self.topology not in _TOPOLOGIES:
            raise ValueError(f"topology is {self.topology!r}; use {', '.join(_TOPOLOGIES)}")
        if self.topology == "sepic" and None in (self.second_inductance, self.coupling_capacitance):
            raise ValueError("a SEPIC needs second_inductance and coupling_capacitance")
        for name in (field.name for field in fields(self)[1:]):
            value = getattr(self, name)
            ideal = value == (0 if name.endswith("resistance") else None)
            if not (ideal or 0 < value < math.inf or (name, value) == ("load", math.inf)):
                raise ValueError(f"{name} is {value}; it must be a positive number")

    def step_up(self, output: float) -> float:
        """The (input) inductor's current over the load's, at this output, and at least 1."""
        return 1 if self.topology == "buck" else max(output / self.input_voltage, 1)


class Mode(NamedTuple):
    """The circuit while one set of semiconductors conducts."""

    rates: NDArray[np.float64]
    """The derivatives of I1, I2, V_COUPLING and V_CAPACITOR."""
    output: Form
    switch_margin: Form
    """Falls below zero when the switch's body diode starts or stops conducting."""
    diode_margin: Form
    """Likewise for the rectifier: its current while it conducts, else its reverse voltage."""


def modes(circuit: Circuit) -> list[Mode]:
    """With neither, the switch, the diode and both conducting."""
    equations = _TOPOLOGIES[circuit.topology]
    return [
        equations(circuit, switch, diode) for diode in (False, True) for switch in (False, True)
    ]


def state_at_rest(circuit: Circuit) -> Form:
    """Long after the supply came on, with the gate low."""
    state: Form = circuit.input_voltage * V_IN
    if circuit.topology == "sepic":
        state += circuit.input_voltage * V_COUPLING
    if circuit.topology == "boost":
        current = circuit.input_voltage / (circuit.load + circuit.inductor_resistance)
        output = circuit.input_voltage - current * circuit.inductor_resistance
        state += current * I1 + output * (V_CAPACITOR + V_FILTERED)
    return state


def _output_stage(circuit: Circuit, fed: Form) -> tuple[Form, Form]:
    """The output voltage and the capacitor's rate, given the current fed to the output node."""
    esr = circuit.capacitor_resistance
    output = (V_CAPACITOR + esr * fed) / (1 + esr / circuit.load)
    return output, (fed - output / circuit.load) / circuit.capacitance


def _single_inductor_rates(circuit: Circuit, across: Form, capacitor_rate: Form) -> Form:
    current_rate = (across - circuit.inductor_resistance * I1) / circuit.inductance
    return np.array([current_rate, ZERO, ZERO, capacitor_rate])


def _boost(circuit: Circuit, switch: bool, diode: bool) -> Mode:
    output, capacitor_rate = _output_stage(circuit, I1 if diode else ZERO)
    node = ZERO if switch else output if diode else V_IN
    rates = _single_inductor_rates(circuit, V_IN - node, capacitor_rate)
    if switch:
        return Mode(rates, output, -I1, ZERO)
    return Mode(rates, output, ZERO, I1 if diode else output - node)


def _buck(circuit: Circuit, switch: bool, diode: bool) -> Mode:
    output, capacitor_rate = _output_stage(circuit, I1)
    node = V_IN if switch else ZERO if diode else output
    rates = _single_inductor_rates(circuit, node - output, capacitor_rate)
    if diode:
        return Mode(rates, output, ZERO, I1)
    return Mode(rates, output, -I1 if switch else V_IN - node, node)


def _sepic(circuit: Circuit, switch: bool, diode: bool) -> Mode:
    """I2 flows from ground to the diode's anode; V_COUPLING is the drain less the anode."""
    assert circuit.second_inductance
    assert circuit.coupling_capacitance
    first, second = circuit.inductance, circuit.second_inductance
    drop1, drop2 = circuit.inductor_resistance * I1, circuit.inductor_resistance * I2
    fed = ZERO if not diode else _clamping_current(circuit) if switch else I1 + I2
    output, capacitor_rate = _output_stage(circuit, fed)
    if switch:
        anode = -V_COUPLING
    elif diode:
        anode = output
    else:  # the inductors are in series, and divide what is left of the supply
        anode = (second * (V_IN - V_COUPLING - drop1) - first * drop2) / (first + second)
    drain = anode + V_COUPLING
    rates = [
        (V_IN - drop1 - drain) / first,
        (-anode - drop2) / second,
        (fed - I2) / circuit.coupling_capacitance,
        capacitor_rate,
    ]
    switch_margin = fed - I1 - I2 if switch else drain
    return Mode(np.array(rates), output, switch_margin, fed if diode else output - anode)


def _clamping_current(circuit: Circuit) -> Form:
    """Through a SEPIC's diode, when an overload has reversed the coupling capacitor."""
    unfed_output, _ = _output_stage(circuit, ZERO)
    esr = circuit.capacitor_resistance
    return (-V_COUPLING - unfed_output) / max(esr / (1 + esr / circuit.load), LEAST_LOOP_RESISTANCE)


_TOPOLOGIES: dict[str, Callable[[Circuit, bool, bool], Mode]] = {
    "boost": _boost,
    "sepic": _sepic,
    "buck": _buck,
}
