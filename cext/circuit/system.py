"""A power stage with its supply, its load and its sensors, as the compiled solver steps it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from cext.circuit.modulator import Modulation, channels_of
from cext.circuit.network import Equations, Matrix, Network, Quantities
from cext.circuit.schematic import GROUND, INPUT, NetlistError, Part, Schematic
from cext.circuit.tables import LONGEST_STEP_RADIANS, MOST_PIECES, Tables, tabulate
from cext.switched import MOST_MODES, STATES_PER_BLOCK, Mode, Solver, active_current

ADC_FILTER_PERIODS = 0.15
"""The time constant ahead of the ADC, in switching periods."""
SATURATING_STEP = 0.2
"""The share of the saturation current by which the input voltage may move the inductor's current
in one piece. The chords of the saturation curve are then within 0.4% of it."""
_IMPULSE = 1e9
"""Volts for each amp that has no path, and amps for each volt across a short. The nudges that find
a steady state's response must still outweigh all else, and rounding must not."""


@contextmanager
def solvable() -> Iterator[None]:
    """Arithmetic that fails becomes a NetlistError."""
    try:
        with np.errstate(over="raise", invalid="raise"):
            yield
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise NetlistError(
            "its equations have no solution in numbers. Look for a value that is off by many "
            "decades, such as 1F, which is a femtofarad, or 1M, which is a thousandth"
        ) from error


class Surroundings(NamedTuple):
    """What a bench puts around a power stage, in SI units."""

    frequency: float
    """The nominal one."""
    input_voltage: float
    parts: Sequence[Part] = ()
    """Linear loads and filters. Their names hold a colon, which none in a netlist does."""
    supplied_at: str = INPUT
    active_load: tuple[float, float, float] | None = None
    """The amps, watts and knee of `active_current`."""
    saturation: float | None = None
    """The first inductor's saturation current."""
    senses_current: bool = False


