import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from station.engine.simplex import nelder_mead
from station.engine.synthesis.optimizers import OPTIMIZERS, Box, minimise, penalised, spawn
from station.engine.synthesis.optimizers.wolves import _learn

BOX = Box(0.0, 10.0)
START = np.random.default_rng(0).uniform(0, 10, (50, 3))
each_optimizer = pytest.mark.parametrize("name", OPTIMIZERS)


def bowl(x, to_beat=None):
    return ((x - [1, 2, 3]) ** 2).sum(axis=-1)


def total(x):
    return x.sum(axis=1)


@each_optimizer
def test_a_bowl_is_descended(name):
    start = START.copy()
    optimum = minimise(name, bowl, start, BOX)
    assert_allclose(optimum.position, [1, 2, 3], atol=0.02)
    assert optimum.cost == optimum.history[-1] == bowl(optimum.position)
    assert len(optimum.history) == 101
    assert np.all(np.diff(optimum.history) <= 0)
    assert_array_equal(start, START)


@each_optimizer
def test_the_deepest_of_many_valleys_is_found(name):
    def rastrigin(x, to_beat):
        return ((x - 3) ** 2 + 2 - 2 * np.cos(2 * np.pi * x)).sum(axis=1)

    costs = [minimise(name, rastrigin, START[:, :2], BOX, seed=seed).cost for seed in range(5)]
    assert np.median(costs) < 0.01


@each_optimizer
def test_a_seed_repeats_its_run(name):
    first, again, other = (minimise(name, bowl, START, BOX, 20, seed).history for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


@each_optimizer
def test_the_search_stays_in_the_box_and_counts_its_evaluations(name):
    box, seen = Box(np.array([2, 0, 0]), np.array([9, 9, 1])), []
    optimum = minimise(name, lambda x, _: seen.append(x.copy()) or bowl(x), START, box)
    visited = np.concatenate(seen)
    assert_array_equal(visited, np.clip(visited, *box))
    assert optimum.evaluations == len(visited)
    assert_allclose(optimum.position, [2, 2, 1], atol=0.01)


@each_optimizer
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_cost_may_be_undefined(name, bad):
    partly = minimise(name, lambda x, _: np.where(x[:, 0] > 2, bad, bowl(x)), START, BOX)
    assert_allclose(partly.position, [1, 2, 3], atol=0.02)
    assert minimise(name, lambda x, _: np.full(len(x), bad), START, BOX).cost == np.inf


@each_optimizer
def test_skipping_the_losers_saves_work_and_changes_nothing(name):
    asked = []
    skipping = penalised(bowl, lambda x: asked.append(len(x)) or total(x), limit=4.5)
    optimum = minimise(name, skipping, START, BOX)
    assert sum(asked) < 0.9 * optimum.evaluations
    full = minimise(name, lambda x, to_beat: skipping(x, np.full(len(x), np.inf)), START, BOX)
    assert_array_equal(optimum.history, full.history)
    assert optimum.cost == pytest.approx(0.75, rel=0.02)


def test_the_penalty_is_the_published_one():
    cost = penalised(bowl, total, limit=4, weight=10)
    assert cost(np.array([[1.0, 2, 3], [1, 2, 0]]), np.full(2, np.inf)).tolist() == [20, 9]


def test_particles_spawned_in_one_valley_reach_a_deeper_one():
    def two_valleys(x, to_beat):
        return np.minimum(((x - 2) ** 2).sum(axis=1) / 20, 1 + ((x - 9.5) ** 2).sum(axis=1))

    assert minimise("pso", two_valleys, 9 + START[:, :2] / 10, BOX).cost < 1e-3


def test_a_bee_abandons_a_source_that_never_improves():
    optimum = minimise("abc", lambda x, _: np.zeros(len(x)), START, BOX)
    assert 50 <= optimum.evaluations - 50 * 201 <= 100


def test_a_wolf_learns_only_from_its_neighbours():
    """Both wolves at 0 have only each other within reach, so the third can only repel them."""
    x, rng = np.array([[0.0], [0.0], [5.0]]), np.random.default_rng(0)
    near = np.array([_learn(x, x + 1, rng) for _ in range(200)])
    far = np.array([_learn(x, x + 6, rng) for _ in range(200)])
    assert -5 < near[:, :2].min() < near[:, :2].max() == 0 < far[:, :2].max()


@pytest.mark.parametrize(("both_sides", "lowest"), [(True, [0, 2]), (False, [1, 7])])
def test_spawn(both_sides, lowest):
    start = spawn(np.array([1, 7]), 5, BOX, np.random.default_rng(0), 1000, both_sides)
    assert_allclose([start.min(axis=0), start.max(axis=0)], [lowest, [6, 10]], atol=0.05)


def test_a_swarm_of_two_is_refused():
    with pytest.raises(ValueError, match="three agents"):
        minimise("gwo", bowl, START[:2], BOX)


def test_the_simplex_follows_a_curved_valley_past_undefined_costs():
    def rosenbrock(x):
        return np.nan if x[1] > 1.5 else 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    assert_allclose(nelder_mead(rosenbrock, np.array([-1.2, 1]), 1e-12), [1, 1], atol=1e-4)
