"""Gains are refused wherever they break a limit, and in whatever form they leave the station."""

from dataclasses import replace

import pytest

import station
from judges.plants import true_ms
from station.engine.design import assess, plants_of
from station.engine.specification import Specification
from station.engine.structures.controller import Controller
from station.export import export_run
from station.runs import RunFolder
from tests.runs import boost_records, given_gains, stored, true_plant

NAMES = "nominal", "low line", "high line"
TRACKING = Specification(objective="tracking")
LIVELY = Controller("pid", 0.006, 0.0023, 0.42)


@pytest.mark.parametrize("order", [(1, 0), (0, 1), (0, 1, 0)], ids=str)
def test_gains_are_judged_at_every_point(order):
    assert true_ms(true_plant(0), LIVELY) < 1.6
    assert true_ms(true_plant(1), LIVELY) == float("inf")
    plants = plants_of(boost_records(NAMES), TRACKING)
    assert assess(plants[:1], LIVELY, TRACKING).ms_bound <= 1.6
    with pytest.raises(station.DesignError, match=r"at .*low line") as refusal:
        assess([plants[index] for index in order], LIVELY, TRACKING)
    assert refusal.value.kind == "unstable"


def test_an_unstable_loop_is_refused_though_its_sensitivity_has_no_peak():
    """An integrator of the wrong sign drifts away, and stays far from −1 at every frequency."""
    with pytest.raises(station.DesignError) as refusal:
        given_gains(Controller("pi", 0.0, -1e-5))
    assert refusal.value.kind == "unstable"


def test_an_export_is_judged_as_it_is_rounded(tmp_path):
    """The limit is the very bound of each set of gains, so about half would round past it."""
    for step in range(6):
        gains = LIVELY.scaled(1 - 0.013 * step)
        found = given_gains(gains)
        limit = found.ms_bound + 1e-7
        at_the_limit = replace(found, specification=replace(found.specification, ms=limit))
        folder = stored(tmp_path / str(step), station.Result(at_the_limit))
        assert export_run(folder, "q15").values["rounded"]["ms_bound"] <= limit


def test_a_compensator_that_breaks_a_limit_is_not_exported(tmp_path):
    station.assess(*boost_records(), compensator=LIVELY.scaled(2), out=tmp_path)
    with pytest.raises(station.DesignError, match="is not exported") as refusal:
        export_run(RunFolder.open(tmp_path), "c")
    assert refusal.value.kind == "ms-above-limit"
