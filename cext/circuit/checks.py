"""Refuses a circuit whose wiring no converter can have, or that has no solution.

The bench adds a supply from `in` to 0 and a load across the output, so both count here. Loops of
capacitors and sources, inductors in series and a coupling of 1 are the solver's to deal with.
"""

import math
from collections import Counter
from itertools import combinations

import numpy as np

from cext.circuit.cards import quoted
from cext.circuit.groups import Groups
from cext.circuit.schematic import GROUND, INPUT, OUTPUT, NetlistError, Part, Schematic
from cext.circuit.shoot_through import check_gates

_SUPPLY = (INPUT, GROUND)
_ROUNDING = 1e-9


def check(schematic: Schematic, frequency: float | None = None) -> None:
    """Raises `NetlistError` for the first fault.

    `frequency`, in hertz, places the gates' fixed times in the period. Without it they are taken
    for dead times: short beside the period.
    """
    _check_essentials(schematic)
    _check_connections(schematic)
    _check_ground(schematic)
    _check_shorts(schematic)
    _check_inductor_loops(schematic)
    _check_current_sources(schematic)
    _check_couplings(schematic)
    check_gates(schematic, frequency)
    _check_output_capacitor(schematic)


def _refusal(part: Part, message: str) -> NetlistError:
    return NetlistError(f"{quoted(part.name)}: {message}", part.line)


def _is_short(part: Part) -> bool:
    return part.kind in "rl" and not part.value


def _check_essentials(schematic: Schematic) -> None:
    if not schematic.parts:
        raise NetlistError("there are no parts. Write one on each line, below a line of title")
    nodes = {node for part in schematic.parts for node in part.nodes}
    for node, role in ((INPUT, "input"), (OUTPUT, "output"), (GROUND, "ground")):
        if node not in nodes:
            raise NetlistError(f"no part is on a node `{node}`. Give the stage's {role} that name")
    if not any(part.value for part in schematic.of_kind("l")):
        raise NetlistError("there is no inductor. Add the stage's own, with a value above zero")
    if not schematic.of_kind("s"):
        raise NetlistError(
            "no switch opens and closes. Add an S with a PULSE at its controls, whose two levels "
            "lie on either side of its model's vt"
        )


def _check_connections(schematic: Schematic) -> None:
    counts = Counter(node for part in schematic.parts for node in part.nodes)
    counts.update((*_SUPPLY, *schematic.output_nodes))
    for part in schematic.parts:
        if part.nodes[0] == part.nodes[1]:
            raise _refusal(
                part, f"both of its ends are on {quoted(part.nodes[0])}. Correct one, or delete it"
            )
        for node in part.nodes:
            if counts[node] == 1:
                raise _refusal(
                    part,
                    f"nothing else is on its node {quoted(node)}, or only a switch that never "
                    "closes. Correct the node's name, or delete the part",
                )


def _check_ground(schematic: Schematic) -> None:
    present = [part for part in schematic.parts if part.kind != "c" or part.value]
    groups = Groups([_SUPPLY, schematic.output_nodes, *(part.nodes for part in present)])
    for part in present:
        if not groups.joined(part.nodes[0], GROUND):
            raise _refusal(
                part,
                f"its node {quoted(part.nodes[0])} floats, with no path to ground. Connect that "
                "side of the circuit to 0 at one node, even if it is a transformer's secondary",
            )


def _check_shorts(schematic: Schematic) -> None:
    groups, shorts = Groups([_SUPPLY]), Groups()
    for part in schematic.parts:
        if part.kind != "v" and not _is_short(part):
            continue
        if not groups.join(*part.nodes):
            raise _refusal(
                part,
                "it closes a loop of voltage sources and shorts, so its current has no solution. "
                "The bench's supply from `in` to 0 counts as a source. Put a resistance in the "
                "loop, or delete the part",
            )
        if not part.value and shorts.join(*part.nodes) and shorts.joined(*schematic.output_nodes):
            raise _refusal(part, "it shorts the output. Give it a value above zero, or delete it")


