"""The linear equations of a circuit, for each set of switches and diodes that conduct.

With capacitors as voltage sources and inductors as current sources, what is left is a network of
resistors. Ideal parts make it singular in two ways: a loop of capacitors, sources and shorts, and
a cut through inductors, sources and opens. Each ties the state to a constraint. Its derivative
gives the missing current or voltage, and a state that breaks it gives an impulse, which tells the
diodes what to do. So no leak is added, and ideal parts stay ideal.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cext.circuit.schematic import GROUND, Schematic

Matrix = NDArray[np.float64]

_ZERO = 1e-9
"""Among numbers of the order of 1, such as a network's incidences and turns ratios."""
_ROUNDING = 1e-14
_STRAY = 1e-3
"""Where nothing else decides, voltage divides evenly among open semiconductors, and current among
closed ones. Other parts have this much of their say, so that no node is left undecided."""


class Quantities(NamedTuple):
    """A row over the state for each part."""

    volts: Matrix
    amps: Matrix


class Equations(NamedTuple):
    """Matrices over the state."""

    rates: Matrix
    """Its derivative, per second."""
    projection: Matrix
    """Onto the constraints, keeping charge and flux. `rates` and `steady` include it."""
    steady: Quantities
    at_once: Quantities
    """Before that, while an inductor with no path still drives its current through the leak."""
    impulse: Quantities
    """Their signs say which way a state that breaks a constraint drives each part."""
    conflict: Quantities
    """The part of that impulse which sources alone cause, so that it never ends."""


class _Freedom(NamedTuple):
    """Columns over the unknowns that the resistive network leaves open."""

    of_stores: Matrix
    """Those that pass through a capacitor or an inductor."""
    of_sources: Matrix
    leak: Matrix


class Network:
    """The state is each inductor's current and each capacitor's volts, and then `sources`.

    Of coupled inductors, the state is the first one's flux over its inductance, and the leakage of
    the others. An ideal transformer thus has one state, its magnetising current. `driven` names
    the state that each such source follows. All other sources are multiples of the state "one".
    A source in `ramped` has a further state, its rate, whose name ends in "_slope".
    """

    def __init__(
        self, schematic: Schematic, driven: Mapping[str, str], ramped: Sequence[str] = ()
    ) -> None:
        self.parts = parts = [p for p in schematic.parts if p.value or p.kind != "c"]
        self.index = {part.name: n for n, part in enumerate(parts)}
        self.switches, self.diodes, capacitors = (self._indices(kind) for kind in "sdc")
        cores, henries, self._turns = self._magnetics(schematic)
        self.stores = [parts[n].name for n in (*cores, *capacitors)]
        self.storage = np.array([*henries, *(parts[n].value for n in capacitors)])
        """The henries or farads of each of `stores`."""
        self.sources = [*driven.values(), *(f"{name}_slope" for name in ramped), "one"]

        nodes = list(dict.fromkeys(n for part in parts for n in part.nodes if n != GROUND))
        self._incidence = np.zeros((len(nodes) + 1, len(parts)))
        row = {node: n for n, node in enumerate([*nodes, GROUND])}
        size = len(self.stores) + len(self.sources)
        self._given = np.zeros((len(parts), size))  # volts, or a current source's amps
        for n, part in enumerate(parts):
            self._incidence[row[part.nodes[0]], n] += 1
            self._incidence[row[part.nodes[1]], n] -= 1
            if part.name in driven:
                self._given[n, len(self.stores) + self.sources.index(driven[part.name])] = 1
            elif part.kind in "vid":
                self._given[n, -1] = part.drop if part.kind == "d" else part.value
        self._incidence = self._incidence[:-1]
        self._given[capacitors, range(len(cores), len(self.stores))] = 1
        self._capacitors, self._current_sources = capacitors, self._indices("i")
        self._ohms = np.array([part.value * (part.kind in "rsd") for part in parts])
        self._ramps = np.zeros((size, size))
        at = [*self.stores, *self.sources].index
        for name in ramped:
            self._ramps[at(name), at(f"{name}_slope")] = 1

    def equations(self, closed: int, conducting: int) -> Equations:
        """With these bits of `switches` and of `diodes` set."""
        carries = np.ones(len(self.parts), bool)
        carries[self._current_sources] = False
        for members, bits in (self.switches, closed), (self.diodes, conducting):
            carries[members] = [bits >> n & 1 for n in range(len(members))]
        system, given, to_rates = self._system(carries)
        free = self._freedom(carries)

        # Of all solutions, the one that the least leak would leave.
        both = np.hstack([free.of_stores, free.of_sources])
        size, border, ties = len(system), free.leak @ both, free.of_stores.shape[1]
        bordered = np.zeros((size + both.shape[1],) * 2)
        bordered[:size, :size] = system
        bordered[:size, size:], bordered[size:, :size] = border, border.T
        solved = np.linalg.solve(bordered, np.vstack([given, np.zeros_like(both.T @ given)]))
        unknowns, projection = solved[:size], np.eye(len(self._ramps))
        if ties:
            constraint, push = _cleaned(free.of_stores.T @ given), to_rates @ free.of_stores
            back = np.linalg.solve(constraint @ push, constraint)
            unknowns = unknowns - free.of_stores @ back @ (self._ramps + to_rates @ unknowns)
            projection -= push @ back
            projection = np.where(np.abs(projection) < _ROUNDING, 0, projection)
        at_once, unknowns = self._quantities(unknowns, carries), unknowns @ projection
        # What is zero by the circuit's structure should be so exactly.
        unknowns[np.abs(unknowns) < _ROUNDING * np.abs(unknowns).max(axis=0)] = 0
        steady = self._quantities(unknowns, carries)
        steady.amps[self._current_sources] = self._given[self._current_sources]
        impulse, conflict = both @ solved[size:], free.of_sources @ solved[size + ties :]
        return Equations(
            self._ramps + to_rates @ unknowns,
            projection,
            steady,
            at_once,
            *(self._quantities(_cleaned(each), carries) for each in (impulse, conflict)),
        )

    def _system(self, carries: NDArray[np.bool_]) -> tuple[Matrix, Matrix, Matrix]:
        """system · unknowns = given · state, and the state's rates are to_rates · unknowns.

        The unknowns are the nodes' volts, each core's volts, and the amps of what `carries`.
        """
        nodes, cores = len(self._incidence), len(self._turns)
        joins = self._joins(carries)
        first, size = len(joins), len(joins) + joins.shape[1]
        system = np.zeros((size, size))
        system[:first, first:], system[first:, :first] = joins, joins.T
        system[first:, first:] = -np.diag(self._ohms[carries])
        fed = self._incidence[:, self._current_sources] @ self._given[self._current_sources]
        given = np.vstack([-fed, -np.eye(cores, len(self._ramps)), self._given[carries]])
        places = [*range(nodes, first), *(first - 1 + np.cumsum(carries)[self._capacitors])]
        to_rates = np.zeros((len(self._ramps), size))
        to_rates[range(len(places)), places] = 1 / self.storage
        return system, given, to_rates

    def _joins(self, carries: NDArray[np.bool_]) -> Matrix:
        return np.vstack([self._incidence, -self._turns])[:, carries]

    def _freedom(self, carries: NDArray[np.bool_]) -> _Freedom:
        pairs = zip(self.parts, self._ohms, strict=True)
        roles = tuple("lossy" if ohms else part.kind for part, ohms in pairs)
        # Rounded, so that circuits which differ only in their values share the work.
        joins = np.vstack([self._incidence, -self._turns]).round(12)
        return _freedom(joins.tobytes(), len(self._incidence), roles, carries.tobytes())

    def _quantities(self, unknowns: Matrix, carries: NDArray[np.bool_]) -> Quantities:
        nodes = len(self._incidence)
        amps = np.zeros_like(self._given)
        amps[carries] = unknowns[nodes + len(self._turns) :]
        return Quantities(self._incidence.T @ unknowns[:nodes], amps)

    def _indices(self, kind: str) -> list[int]:
        return [n for n, part in enumerate(self.parts) if part.kind == kind]

    def _magnetics(self, schematic: Schematic) -> tuple[list[int], list[float], Matrix]:
        """The inductance matrix as turnsᵀ · diag(henries) · turns, and the part of each row."""
        own = np.array([part.value * (part.kind == "l") for part in self.parts])
        factors = np.eye(len(own))
        for coupling in schematic.couplings:
            coupled = [self.index[name] for name in coupling.inductors]
            factors[np.ix_(coupled, coupled)] = coupling.factor
        np.fill_diagonal(factors, 1)
        left = factors * np.sqrt(np.outer(own, own))
        cores, henries, turns = [], [], []
        for n in np.flatnonzero(own).tolist():
            if left[n, n] > _ZERO * own[n]:
                cores.append(n)
                henries.append(float(left[n, n]))
                turns.append(left[n] / left[n, n])
                left = left - np.outer(left[n], turns[-1])
        return cores, henries, np.reshape(turns, (len(cores), len(own)))


