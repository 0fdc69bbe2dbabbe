"""The four swarm optimizers of the published method, behind one function: `minimise`."""

from dataclasses import dataclass

import numpy as np

from station.engine.arrays import Array
from station.engine.specification import OptimizerName
from station.engine.synthesis.optimizers.bees import artificial_bee_colony
from station.engine.synthesis.optimizers.particles import particle_swarm
from station.engine.synthesis.optimizers.search import (
    Box,
    Cost,
    Optimizer,
    Search,
    penalised,
    spawn,
)
from station.engine.synthesis.optimizers.wolves import grey_wolves, improved_grey_wolves

__all__ = ["LABELS", "OPTIMIZERS", "Box", "Cost", "Optimum", "minimise", "penalised", "spawn"]

OPTIMIZERS: dict[OptimizerName, Optimizer] = {
    "pso": particle_swarm,
    "abc": artificial_bee_colony,
    "gwo": grey_wolves,
    "igwo": improved_grey_wolves,
}
LABELS: dict[OptimizerName, str] = {"pso": "PSO", "abc": "ABC", "gwo": "GWO", "igwo": "I-GWO"}


@dataclass(frozen=True, eq=False)
class Optimum:
    position: Array
    cost: float
    history: Array
    """The least cost so far: of the start, and after each iteration."""
    evaluations: int


def minimise(
    name: OptimizerName,
    cost: Cost,
    start: Array,
    box: Box,
    iterations: int = 100,
    seed: int | np.random.Generator = 0,
) -> Optimum:
    """The least `cost` that the optimizer `name` finds within the `box`.

    It runs for `iterations` with an agent for each row of `start`. The same seed gives the same
    run.
    """
    if len(start) < 3:
        raise ValueError("a swarm needs three agents at least")
    search = Search(cost, box, np.random.default_rng(seed))
    positions, costs = search.visit(start, np.full(len(start), np.inf))
    history = [search.best_cost]
    history += [search.best_cost for _ in OPTIMIZERS[name](search, positions, costs, iterations)]
    return Optimum(search.best, search.best_cost, np.array(history), search.evaluations)
