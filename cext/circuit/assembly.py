"""The parts of a converter: a netlist's values, and what the bench puts around it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property

from cext.circuit.modulator import Modulation
from cext.circuit.netlist import Netlist
from cext.circuit.periodic import NoSteadyStateError, PeriodMap, SteadyState
from cext.circuit.schematic import GROUND, INPUT, NetlistError, Part, Schematic
from cext.circuit.switch_current import SwitchCurrent
from cext.circuit.system import Surroundings, System
from cext.circuit.topologies import TRAITS, netlist_of

_NO_NUMBERS = {"topology", "synchronous", "active_load", "current_sense", "netlist"}
_NO_NUMBERS |= {"parameters", "factors"}
_FIRST_DUTY = 0.3  # below the peak of any stage's gain, and within a forward converter's reset
_MAY_BE_ZERO = {
    "inductor_resistance",
    "capacitor_resistance",
    "diode_drop",
    "input_inductor_resistance",
    "input_capacitor_resistance",
    "second_stage_inductor_resistance",
    "second_stage_capacitor_resistance",
    "initial_output_voltage",
}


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

    topology: str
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
    second_stage_inductance: float | None = None
    """Of a further LC filter. The load, the sensor and any second bank are behind it."""
    second_stage_inductor_resistance: float = 0.01
    second_stage_capacitance: float | None = None
    second_stage_capacitor_resistance: float = 0.01
    active_load: ActiveLoad | None = None
    battery_voltage: float | None = None
    """Of a battery on the output, beside the load."""
    battery_resistance: float = 0.05
    initial_output_voltage: float | None = None
    """What the output capacitors hold at the start. By default, what they settle at."""
    current_sense: bool = False
    """The (input) inductor's current reaches the ADC, as average current mode needs."""
    parameters: tuple[tuple[str, float], ...] = ()
    """Values for the netlist's other parameters."""
    netlist: Netlist | None = None
    """In place of the topology's own. Only `parameters` set its values."""
    factors: tuple[tuple[str, float], ...] = ()
    """By which the values of single parts are multiplied, each under its name in the circuit."""

    def __post_init__(self) -> None:
        if self.topology not in TRAITS:
            raise ValueError(f"topology is {self.topology!r}; use {', '.join(TRAITS)}")
        is_coupled = TRAITS[self.topology].has_coupling_capacitor and not self.netlist
        if is_coupled and None in (self.second_inductance, self.coupling_capacitance):
            raise ValueError("a SEPIC needs second_inductance and coupling_capacitance")
        if (self.input_inductance is None) != (self.input_capacitance is None):
            raise ValueError("an input filter needs input_inductance and input_capacitance")
        if (self.second_stage_inductance is None) != (self.second_stage_capacitance is None):
            raise ValueError("a second stage needs its inductance and its capacitance")
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if value is None or name in _NO_NUMBERS:
                continue
            ideal = (value == 0 and name in _MAY_BE_ZERO) or (name, value) == ("load", math.inf)
            if not (ideal or 0 < value < math.inf):
                raise ValueError(f"{name} is {value}; it must be a positive number")

    @property
    def output_capacitance(self) -> float:
        """Of all banks."""
        further = self.second_capacitance, self.second_stage_capacitance
        return self.capacitance + sum(filter(None, further))

    def step_up(self, output: float) -> float:
        """The (input) inductor's current over the load's, at this output, and at least 1."""
        return 1 if self.topology == "buck" else max(output / self.input_voltage, 1)

    def switch_current(self, output: float) -> SwitchCurrent:
        """At this output, into its load: of the lossless stage in continuous conduction where a
        formula gives that, and else of the circuit itself."""
        return self._textbook_current(output) or SwitchCurrent.of(*self._settled_at(output))

    def inductor_current(self, output: float) -> float:
        """The same for the first inductor's mean. Behind a transformer, that is no switch's."""
        if known := self._textbook_current(output):
            return known.mean
        periods, steady = self._settled_at(output)
        return periods.sensed_mean(steady)

    def _textbook_current(self, output: float) -> SwitchCurrent | None:
        source, amps = self.input_voltage, output / self.load
        textbook = {
            "boost": (source, output - source, amps * output / source),
            "buck": (source - output, output, amps),
            "sepic": (source, output, amps * (1 + output / source)),
        }
        if self.netlist or self.topology not in textbook:
            return None
        rising, falling, mean = textbook[self.topology]
        per_volt = 1 / self.inductance + 1 / (self.second_inductance or math.inf)
        per_volt /= self.switching_frequency
        return SwitchCurrent(mean, max(rising, 0) * per_volt, max(falling, 0) * per_volt)

    @property
    def source(self) -> Netlist:
        """Its own netlist, or its topology's."""
        netlist = self.netlist or netlist_of(self.topology)
        if netlist is None:
            raise ValueError(f"the topology {self.topology!r} needs a netlist")
        return netlist

    @cached_property
    def schematic(self) -> Schematic:
        """The power stage alone. Raises NetlistError for values that its netlist cannot take."""
        netlist = self.source
        used = (field.name for field in fields(self) if netlist.uses(field.name))
        named = {} if self.netlist else {name: getattr(self, name) for name in used}
        given = {name: float(value) for name, value in named.items() if value is not None}
        stage = netlist.schematic(
            {**given, **dict(self.parameters), "frequency": self.switching_frequency}
        )
        return stage._replace(parts=self._scaled(self._with_second_stage(stage)))

    def system(self, modulation: Modulation) -> System:
        """The power stage on its bench."""
        drawn = None
        if load := self.active_load:
            amps = load.voltage / self.load
            drawn = load.current_share * amps, load.power_share * amps * load.voltage, load.knee
        around = Surroundings(
            self.switching_frequency,
            self.input_voltage,
            self._scaled([*self._input_filter(), *self._loads()]),
            "supply:" if self.input_inductance else INPUT,
            drawn,
            self.saturation_current,
            self.current_sense,
        )
        return System(self.schematic, around, modulation)

    def _scaled(self, parts: Iterable[Part]) -> tuple[Part, ...]:
        by = dict(self.factors)
        return tuple(p._replace(value=p.value * by[p.name]) if p.name in by else p for p in parts)

    def _with_second_stage(self, stage: Schematic) -> Iterator[Part]:
        if not (self.second_stage_inductance and self.second_stage_capacitance):
            yield from stage.parts
            return
        high, low = stage.output_nodes
        for part in stage.parts:
            first, second = ("stage:" if node == high else node for node in part.nodes)
            yield part._replace(nodes=(first, second))
        yield Part("l:stage", ("stage:", "bead:"), self.second_stage_inductance)
        yield Part("r:bead", ("bead:", high), self.second_stage_inductor_resistance)
        yield Part("c:stage", (high, "last:"), self.second_stage_capacitance)
        yield Part("r:stage", ("last:", low), self.second_stage_capacitor_resistance)

    def _input_filter(self) -> Iterator[Part]:
        if self.input_inductance and self.input_capacitance:
            yield Part("l:filter", ("supply:", "choke:"), self.input_inductance)
            yield Part("r:choke", ("choke:", INPUT), self.input_inductor_resistance)
            yield Part("c:filter", (INPUT, "filter:"), self.input_capacitance)
            yield Part("r:filter", ("filter:", GROUND), self.input_capacitor_resistance)

    def _loads(self) -> Iterator[Part]:
        high, low = self.schematic.output_nodes
        share = 1 - (self.active_load.share if self.active_load else 0)
        if share > 0 and self.load < math.inf:
            yield Part("r:load", (high, low), self.load / share)
        if self.second_capacitance:
            yield Part("c:bank", (high, "bank:"), self.second_capacitance)
            yield Part("r:bank", ("bank:", low), self.second_capacitor_resistance)
        if self.battery_voltage:
            yield Part("v:battery", (high, "battery:"), self.battery_voltage)
            yield Part("r:battery", ("battery:", low), self.battery_resistance)

    def _settled_at(self, output: float) -> tuple[PeriodMap, SteadyState]:
        periods = PeriodMap(self.system(Modulation()))
        try:
            steady = periods.holding(output, periods.at(_FIRST_DUTY))
        except NoSteadyStateError as error:
            raise NetlistError(
                f"no duty was found at which the circuit settles at {output:g} V, so its current "
                "command cannot be sized. Check its input voltage, its load and its turns ratio; "
                "or give [converter] command_full_scale and [simulation] slope_compensation"
            ) from error
        return periods, steady
