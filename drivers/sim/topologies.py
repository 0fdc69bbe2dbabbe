"""The switched circuits, as linear equations for each set of conducting semiconductors.

Every quantity is a linear form: a row of coefficients over the state. Each member of the state is
a unit row, so the equations read as they would on paper. A circuit has only the states it needs:

flux           the (input) inductor's flux over its inductance: its current, until it saturates
excess         the current that saturation adds to that
capacitor      the output capacitor's volts; `bank` is the second bank's
drawn          the current of an active load
input_current  in the input filter's inductor; `input_capacitor` is its capacitor's volts
filtered       the output behind the ADC's filter; `area` is the output's integral over a period
sensed         the (input) inductor's current, behind a filter like the output's
supply, one    the supply's volts, and the constant 1

`excess` and `drawn` are sources, which `cext.switched` sets and ramps by their `_slope` states.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from cext.switched import STATES_PER_BLOCK, active_current, excess_current
from drivers.sim.circuit import Circuit

__all__ = ["Equations", "Topology", "topology_of"]

Form = NDArray[np.float64]

LEAST_LOOP_RESISTANCE = 1e-3
"""Ohms in the loop that switch and diode close around the output when both conduct."""


class Equations(NamedTuple):
    """The circuit while one set of semiconductors conducts."""

    rates: dict[str, Form]
    """The derivatives of the states, per second."""
    output: Form
    input: Form
    """The volts behind the input filter."""
    switch_margin: Form
    """Falls below zero when the switch's body diode starts or stops conducting."""
    diode_margin: Form
    """Likewise for the rectifier: its current while it conducts, else its reverse voltage."""


class Topology(ABC):
    """What all converters share: an input filter, an inductor, and the output's network."""

    own_states: ClassVar[tuple[str, ...]] = ()

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        sources = ["excess"] * bool(circuit.saturation_current)
        sources += ["drawn"] * bool(circuit.active_load)
        moving = ["flux", "capacitor", *self.own_states, *sources, "filtered", "area"]
        moving += ["sensed"] * circuit.current_sense
        moving += ["bank"] * bool(circuit.second_capacitance)
        moving += ["input_current", "input_capacitor"] * bool(circuit.input_inductance)
        names = [*moving, "supply", "one", *(f"{source}_slope" for source in sources)]
        names += [f"unused_{index}" for index in range(-len(names) % STATES_PER_BLOCK)]
        self.moving = len(moving)
        """How many states change between edges. They come first."""
        self.states = dict(zip(names, np.eye(len(names)), strict=True))
        self.zero = np.zeros(len(names))
        self.current: Form = self.states["flux"] + self.states.get("excess", self.zero)
        """In the (input) inductor."""

    @abstractmethod
    def equations(self, switch: bool, diode: bool, drop: Form) -> Equations:
        """With these conducting, and `drop` volts across the rectifier while it does."""

    def when_idle(self) -> tuple[str, Form]:
        """The state that is no longer free while nothing conducts, and its value."""
        return "flux", self.zero

    def active_load(self) -> tuple[float, float, float] | None:
        """The load's constant amps, its constant watts, and the volts of its knee."""
        if (load := self.circuit.active_load) is None:
            return None
        amps = load.voltage / self.circuit.load
        return load.current_share * amps, load.power_share * amps * load.voltage, load.knee

    def state_at_rest(self) -> dict[str, float]:
        """Long after the supply came on, with both transistors off."""
        circuit = self.circuit
        current, output = self._rest()
        if circuit.initial_output_voltage is not None and circuit.initial_output_voltage != output:
            current, output = 0.0, circuit.initial_output_voltage
        flux, active = current, self.active_load()
        if current and (limit := circuit.saturation_current):
            flux = brentq(lambda x: x + excess_current(x, limit) - current, 0, current)
        known = dict.fromkeys(("capacitor", "bank", "filtered"), output) | {
            "flux": flux,
            "excess": current - flux,
            "sensed": current,
            "drawn": active_current(output, *active) if active else 0.0,
            "coupling": circuit.input_voltage,
            "input_current": current,
            "input_capacitor": circuit.input_voltage - current * circuit.input_inductor_resistance,
            "supply": circuit.input_voltage,
            "one": 1.0,
        }
        return {name: known.get(name, 0.0) for name in self.states}

    def _rest(self) -> tuple[float, float]:
        """The inductor's current and the output, at rest."""
        battery = self.circuit.battery_voltage
        return 0.0, brentq(self._load_current, 0, battery) if battery else 0.0

    def _linear_load(self) -> tuple[float, float]:
        """The siemens of resistor and battery together, and the amps they would feed a short."""
        circuit = self.circuit
        siemens = max(1 - (circuit.active_load.share if circuit.active_load else 0), 0)
        siemens /= circuit.load
        if not circuit.battery_voltage:
            return siemens, 0.0
        inner = circuit.battery_resistance
        return siemens + 1 / inner, circuit.battery_voltage / inner

    def _load_current(self, volts: float) -> float:
        (siemens, amps), active = self._linear_load(), self.active_load()
        return siemens * volts - amps + (active_current(volts, *active) if active else 0.0)

    def _input_side(self, taken: Form) -> tuple[Form, dict[str, Form]]:
        """The converter's input voltage and the filter's rates, given the current that it takes."""
        circuit, x = self.circuit, self.states
        if not (circuit.input_inductance and circuit.input_capacitance):
            return x["supply"], {}
        charging = x["input_current"] - taken
        volts = x["input_capacitor"] + circuit.input_capacitor_resistance * charging
        across = x["supply"] - volts - circuit.input_inductor_resistance * x["input_current"]
        return volts, {
            "input_current": across / circuit.input_inductance,
            "input_capacitor": charging / circuit.input_capacitance,
        }

    def _output_side(self, fed: Form) -> tuple[Form, dict[str, Form]]:
        """The output voltage and the capacitors' rates, given the current fed to that node."""
        circuit, x = self.circuit, self.states
        siemens, amps = self._linear_load()
        fed = fed + amps * x["one"] - x.get("drawn", self.zero)
        volts, ohms = self._capacitors()
        output = (volts + ohms * fed) / (1 + ohms * siemens)
        charging, rates = fed - siemens * output, {}
        if circuit.second_capacitance:
            into_bank = (output - x["bank"]) / circuit.second_capacitor_resistance
            charging, rates = charging - into_bank, {"bank": into_bank / circuit.second_capacitance}
        return output, rates | {"capacitor": charging / circuit.capacitance}

    def _capacitors(self) -> tuple[Form, float]:
        """The Thévenin volts and ohms of the output's banks."""
        x, first = self.states, self.circuit.capacitor_resistance
        if "bank" not in x:
            return x["capacitor"], first
        second = self.circuit.second_capacitor_resistance
        share = second / (first + second)
        return share * x["capacitor"] + (1 - share) * x["bank"], share * first

    def _clamping_current(self, volts: Form) -> Form:
        """What must be fed to the output to hold it at these volts."""
        unfed, _ = self._output_side(self.zero)
        ohms = self._capacitors()[1]
        ohms /= 1 + ohms * self._linear_load()[0]
        return (volts - unfed) / max(ohms, LEAST_LOOP_RESISTANCE)

    def _inductor(self, across: Form) -> dict[str, Form]:
        circuit = self.circuit
        return {"flux": (across - circuit.inductor_resistance * self.current) / circuit.inductance}


