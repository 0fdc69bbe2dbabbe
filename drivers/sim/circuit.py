"""The parts of a simulated converter. `drivers.sim.topologies` has their equations."""

import math
from dataclasses import KW_ONLY, dataclass, fields
from typing import Literal, NamedTuple, get_args

__all__ = ["ActiveLoad", "Circuit"]

Topology = Literal["boost", "sepic", "buck"]

_MAY_BE_ZERO = {
    "inductor_resistance",
    "capacitor_resistance",
    "diode_drop",
    "input_inductor_resistance",
    "input_capacitor_resistance",
    "initial_output_voltage",
}


class SwitchCurrent(NamedTuple):
    """The current that the switch and the rectifier carry in turn. Slopes are amps a period."""

    mean: float
    rise: float
    fall: float

    @property
    def duty(self) -> float:
        return self.fall / (self.rise + self.fall)

    def threshold(self, ramp: float) -> float:
        """The command that peak current mode needs, with `ramp` amps a period of compensation."""
        return self.mean + self.duty * (self.rise / 2 + ramp)


@dataclass(frozen=True)
class ActiveLoad:
    """The shares of a load that draw a constant current and a constant power.

    They are shares of the current that `Circuit.load` draws at `voltage`, so a step of those ohms
    steps every kind of load alike. Below `knee` volts both are resistors, as a real load must be.
    """

    voltage: float
    knee: float
    current_share: float = 0.0
    power_share: float = 0.0

    def __post_init__(self) -> None:
        if not 0 < self.knee <= self.voltage < math.inf:
            raise ValueError(f"the load's knee is {self.knee}; use above 0 to {self.voltage} V")
        if not (self.current_share >= 0 and self.power_share >= 0 and self.share <= 1 + 1e-9):
            raise ValueError("the load's shares must be at least 0, and add up to at most 1")

    @property
    def share(self) -> float:
        return self.current_share + self.power_share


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
    _: KW_ONLY
    synchronous: bool = False
    """A transistor across the diode is on whenever the gate is low and the firmware switches."""
    diode_drop: float = 0.0
    saturation_current: float | None = None
    """At which the (input) inductor's incremental inductance has fallen by 30%."""
    second_capacitance: float | None = None
    second_capacitor_resistance: float = 0.01
    input_inductance: float | None = None
    input_inductor_resistance: float = 0.01
    input_capacitance: float | None = None
    input_capacitor_resistance: float = 0.01
    active_load: ActiveLoad | None = None
    battery_voltage: float | None = None
    """Of a battery on the output, beside the load."""
    battery_resistance: float = 0.05
    initial_output_voltage: float | None = None
    """What the output capacitors hold at the start. By default, what they settle at."""
    current_sense: bool = False
    """The (input) inductor's current reaches the ADC, as average current mode needs."""

    def __post_init__(self) -> None:
        if self.topology not in get_args(Topology):
            raise ValueError(f"topology is {self.topology!r}; use {', '.join(get_args(Topology))}")
        if self.topology == "sepic" and None in (self.second_inductance, self.coupling_capacitance):
            raise ValueError("a SEPIC needs second_inductance and coupling_capacitance")
        if (self.input_inductance is None) != (self.input_capacitance is None):
            raise ValueError("an input filter needs input_inductance and input_capacitance")
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if value is None or name in ("topology", "synchronous", "active_load", "current_sense"):
                continue
            ideal = (value == 0 and name in _MAY_BE_ZERO) or (name, value) == ("load", math.inf)
            if not (ideal or 0 < value < math.inf):
                raise ValueError(f"{name} is {value}; it must be a positive number")

    @property
    def output_capacitance(self) -> float:
        """Of both banks."""
        return self.capacitance + (self.second_capacitance or 0)

    def step_up(self, output: float) -> float:
        """The (input) inductor's current over the load's, at this output, and at least 1."""
        return 1 if self.topology == "buck" else max(output / self.input_voltage, 1)

    def switch_current(self, output: float) -> SwitchCurrent:
        """Of the lossless stage in continuous conduction at this output, into its load."""
        source, amps = self.input_voltage, output / self.load
        rising, falling, mean = {
            "boost": (source, output - source, amps * output / source),
            "buck": (source - output, output, amps),
            "sepic": (source, output, amps * (1 + output / source)),
        }[self.topology]
        per_volt = 1 / self.inductance + 1 / (self.second_inductance or math.inf)
        per_volt /= self.switching_frequency
        return SwitchCurrent(mean, max(rising, 0) * per_volt, max(falling, 0) * per_volt)
