"""A search among safe candidates for the best predicted response."""

from collections.abc import Callable

import numpy as np

from station.engine.arrays import Array
from station.engine.synthesis.problem import Problem

AGENTS = 48
"""About ten for each parameter, as is usual for differential evolution."""
_CONVERGED = 1e-3
"""The search ends when half of the agents cost within this share of the best."""

Cost = Callable[[Array], Array]
"""From rows of candidates to positive costs."""


def refine(
    problem: Problem, cost: Cost, starts: Array, spread: float = 1.0, generations: int = 120
) -> Array:
    """The safe candidate of least `cost`, by differential evolution from the safe `starts`.

    The result is no worse than any of them. `spread` scatters the first agents, in the structure's
    steps.

    It steps along differences between agents, which soon line up with the narrow valley in which
    a PID's zeros cancel a resonance.
    """
    rng = np.random.default_rng(problem.specification.seed)
    structure, free = problem.structure, problem.structure.free
    starts = starts[np.argsort(cost(starts), kind="stable")][: AGENTS // 4]
    steps = spread * rng.standard_normal((AGENTS - len(starts), len(free)))
    around = _allowed(problem, structure.scattered(np.resize(starts, steps.shape), steps))
    agents = np.vstack([starts, problem.back_off(around, digits=0)])
    costs = _cost_if_safe(problem, cost, agents, np.full(AGENTS, np.inf))
    for _ in range(generations):
        ranking = np.argsort(costs, kind="stable")
        if costs[ranking[AGENTS // 2]] < (1 + _CONVERGED) * costs[ranking[0]]:
            break
        leaders = agents[ranking[rng.integers(AGENTS // 6, size=AGENTS)]]
        one, other = agents[rng.integers(AGENTS, size=(2, AGENTS))]
        stride = rng.uniform(0.4, 1.0, (AGENTS, 1))
        trials = _allowed(problem, agents + free * stride * (leaders - agents + one - other))
        trial_costs = _cost_if_safe(problem, cost, trials, costs)
        better = trial_costs < costs
        agents[better], costs[better] = trials[better], trial_costs[better]
    return np.asarray(agents[costs.argmin()])


def _allowed(problem: Problem, candidates: Array) -> Array:
    return problem.signed(problem.structure.within_ranges(candidates))


def _cost_if_safe(problem: Problem, cost: Cost, candidates: Array, to_beat: Array) -> Array:
    """Infinite for a candidate that is unsafe, or no better than its mark."""
    costs = cost(candidates)
    hopeful = costs < to_beat
    hopeful[hopeful] = problem.is_safe(candidates[hopeful])
    return np.where(hopeful, costs, np.inf)
