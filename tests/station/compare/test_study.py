import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from judges.plants import CONVERTERS, G1, G2, true_ms, usual_record
from station.compare import compare
from station.compare.study import Runs
from station.compare.summary import tables, to_dict
from station.engine.errors import InputError
from station.engine.structures.controller import Controller

SMALL = {"runs": 3, "agents": 10, "iterations": 5}


@pytest.mark.parametrize(
    ("name", "kind", "plant", "limit", "reading", "published"),
    [
        ("example1", "pid", G1, 1.8, 1.802, [1.090, 0.2194, 5.4018]),
        ("example2", "pi", G2, 1.5, 1.507, [3.993, 1.593]),
    ],
)
def test_the_papers_examples_end_just_over_its_limit(name, kind, plant, limit, reading, published):
    (study,) = compare(name, runs=2, optimizer="igwo")
    runs = study.results["igwo"]
    assert np.ptp(runs.cost) < 1e-3 * runs.cost[0]
    assert_allclose(runs.ms, reading, atol=0.002)
    assert_allclose(runs.gains[0], published, rtol=0.25)
    judged = [true_ms(plant, Controller(kind, *gains)) for gains in runs.gains]
    assert_allclose(runs.judged_ms, judged, rtol=1e-4)
    assert limit < judged[0] < 1.05 * limit


@pytest.mark.parametrize("box", ["paper", "scaled"])
def test_the_response_estimator_leads_every_optimizer_to_the_true_limit(box):
    (study,) = compare("example1", runs=3, ms_estimator="response", box=box)
    assert list(study.results) == ["pso", "abc", "gwo", "igwo"]
    for runs in study.results.values():
        assert np.median(runs.judged_ms) == pytest.approx(1.8, abs=0.03)


def test_the_papers_spawn_lies_above_the_gains_of_vrft():
    case = compare("example1", optimizer="pso", **SMALL)[0].case
    start = case.spawn(200, np.random.default_rng(0))
    assert_allclose(start.min(axis=0), case.j.minimiser, atol=0.1)
    assert_allclose(start.max(axis=0), np.minimum(case.j.minimiser + 5, 10), atol=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_record_is_searched_on_its_own_scale(sign):
    plant = CONVERTERS["boost-12v"].plant().scaled(sign)
    record = usual_record(plant, periods=1)
    too_fast = "-0.7152 1.3152 / 1 -0.4 0 0"
    (study,) = compare(record, runs=2, optimizer="igwo", reference_model=too_fast, ms=1.4)
    assert to_dict(study)["vrft"]["judged_ms"] > 2
    assert_allclose(study.results["igwo"].ms, 1.4, atol=0.01)
    for gains in study.results["igwo"].gains:
        assert 1.3 < true_ms(plant, Controller("pid", *gains)) < 1.41


@pytest.mark.parametrize("kind", ["pi", "pid"])
def test_with_no_wish_a_record_gets_a_model_that_needs_the_swarm(kind):
    record = usual_record(CONVERTERS["sepic-12v"].plant(), periods=1)
    (study,) = compare(record, runs=1, optimizer="pso", controller=kind)
    assert to_dict(study)["vrft"]["ms"] > 1.7
    assert_allclose(study.results["pso"].ms, 1.6, atol=0.02)


def test_a_limit_that_is_already_met_is_pointed_out():
    (study,) = compare("example1", flexible=True, ms=2, **SMALL)
    assert study.case.td.zeros[0] == pytest.approx(1.4, abs=0.03)
    assert any("already meets the limit" in text for _, text in tables(study)[0].rows)


def test_unstable_loops_that_the_published_estimator_passes_are_pointed_out():
    (study,) = compare(
        "example1", controller="pi", box="scaled", runs=1, iterations=30, optimizer="pso"
    )
    runs = study.results["pso"]
    assert runs.ms[0] < 1.81
    assert true_ms(G1, Controller("pi", *runs.gains[0])) == runs.judged_ms[0] == np.inf
    assert "passed unstable loops" in tables(study)[0].rows[-1][1]


def test_the_results_depend_on_the_seed_and_not_on_the_cores(monkeypatch):
    def histories(cores, seed):
        monkeypatch.setattr(os, "cpu_count", lambda: cores)
        return np.array(
            [r.history for r in compare("example2", seed=seed, **SMALL)[0].results.values()]
        )

    first = histories(1, seed=1)
    assert_array_equal(first, histories(3, seed=1))
    assert not np.array_equal(first, histories(1, seed=2))
    assert not np.array_equal(first[0, 0], first[0, 1])


@pytest.mark.parametrize(
    ("curve", "iterations"), [([9, 3, 3, 1, 0.999], 3), ([1, 1], 0), ([np.inf, np.inf, 2, 2], 2)]
)
def test_convergence_is_the_last_fall_that_matters(curve, iterations):
    assert Runs(None, None, None, np.array([curve]), 0).iterations_to_converge == iterations


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "number of runs"),
        ({"agents": 2}, "number of agents"),
        ({"iterations": 1.5}, "number of iterations"),
        ({"box": "huge"}, "no box"),
        ({"optimizer": "ants"}, "no optimizer"),
        ({"controller": "pidf"}, "pi or pid"),
        ({"settling_time": 20}, "not a settling time"),
        ({"effort": 1}, "leave out"),
        ({"ms": 1}, "Ms limit"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        compare(**options)


def test_an_unknown_example_is_refused():
    with pytest.raises(InputError, match="example1, example2"):
        compare("example3")


def test_a_loop_with_no_integrator_is_judged_as_it_is():
    case = compare("example2", optimizer="pso", **SMALL)[0].case
    proportional, too_high = case.judge(np.array([[5.0, 0], [20, 0]]))
    assert proportional == pytest.approx(np.abs(1 / (1 + 5 * G2.response())).max(), rel=1e-4)
    assert too_high == np.inf