def _check_inductor_loops(schematic: Schematic) -> None:
    """Each node's mean voltage, as a multiple of the supply's and so many volts, must be one."""
    groups = Groups([_SUPPLY])
    means = {GROUND: (0.0, 0.0), INPUT: (1.0, 0.0)}
    fixing = [part for part in schematic.parts if part.kind in "vl" or _is_short(part)]
    # Sources and shorts close no loop, so with the inductors last it is one of those that does.
    for part in sorted(fixing, key=lambda part: part.kind == "l" and part.value > 0):
        first, second = (means.setdefault(node, (0.0, 0.0)) for node in part.nodes)
        across = part.value if part.kind == "v" else 0.0
        supplies, volts = first[0] - second[0], first[1] - second[1] - across
        if not groups.joined(*part.nodes):
            for node, mean in means.items():
                if groups.joined(node, part.nodes[1]):
                    means[node] = (mean[0] + supplies, mean[1] + volts)
            groups.join(*part.nodes)
        elif supplies or not math.isclose(volts, 0, abs_tol=_ROUNDING):
            raise _refusal(
                part,
                "it lies across a DC voltage with no resistance or switch in the loop, so its "
                "current would grow without end. Correct its nodes, or give it a resistance",
            )


def _check_current_sources(schematic: Schematic) -> None:
    paths = (part.nodes for part in schematic.of_kind("rlvsd"))
    groups = Groups([_SUPPLY, schematic.output_nodes, *paths])
    for part in schematic.of_kind("i"):
        if not groups.joined(*part.nodes):
            raise _refusal(
                part,
                "its current has no way back but through capacitors or other current sources. "
                "Put a resistor across it, or delete it",
            )


def _check_couplings(schematic: Schematic) -> None:
    names = [part.name for part in schematic.of_kind("l") if part.value]
    factors = np.eye(len(names))
    cores = Groups()
    for coupling in schematic.couplings:
        for name, count in Counter(coupling.inductors).items():
            if name not in names or count > 1:
                fault = "is named twice" if name in names else "is missing, or has no inductance"
                raise NetlistError(
                    f"the coupled inductor {quoted(name)} {fault}. Name each winding once, and "
                    "give each an L card with a value above zero",
                    coupling.line,
                )
        for first, second in combinations(coupling.inductors, 2):
            row, column = names.index(first), names.index(second)
            if factors[row, column]:
                raise NetlistError(
                    f"{quoted(first)} and {quoted(second)} are coupled twice. Delete one coupling",
                    coupling.line,
                )
            factors[row, column] = factors[column, row] = coupling.factor
            cores.join(first, second)
    for coupling in reversed(schematic.couplings):
        core = [at for at, name in enumerate(names) if cores.joined(name, coupling.inductors[0])]
        if np.linalg.eigvalsh(factors[np.ix_(core, core)])[0] < -_ROUNDING:
            raise NetlistError(
                f"no transformer has the couplings of {', '.join(quoted(names[n]) for n in core)}"
                ", which would store a negative energy. Couple every pair of its windings, as one "
                "card does: `K1 L1 L2 L3 0.99`",
                coupling.line,
            )


def _check_output_capacitor(schematic: Schematic) -> None:
    """One that only a switch, a diode or the rails join to the output does not hold it up."""
    rails = {*_SUPPLY, schematic.output_nodes[1]}
    groups = Groups(part.nodes for part in schematic.of_kind("rlv") if rails.isdisjoint(part.nodes))
    plates = [node for part in schematic.of_kind("c") if part.value for node in part.nodes]
    if not any(groups.joined(node, OUTPUT) for node in plates):
        raise NetlistError(
            "no capacitor reaches the output. Add the stage's own from `out` to "
            f"`{schematic.output_nodes[1]}`, with a value above zero",
            next(part.line for part in schematic.parts if OUTPUT in part.nodes),
        )