class Boost(Topology):
    def equations(self, switch: bool, diode: bool, drop: Form) -> Equations:
        supply, input_rates = self._input_side(self.current)
        fed = self.zero if not diode else self._clamping_current(-drop) if switch else self.current
        output, output_rates = self._output_side(fed)
        node = self.zero if switch else output + drop if diode else supply
        rates = input_rates | self._inductor(supply - node) | output_rates
        switch_margin = fed - self.current if switch else node
        return Equations(
            rates, output, supply, switch_margin, fed if diode else output + drop - node
        )

    def _rest(self) -> tuple[float, float]:
        """The supply feeds the load through the diode, unless a battery holds the output higher."""
        circuit, (_, unfed) = self.circuit, super()._rest()
        source = circuit.input_voltage - circuit.diode_drop
        if unfed >= source:
            return 0.0, unfed
        ohms = circuit.inductor_resistance
        ohms += circuit.input_inductor_resistance if circuit.input_inductance else 0
        output = brentq(lambda v: source - v - ohms * self._load_current(v), unfed, source)
        return self._load_current(output), output


class Buck(Topology):
    def equations(self, switch: bool, diode: bool, drop: Form) -> Equations:
        supply, input_rates = self._input_side(self.current if switch else self.zero)
        output, output_rates = self._output_side(self.current)
        node = supply if switch else -drop if diode else output
        rates = input_rates | self._inductor(node - output) | output_rates
        if diode:
            return Equations(rates, output, supply, self.zero, self.current)
        switch_margin = -self.current if switch else supply - node
        return Equations(rates, output, supply, switch_margin, node + drop)


class Sepic(Topology):
    """`second_current` flows from ground to the diode's anode; `coupling` is drain less anode."""

    own_states = ("second_current", "coupling")

    def equations(self, switch: bool, diode: bool, drop: Form) -> Equations:
        circuit = self.circuit
        assert circuit.second_inductance
        assert circuit.coupling_capacitance
        first, second = circuit.inductance, circuit.second_inductance
        i1, i2, coupling = self.current, self.states["second_current"], self.states["coupling"]
        drop1, drop2 = circuit.inductor_resistance * i1, circuit.inductor_resistance * i2
        supply, input_rates = self._input_side(i1)
        fed = i1 + i2 if diode else self.zero
        if switch and diode:  # an overload has reversed the coupling capacitor
            fed = self._clamping_current(-coupling - drop)
        output, output_rates = self._output_side(fed)
        if switch:
            anode = -coupling
        elif diode:
            anode = output + drop
        else:  # the inductors are in series, and divide what is left of the supply
            anode = (second * (supply - coupling - drop1) - first * drop2) / (first + second)
        drain = anode + coupling
        rates = input_rates | self._inductor(supply - drain) | output_rates
        rates["second_current"] = (-anode - drop2) / second
        rates["coupling"] = (fed - i2) / circuit.coupling_capacitance
        switch_margin = fed - i1 - i2 if switch else drain
        return Equations(
            rates, output, supply, switch_margin, fed if diode else output + drop - anode
        )

    def when_idle(self) -> tuple[str, Form]:
        return "second_current", -self.current


_TOPOLOGIES: dict[str, type[Topology]] = {"boost": Boost, "sepic": Sepic, "buck": Buck}


def topology_of(circuit: Circuit) -> Topology:
    return _TOPOLOGIES[circuit.topology](circuit)
