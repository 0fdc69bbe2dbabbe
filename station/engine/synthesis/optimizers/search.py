"""What the optimizers share: the box, the cost, and the record of the best point so far."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array

Cost = Callable[[Array, Array], Array]
"""From rows of positions, and the cost that each has to beat, to their costs.

For a position that cannot beat its mark, any value from the mark up will do. NaN never wins.
"""


class Box(NamedTuple):
    lower: Array | float
    upper: Array | float

    def clip(self, positions: Array) -> Array:
        """The positions, moved onto the box where they lie outside it."""
        return np.minimum(np.maximum(positions, self.lower), self.upper)


class Search:
    """An optimizer's view of the problem."""

    def __init__(self, cost: Cost, box: Box, rng: np.random.Generator) -> None:
        self._cost, self.box, self.rng = cost, box, rng
        self.best, self.best_cost = np.empty(0), np.inf
        self.evaluations = 0

    def visit(self, positions: Array, to_beat: Array) -> tuple[Array, Array]:
        """The positions, brought inside the box, and their costs."""
        positions = self.box.clip(positions)
        costs = np.fmin(self._cost(positions, to_beat), np.inf)
        winner = costs.argmin()
        if costs[winner] < self.best_cost or not self.evaluations:
            self.best, self.best_cost = positions[winner].copy(), float(costs[winner])
        self.evaluations += len(costs)
        return positions, costs


Optimizer = Callable[[Search, Array, Array, int], Iterator[None]]
"""Given the first positions and costs, yields after each of a number of iterations."""


def keep_better(positions: Array, costs: Array, trials: Array, trial_costs: Array) -> None:
    """Replaces each position and its cost, in place, where its trial costs less."""
    np.copyto(positions, trials, where=(trial_costs < costs)[:, None])
    np.minimum(costs, trial_costs, out=costs)


def spawn(
    centre: Array,
    radius: Array | float,
    box: Box,
    rng: np.random.Generator,
    agents: int = 50,
    both_sides: bool = True,
) -> Array:
    """Positions at centre + radius·U(−1, 1), or at centre + radius·U(0, 1) as published."""
    return box.clip(centre + radius * rng.uniform(-both_sides, 1, (agents, len(centre))))


def penalised(
    cost: Callable[[Array], Array], ms: Callable[[Array], Array], limit: float, weight: float = 1e3
) -> Cost:
    """The paper's penalised cost: J + weight·H, with H = ½·max(0, Ms − limit)².

    `cost` gives J and `ms` gives Ms, for rows of positions. A position that already loses on J
    needs no Ms.
    """

    def penalised_cost(positions: Array, to_beat: Array) -> Array:
        costs = np.array(cost(positions))
        (hopeful,) = (costs < to_beat).nonzero()
        if len(hopeful):
            costs[hopeful] += weight / 2 * np.maximum(ms(positions[hopeful]) - limit, 0) ** 2
        return costs

    return penalised_cost
