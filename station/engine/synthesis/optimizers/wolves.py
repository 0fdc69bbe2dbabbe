"""The grey wolf optimizer (Mirjalili, Mirjalili and Lewis), and its improved form."""

from collections.abc import Iterator

import numpy as np

from station.engine.arrays import Array
from station.engine.synthesis.optimizers.search import Search, keep_better


def grey_wolves(search: Search, x: Array, costs: Array, iterations: int) -> Iterator[None]:
    """Grey wolf optimizer: each wolf moves to the mean of p − a·(2r − 1)·|2r·p − x|.

    That mean is over the three best positions p so far. Each r is drawn from U(0, 1), and a falls
    from 2 to 0.
    """
    leaders, leader_costs = _best_three(x, costs)
    for a in np.linspace(2, 0, iterations, endpoint=False):
        x, costs = search.visit(_hunt(x, leaders, a, search.rng), np.full(len(x), leader_costs[2]))
        leaders, leader_costs = _best_three(
            np.concatenate([leaders, x]), np.concatenate([leader_costs, costs])
        )
        yield


def improved_grey_wolves(search: Search, x: Array, costs: Array, iterations: int) -> Iterator[None]:
    """I-GWO (Nadimi-Shahraki, Taghian and Mirjalili): a wolf also learns from its neighbours.

    It takes the better of the two moves, and only if that improves on where it stands.
    """
    count = len(x)
    for a in np.linspace(2, 0, iterations, endpoint=False):
        hunted = search.box.clip(_hunt(x, _best_three(x, costs)[0], a, search.rng))
        moves = np.concatenate([hunted, _learn(x, hunted, search.rng)])
        moves, move_costs = search.visit(moves, np.concatenate([costs, costs]))
        keep_better(x, costs, moves[:count], move_costs[:count])
        keep_better(x, costs, moves[count:], move_costs[count:])
        yield


def _best_three(x: Array, costs: Array) -> tuple[Array, Array]:
    best = costs.argsort(kind="stable")[:3]
    return x[best], costs[best]


def _hunt(x: Array, leaders: Array, a: float, rng: np.random.Generator) -> Array:
    """The mean over the leaders p of p − a·(2r − 1)·|2r·p − x|."""
    r1, r2 = 2 * rng.random((2, 3, *x.shape))
    p = leaders[:, None]
    return np.asarray((p - a * (r1 - 1) * np.abs(r2 * p - x)).sum(axis=0) / 3)


def _learn(x: Array, hunted: Array, rng: np.random.Generator) -> Array:
    """Dimension learning: each coordinate moves by r·(a random neighbour − a random wolf).

    A wolf's neighbours, itself among them, lie no farther from it than the hunt would take it.
    """
    count, dimensions = x.shape
    coordinates = x.T.copy()
    gaps = coordinates[:, :, None] - coordinates[:, None, :]
    near = (gaps * gaps).sum(axis=0) <= np.vecdot(hunted - x, hunted - x)[:, None]
    sizes = near.sum(axis=1)[:, None]
    r, which_neighbour, which_wolf = rng.random((3, count, dimensions))

    # All the neighbourhoods stand in one list, wolf after wolf.
    place = sizes.cumsum(axis=0) - sizes + (which_neighbour * sizes).astype(np.intp)
    neighbour = np.flatnonzero(near)[place] % count
    wolf = (which_wolf * count).astype(np.intp)
    axis = np.arange(dimensions)
    return np.asarray(x + r * (x[neighbour, axis] - x[wolf, axis]))
