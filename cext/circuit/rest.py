"""The state of a circuit long after its supply came on, with every switch open."""

from bisect import bisect
from collections.abc import Callable

import numpy as np

from cext.circuit.network import Matrix
from cext.circuit.schematic import Schematic
from cext.circuit.system import System, solvable
from cext.switched import active_current, excess_current

_LONG_S, _STEPS = 1e3, 3
"""Implicit steps, far longer than any converter takes to settle. Unlike a solution at DC, they
leave a capacitor that nothing reaches empty."""
_ROUNDING = 1e-9


def state_at_rest(system: System) -> dict[str, float]:
    around = system.around
    drawn = 0.0
    if load := around.active_load:

        def excess(amps: float) -> float:
            return amps - active_current(_settled(system, amps)["filtered"], *load)

        drawn = _root(excess, 1.001 * active_current(load[2], *load)) if excess(0) < 0 else 0.0
    state = _settled(system, drawn)
    inductor = system.names[0]
    current = state["sensed"] = state[inductor]
    if (limit := around.saturation) and abs(current) > _ROUNDING:
        state[inductor] = _root(lambda x: (x + excess_current(x, limit)) / current - 1, current)
        state["excess"] = current - state[inductor]
    return {name: state.get(name, 0.0) for name in system.names}


def _root(function: Callable[[float], float], end: float) -> float:
    """Of one that is negative at 0 and not at `end`. scipy's is slow to import."""
    steps = 1 << 42
    return end * bisect(range(steps), 0.0, key=lambda n: function(end * n / steps)) / steps


def output_capacitors(schematic: Schematic, through: str = "r") -> list[tuple[str, int]]:
    """Those that lie across the output through these kinds of part, each with its polarity."""
    high, low = ({node} for node in schematic.output_nodes)
    resistors = [set(part.nodes) for part in schematic.of_kind(through)]
    for _ in resistors:
        for side, other in (high, low), (low, high):
            side.update(*[nodes for nodes in resistors if nodes & side and not nodes & other])
    return [
        (part.name, 1 if part.nodes[0] in high else -1)
        for part in schematic.of_kind("c")
        if set(part.nodes) & high and set(part.nodes) & low
    ]


@solvable()
def _settled(system: System, drawn: float) -> dict[str, float]:
    network, conducting = system.network, 0
    names, stores = [*network.stores, *network.sources], len(network.stores)
    given = {"supply": system.around.input_voltage, "drawn": drawn, "one": 1.0}
    for _ in range(8 * len(network.diodes) + 1):
        found = system.equations(0, conducting)
        state: Matrix = found.projection @ [given.get(name, 0.0) for name in names]
        decay, fed = found.rates[:stores, :stores], found.rates[:stores, stores:] @ state[stores:]
        for _ in range(_STEPS):
            state[:stores] = np.linalg.solve(
                np.eye(stores) / _LONG_S - decay, state[:stores] / _LONG_S + fed
            )
        margins = system.margins(found.steady, conducting, drops=1) @ state
        (wrong,) = np.nonzero(margins < -_ROUNDING)
        if not len(wrong):
            break
        conducting ^= 1 << int(wrong[0])
    output = found.steady.volts[network.index["i:drawn"]] @ state
    return dict(zip(names, state.tolist(), strict=True)) | {"filtered": float(output)}
