import json
import math
from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pytest

from judges.plants import polynomials
from station.engine.design import Stage
from station.engine.structures.controller import Controller
from station.json_values import json_values
from station.readable import si
from station.results.result import Result
from tests.runs import boost_design, given_gains, true_plant, tuned

THREE = ("nominal", "low line", "high line")


def test_attributes_follow_the_fixed_keys():
    result = tuned(boost_design(), run=Path("runs/a"))
    data = result.to_dict()
    fixed = {
        "controller": ["type", "kp", "ki", "kd", "alpha"],
        "robustness": ["ms", "ms_bound", "ms_toeplitz", "ms_limit"],
        "vrft": ["kp", "ki", "kd", "ms"],
        "verification": ["ms", "passed"],
    }
    for group, keys in fixed.items():
        for key in keys:
            assert data[group][key] == getattr(getattr(result, group), key)
    assert data["reference_model"]["den"] == list(result.reference_model.den)
    assert (data["format"], data["sample_time"], data["committed"]) == (1, 1e-5, True)
    assert data["run"] == str(Path("runs/a"))


def test_a_design_alone_claims_nothing_about_a_bench():
    result = Result(boost_design())
    assert not {"verification", "committed", "run"} & set(result.to_dict())
    assert "measured" not in result.summary()
    assert len(repr(result)) < 90


def test_figures_that_do_not_exist_are_null():
    unstable = Stage(Controller("pid", 1, 1, 1), math.inf)
    data = Result(replace(boost_design(), vrft=unstable)).to_dict()
    assert json.loads(json.dumps(data, allow_nan=False))["vrft"]["ms"] is None
    assert Result(given_gains(Controller("pi", 0, 5e-5))).to_dict()["vrft"] is None
    odd = {"a": np.array([1, np.nan]), "b": (np.float32("inf"), np.True_, Path("p"))}
    assert json_values(odd) == {"a": [1, None], "b": [None, True, "p"]}


def test_margins_are_the_worst_of_all_points_by_python_control():
    result = Result(boost_design(THREE))
    omega = np.geomspace(1e2, math.pi * 1e5 * 0.999, 4000)
    loops = [control.frd(result.to_control() * g, omega) for g in result.plants_to_control()]
    margins = [control.stability_margins(loop, returnall=True) for loop in loops]
    least_gain = min(gain for gains, *_ in margins for gain in gains if gain > 1)
    least_phase = min(abs(phase) for _, phases, *_ in margins for phase in phases)
    assert result.performance.gain_margin_db == pytest.approx(20 * math.log10(least_gain), abs=0.1)
    assert result.performance.phase_margin_deg == pytest.approx(least_phase, abs=0.5)
    bounds = {point["name"]: point["ms_bound"] for point in result.to_dict()["points"]}
    assert bounds[result.limiting_point] == max(bounds.values())


def test_points_with_one_name_can_be_told_apart():
    found = boost_design(THREE)
    plants = tuple(replace(g, name=n) for g, n in zip(found.plants, ["a", "a", ""], strict=True))
    assert Result(replace(found, plants=plants)).point_names == ["a 1", "a 2", "point 3"]


@pytest.mark.parametrize("kind", ["pi", "pid", "pidf"])
def test_scipy_and_control_objects_are_the_controller(kind):
    result = Result(boost_design(controller=kind))
    z = np.exp(0.3j)
    wanted = np.divide(*(np.polyval(p, z) for p in polynomials(result.controller)))
    assert result.to_control()(z) == pytest.approx(wanted)
    assert result.to_scipy().freqresp([0.3])[1][0] == pytest.approx(wanted)
    assert result.to_scipy().dt == result.to_control().dt == 1e-5
    assert result.plants_to_control()[0](z) == pytest.approx(true_plant().system(z), rel=0.05)


def test_the_summary_is_ascii_and_ends_with_what_to_do_next():
    result = tuned(boost_design(THREE), run=Path("runs/a"), warnings=("Ms ≤ 1.6 ± 5 µs",))
    summary = result.summary()
    assert summary.isascii()
    for part in ("kp", "Ms, predicted", "Ms, measured", "Phase margin", "Crossover", "settles"):
        assert part in summary
    assert f"{result.verification.ms:.2f} +/- 0.01 (passed)" in summary
    assert str(Path("runs/a/report.html")) in summary
    assert "FAILED" in tuned(boost_design(), passed=False).summary()


@pytest.mark.parametrize(
    ("value", "text"),
    [(4.2e-4, "420 µs"), (0.9999e-3, "1 ms"), (0, "0 s"), (-1500, "-1.5 ks"), (math.nan, "none")],
)
def test_si_prefixes(value, text):
    assert si(value, "s") == text


def test_the_worst_of_several_crossovers_is_the_lowest():
    result = tuned(boost_design(THREE))
    crossovers = sorted(loop.crossover_hz for loop in result.design.assessments)
    assert crossovers[-1] > 1.2 * crossovers[0]
    assert result.performance.crossover_hz == crossovers[0]
    assert f"up to {si(crossovers[-1], 'Hz')} at other points" in result.summary()
    figures = (4000, 50), (270, 90)
    points = [
        replace(point, crossover_hz=hertz, phase_margin_deg=margin)
        for point, (hertz, margin) in zip(result.verification.points, figures, strict=False)
    ]
    assert replace(result.verification, points=points).crossover_hz == 270