class System:
    """Its state has these members, after the netlist's inductors and capacitors:

    excess      the current that saturation adds to the first inductor's
    drawn       the current that is drawn from the output, beside that of the linear loads
    filtered    the output behind the ADC's filter; `area` is the output's integral over a period
    sensed      the first inductor's current, behind a filter like the output's
    supply, one the supply's volts, and the constant 1

    The solver ramps `excess`, and an active load's `drawn`, by their `_slope` states, per tick.
    """

    def __init__(self, schematic: Schematic, around: Surroundings, modulation: Modulation) -> None:
        self.around, self.modulation = around, modulation
        self.channels = channels_of(schematic, modulation)
        inductor = next(part for part in schematic.of_kind("l") if part.value)
        added = [
            Part("v:supply", (around.supplied_at, GROUND), 0),
            Part("i:drawn", schematic.output_nodes, 0),
            Part("i:input", (INPUT, GROUND), 0),  # a voltmeter
        ]
        added += [Part("i:excess", inductor.nodes, 0)] * bool(around.saturation)
        ramped = ["excess"] * bool(around.saturation) + ["drawn"] * bool(around.active_load)
        driven = {p.name: p.name[2:] for p in added if p.name != "i:input"}
        self.schematic = schematic._replace(parts=(*schematic.parts, *around.parts, *added))
        self.network = network = Network(self.schematic, driven, ramped)

        sensors = ["filtered", "area", *["sensed"] * around.senses_current]
        moving = [*network.stores, *ramped, *sensors]
        names = [*moving, *(name for name in network.sources if name not in moving)]
        self.names = [*names, *(f"unused_{n}" for n in range(-len(names) % STATES_PER_BLOCK))]
        self.moving = len(moving)
        """How many states change between edges. They come first."""
        self.unit = dict(zip(self.names, np.eye(len(self.names)), strict=True))
        self._widen = np.array([self.unit[name] for name in (*network.stores, *network.sources)])
        self._switches = [network.parts[n].name for n in network.switches]
        self._equations: dict[tuple[int, int], Equations] = {}

    def under(self, modulation: Modulation) -> "System":
        """The same circuit with another kind of command. The two share their equations."""
        other = copy(self)
        other.modulation, other.channels = modulation, channels_of(self.schematic, modulation)
        return other

    def wire(self, solver: Solver, state: Sequence[float]) -> None:
        """Give the solver this circuit, in place of any that it has."""
        period, channels = solver.ticks_per_period, self.channels
        first_sensed = 2 + len(self.network.diodes)
        readings = {channel: first_sensed + n for n, channel in enumerate(channels.sensed)}
        rows = first_sensed + len(readings)
        ticks = period * self.around.frequency
        solver.wire(
            dict(zip(self.names, state, strict=True)),
            partial(self._mode, period),
            channels=[
                (
                    *((t.periods, t.per_command, t.seconds * ticks) for t in (p.start, p.width)),
                    self._bits(p.closes),
                    self._bits(p.opens),
                    readings.get(n, 0),
                )
                for n, p in enumerate(channels.pulses)
            ],
            shown=channels.shown,
            need_switching=self._bits(channels.idle),
            diodes=len(self.network.diodes),
            rows=rows + bool(channels.idle),
            rectifier=rows * bool(channels.idle),
            active_load=self.around.active_load,
            saturation=self.around.saturation,
        )

    def equations(self, closed: int, conducting: int) -> Equations:
        """Over the network's own states."""
        if (closed, conducting) not in self._equations:
            if len(self._equations) >= MOST_MODES:
                raise NetlistError(
                    f"its switches and diodes conduct in more than {MOST_MODES} combinations. "
                    "Leave out the snubbers and clamps that do not shape the loop."
                )
            with solvable():
                self._equations[closed, conducting] = self.network.equations(closed, conducting)
        return self._equations[closed, conducting]

    def margins(self, quantities: Quantities, conducting: int, drops: float = 0.0) -> Matrix:
        """Each diode's current while it conducts, and else its reverse volts with `drops` of its
        own drop. One turns when that falls below zero."""
        diodes = self.network.diodes
        reverse = -quantities.volts[diodes]
        reverse[:, -1] += [drops * self.network.parts[n].drop for n in diodes]
        is_on = np.array([conducting >> n & 1 for n in range(len(diodes))], bool)
        return np.where(is_on[:, None], quantities.amps[diodes], reverse)

    def _mode(self, period: int, closed: int, conducting: int) -> Mode:
        found, index, unit = self.equations(closed, conducting), self.network.index, self.unit
        tick = 1 / (self.around.frequency * period)
        # The network's slopes are per second, and the solver's per tick.
        per_second = np.array([1 / tick if name.endswith("_slope") else 1 for name in self.names])
        widen = self._widen * per_second
        volts, amps = found.steady.volts @ widen, found.steady.amps @ widen
        output = volts[index["i:drawn"]]
        projection = np.eye(len(unit)) + self._widen.T @ (found.projection @ widen - widen)
        current = projection[0] + unit.get("excess", 0)

        per_tick, lag = self._widen.T @ found.rates @ widen * tick, ADC_FILTER_PERIODS * period
        for name, row in ("filtered", output), ("sensed", current):
            if name in unit:
                per_tick[self.names.index(name)] = (row - unit[name]) / lag
        per_tick[self.names.index("area")] = output

        lasting, on_entry = (
            (self.margins(plain, conducting, 1) + _IMPULSE * self.margins(kick, conducting)) @ widen
            for plain, kick in ((found.steady, found.conflict), (found.at_once, found.impulse))
        )
        sensed = [amps[index[name]] for name in self.channels.sensed.values()]
        rectifier = [-amps[index[name]] for name in self.channels.idle[:1]]
        return Mode(
            self.moving,
            readings=np.array([output, current, *lasting, *sensed, *rectifier]),
            on_entry=on_entry,
            extras=np.array([output @ per_tick, volts[index["i:input"]]]),
            tabulate=partial(self._tables, per_tick, projection, period),
        )

    @solvable()
    def _tables(self, per_tick: Matrix, projection: Matrix, period: int) -> Tables:
        around, stores = self.around, len(self.network.stores)
        bends = [0.0]
        if around.saturation:
            amps = around.input_voltage / self.network.storage[0] / (around.frequency * period)
            bends.append(LONGEST_STEP_RADIANS * amps / (SATURATING_STEP * around.saturation))
        if load := around.active_load:
            # Sources are stepped explicitly, so the load must not drain a capacitor within a piece.
            drains = np.abs(per_tick[:stores, self.names.index("drawn")])
            is_capacitor = [name[0] == "c" for name in self.network.stores]
            bends.append(active_current(load[2], *load) / load[2] * drains[is_capacitor].max())
        poles = np.linalg.eigvals(per_tick[:stores, :stores]).astype(complex)
        # With over a quarter of a cycle in the shortest piece, a diode would miss its peaks.
        shortest = poles * period / MOST_PIECES
        for pole in poles[(shortest.imag > np.pi / 2) & (shortest.real > -1)]:
            megahertz = pole.imag * period * around.frequency / (2e6 * np.pi)
            raise NetlistError(
                f"it rings at {megahertz:.3g} MHz, over a thousand times its switching frequency. "
                "Leave out the stray inductance or capacitance that does so, or damp it"
            )
        return tabulate(per_tick, projection, poles, max(bends), period)

    def _bits(self, switches: Sequence[str]) -> int:
        return sum(1 << self._switches.index(name) for name in switches)
