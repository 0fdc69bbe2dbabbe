"""Particle swarm optimization (Kennedy and Eberhart)."""

from collections.abc import Iterator

from station.engine.arrays import Array
from station.engine.synthesis.optimizers.search import Search, keep_better

_LEARNING = 1.49
"""Both the cognitive and the social factor."""
_LEAST_INERTIA, _MOST_INERTIA = 0.1, 1.1
"""The range of w that the paper gives."""


def particle_swarm(search: Search, x: Array, costs: Array, iterations: int) -> Iterator[None]:
    """Particle swarm: v ← w·v + 1.49·r·(own best − x) + 1.49·r·(swarm's best − x).

    Each r is drawn from U(0, 1).
    The first velocities span the box, so that a swarm spawned in one corner still sees the rest.
    The inertia adapts within its range: it doubles while the swarm improves, and halves once it
    has stalled.
    """
    own_best = x.copy()
    velocity = (search.box.upper - search.box.lower) * search.rng.uniform(-1, 1, x.shape)
    inertia, stalls = _MOST_INERTIA, 0
    for _ in range(iterations):
        cognitive, social = _LEARNING * search.rng.random((2, *x.shape))
        velocity = inertia * velocity + cognitive * (own_best - x) + social * (search.best - x)
        record, aim = search.best_cost, x + velocity
        x, new_costs = search.visit(aim, costs)
        velocity[x != aim] = 0  # stopped by a wall of the box
        keep_better(own_best, costs, x, new_costs)

        stalls = max(stalls - 1, 0) if search.best_cost < record else stalls + 1
        if stalls < 2:
            inertia = min(2 * inertia, _MOST_INERTIA)
        elif stalls > 5:
            inertia = max(inertia / 2, _LEAST_INERTIA)
        yield
