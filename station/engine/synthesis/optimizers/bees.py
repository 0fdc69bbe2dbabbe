"""The artificial bee colony (Karaboga)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from station.engine.arrays import Array
from station.engine.synthesis.optimizers.search import Search

_ABANDONMENT = 90
"""Tries without improvement after which a source is given up."""

_Indices = NDArray[np.intp]


def artificial_bee_colony(
    search: Search, sources: Array, costs: Array, iterations: int
) -> Iterator[None]:
    """Artificial bee colony: a bee tries near each source, then onlookers near the better."""
    everyone = np.arange(len(sources))
    failures = np.zeros(len(sources), np.intp)
    for _ in range(iterations):
        _forage(search, sources, costs, failures, everyone)
        _forage(search, sources, costs, failures, _roulette(costs, search.rng))
        (spent,) = (failures >= _ABANDONMENT).nonzero()
        if len(spent):
            scouted = search.rng.uniform(*search.box, sources[spent].shape)
            sources[spent], costs[spent] = search.visit(scouted, np.full(len(spent), np.inf))
            failures[spent] = 0
        yield


def _forage(
    search: Search, sources: Array, costs: Array, failures: _Indices, chosen: _Indices
) -> None:
    """Tries x + φ·(x − another source) at each chosen source, which keeps its best try."""
    count, x, to_beat = len(sources), sources[chosen], costs[chosen]
    others = (chosen + 1 + (count - 1) * search.rng.random(count)).astype(np.intp) % count
    phi = search.rng.uniform(-1, 1, x.shape)
    trials, trial_costs = search.visit(x + phi * (x - sources[others]), to_beat)
    np.minimum.at(costs, chosen, trial_costs)
    won = (trial_costs < to_beat) & (trial_costs == costs[chosen])
    sources[chosen[won]] = trials[won]
    failures += np.bincount(chosen, minlength=count)
    failures[chosen[won]] = 0


def _roulette(costs: Array, rng: np.random.Generator) -> _Indices:
    """As many draws as there are sources, each with a chance that falls as its cost rises."""
    excess = np.minimum(costs, 1e300) - min(costs.min(), 1e300)
    typical = np.partition(excess, len(costs) // 2)[len(costs) // 2]
    wheel = np.cumsum((typical + 1e-300) / (typical + 1e-300 + excess))
    return np.asarray(wheel.searchsorted(wheel[-1] * rng.random(len(costs))))