@lru_cache(maxsize=512)
def _freedom(joined: bytes, nodes: int, roles: tuple[str, ...], carrying: bytes) -> _Freedom:
    """It depends on no resistor's value, so it is found among numbers of the order of 1."""
    carries, role = np.frombuffer(carrying, bool), np.array(roles)
    every = np.frombuffer(joined).reshape(-1, len(roles))
    joins, first, role = every[:, carries], len(every), role[carries]
    size, is_short = first + len(role), role != "lossy"
    cuts, loops = _null_space(joins.T), _null_space(joins[:, is_short])
    free = np.zeros((size, cuts.shape[1] + loops.shape[1]))
    free[:first, : cuts.shape[1]] = cuts
    free[first + np.flatnonzero(is_short), cuts.shape[1] :] = loops

    leak, opens = np.zeros((size, size)), every[:nodes, ~carries]
    leak[:nodes, :nodes] = opens @ opens.T + _STRAY * np.eye(nodes)
    leak[first:, first:] = -np.diag(np.where(np.isin(role, ["s", "d"]), 1, _STRAY))

    in_stores = free[[*range(nodes, first), *(first + np.flatnonzero(role == "c"))]]
    passing = _null_space(in_stores)
    of_sources, of_stores = free @ passing, free @ _null_space(passing.T)
    overlap = np.linalg.solve(of_sources.T @ leak @ of_sources, of_sources.T @ leak @ of_stores)
    return _Freedom(of_stores - of_sources @ overlap, of_sources, leak)


def _null_space(matrix: Matrix) -> Matrix:
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, sizes, rows = np.linalg.svd(matrix)
    return np.asarray(rows[np.count_nonzero(sizes > _ZERO) :].T)


def _cleaned(matrix: Matrix) -> Matrix:
    return np.where(np.abs(matrix) < _ZERO, 0, matrix)
