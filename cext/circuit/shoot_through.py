"""Refuses gates that short the supply or the output."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from cext.circuit.cards import quoted
from cext.circuit.gates import is_held
from cext.circuit.schematic import GROUND, INPUT, NetlistError, Part, Schematic, Timing

COMMANDS = [percent / 100 for percent in range(5, 96)]
SHUNT_OHMS = 0.1
"""A resistor up to this senses a current, and does not limit one."""
_INSTANT = 1e-9
"""Of a period. Edges that are closer than this are one edge, but for rounding."""
_DEAD_TIME = 0.01
"""The part of the period that the longest fixed time is taken for, if no frequency is given."""


def check_gates(schematic: Schematic, frequency: float | None) -> None:
    wires = [part for part in schematic.parts if _is_wire(part)]
    # A switch that never opens has become a resistor, and still limits no current.
    held = [part for part in schematic.parts if is_held(part)]
    switches = {part.name: part for part in schematic.of_kind("s")}
    # The supply is positive, so a diode can short it. The output may have either sign.
    ports = [
        (port, ends, diodes)
        for port, ends, diodes in (
            ("supply", (INPUT, GROUND), schematic.of_kind("d")),
            ("output", schematic.output_nodes, []),
        )
        if not _path([wire for wire in wires if wire not in held], *ends)
    ]
    for closed, command in _states(schematic, frequency).items():
        conducting = wires + held + [switches[name] for name in closed]
        for port, ends, diodes in ports:
            if path := _path(conducting + diodes, *ends):
                raise _refusal(port, path, command)


def _is_wire(part: Part) -> bool:
    return part.value <= SHUNT_OHMS if part.kind == "r" else part.kind in "lv" and not part.value


def _refusal(port: str, path: Sequence[Part], command: float) -> NetlistError:
    cure = (
        "See that each diode's anode is its first node, and that a leg's gates do not overlap"
        if any(part.kind == "d" for part in path)
        else "Give a leg's two gates one timing with swapped levels, as PULSE(0 1 ...) and "
        "PULSE(1 0 ...), or leave a dead time. Gates that take turns half a period apart are "
        "each {duty*period/2} wide"
    )
    return NetlistError(
        f"the {port} is shorted through {', '.join(quoted(part.name) for part in path)}, with no "
        f"inductor in the way, at a command of {command:.0%} of its range. {cure}",
        max(part.line for part in path if part.kind in "sd" or is_held(part)),
    )


def _states(schematic: Schematic, frequency: float | None) -> dict[tuple[str, ...], float]:
    """Each set of switches that are closed together, and the lowest command at which they are."""
    if frequency is None:
        fixed = [
            abs(time.seconds) for each in schematic.pulses for time in (each.start, each.width)
        ]
        frequency = _DEAD_TIME / (max(fixed, default=0.0) or 1.0)
    states: dict[tuple[str, ...], float] = {}
    for command in COMMANDS:
        for closed in _closed_in_turn(schematic, command, frequency):
            states.setdefault(closed, command)
    return states


def _closed_in_turn(
    schematic: Schematic, command: float, frequency: float
) -> Iterator[tuple[str, ...]]:
    def periods(time: Timing) -> float:
        return time.periods + time.per_command * command + time.seconds * frequency

    spans = [(periods(pulse.start), periods(pulse.width)) for pulse in schematic.pulses]
    edges = [edge % 1 for start, width in spans for edge in (start, start + width)]
    for before, after in pairwise(sorted([0.0, *edges, 1.0])):
        if after - before > _INSTANT:
            middle = (before + after) / 2
            yield tuple(
                name
                for pulse, (start, width) in zip(schematic.pulses, spans, strict=True)
                for name in (pulse.closes if (middle - start) % 1 < width else pulse.opens)
            )


def _path(parts: Sequence[Part], start: str, end: str) -> list[Part]:
    """The fewest parts that lead from one node to the other, forwards through any diode."""
    onward: dict[str, list[tuple[Part, str]]] = {}
    for part in parts:
        first, second = part.nodes
        onward.setdefault(first, []).append((part, second))
        if part.kind != "d":
            onward.setdefault(second, []).append((part, first))
    paths: dict[str, list[Part]] = {start: []}
    queue = [start]
    for node in queue:
        for part, other in onward.get(node, ()):
            if other not in paths:
                paths[other] = [*paths[node], part]
                queue.append(other)
    return paths.get(end, [])
