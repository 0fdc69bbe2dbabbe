"""A circuit with a number for every part, as the solver takes it. Names are in lower case."""

from typing import NamedTuple

from _station_errors import StationError

GROUND, INPUT, OUTPUT = "0", "in", "out"
RETURN = "ret"
"""The output is measured, and loaded, against this node if there is one, and else against 0."""
DEGREES = 180.0
"""The phase at a command of 1. The duty is the command itself."""

MOST_STORES = 24
"""Inductors and capacitors together. The solver's state lies on the stack."""
MOST_SWITCHES = MOST_DIODES = 16
"""Each is a bit of the key by which the solver finds its equations."""
MOST_PULSES = 8


class NetlistError(StationError):
    """A netlist that cannot be simulated."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(f"line {line}: {message}" if line else message, "netlist")
        self.line = line


class Part(NamedTuple):
    """The first letter of its name is its kind: r, l, c, v, i, s or d.

    Its voltage is the first node's less the second's, and its current flows through it from the
    first to the second. An inductor's dot and a diode's anode are at the first.
    """

    name: str
    nodes: tuple[str, str]
    value: float
    """Ohms, henries, farads, volts or amps. Of a switch or a diode, the ohms while it conducts.

    An r or an l of 0 is a short, and a c of 0 is not there.
    """
    line: int = 0
    drop: float = 0.0
    """A diode's forward volts."""

    @property
    def kind(self) -> str:
        return self.name[0]


class Coupling(NamedTuple):
    """Each pair of these inductors is coupled by `factor`. With 1 they are an ideal transformer."""

    inductors: tuple[str, ...]
    factor: float
    line: int = 0


class Timing(NamedTuple):
    """A time of (periods + per_command · u) · T + seconds, at the command u and the period T."""

    periods: float
    per_command: float
    seconds: float


class Pulse(NamedTuple):
    """One channel of the PWM. It is on for `width` from `start`, in every period."""

    start: Timing
    width: Timing
    closes: tuple[str, ...]
    """The switches that conduct while it is on."""
    opens: tuple[str, ...]
    """And those that conduct while it is off."""
    line: int = 0


class Schematic(NamedTuple):
    """A power stage between the nodes `in` and `out`, with no supply and no load."""

    parts: tuple[Part, ...]
    """In the netlist's order. Each switch is in exactly one of `pulses`."""
    couplings: tuple[Coupling, ...]
    pulses: tuple[Pulse, ...]

    def of_kind(self, kinds: str) -> list[Part]:
        return [part for part in self.parts if part.kind in kinds]

    @property
    def output_nodes(self) -> tuple[str, str]:
        has_return = any(RETURN in part.nodes for part in self.parts)
        return OUTPUT, RETURN if has_return else GROUND
