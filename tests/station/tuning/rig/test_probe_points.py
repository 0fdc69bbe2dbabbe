"""Several operating points, on firmware with the probe."""

import pytest

import station
from judges.benches import live
from judges.current_mode_benches import bundled
from judges.true_cascade import true_cascade_ms
from station.bench.schema import Bench

CLOSED = {"capture": "mcu", "loop": "closed"}


def served(folder, name, **sections):
    return live(Bench.model_validate(bundled(name) | sections), folder)


def test_a_closed_loop_experiment_borrows_again_at_each_point(tmp_path):
    points = [{"load": 1.65}, {"load": 2.5}]
    with served(tmp_path, "sim-own-firmware", experiment=CLOSED, points=points) as (bench, _):
        result = station.tune(bench, commit=True, controller="pid", objective="tracking")
    assert (result.committed, len(result.verification.points)) == (True, 2)


def test_a_closed_loop_experiment_measures_around_the_new_current_loop(tmp_path):
    with served(tmp_path, "sim-cascade", experiment=CLOSED) as (bench, _):
        result = station.tune(bench, objective="tracking")
    _, outer = true_cascade_ms(bundled("sim-cascade"), result.inner.controller, result.controller)
    assert result.robustness.ms == pytest.approx(outer, rel=0.02)
    assert not any("designed again" in text for text in result.warnings)


def test_a_current_loop_that_is_committed_at_another_load_is_confirmed_by_the_output(tmp_path):
    sections = {"experiment": {"capture": "mcu"}, "points": [{"load": 20}]}
    with served(tmp_path, "sim-cascade", **sections) as (bench, _):
        assert station.tune(bench, commit=True, loop="current", objective="tracking").committed


def test_a_current_that_has_moved_with_the_load_does_not_fail_a_commit(tmp_path):
    def with_a_heavier_load(_):
        simulator.faults.step_load(22)
        return True

    with served(tmp_path, "sim-cascade", experiment={"capture": "mcu"}) as (bench, simulator):
        result = station.flash(bench, (0.04, 0.002, 0), loop="current", commit=with_a_heavier_load)
    assert result.committed
