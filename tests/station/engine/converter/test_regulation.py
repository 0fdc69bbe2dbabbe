"""The default design, judged on the true plants at their true corners."""

from dataclasses import replace

import numpy as np
import pytest

import station
from judges.corners import (
    best_regulator,
    closed_loop_step,
    open_loop_step,
    step_iae,
    true_margins,
    worst_corner_ms,
)
from judges.plants import CONVERTERS, Converter, TruePlant, true_ms, usual_record
from judges.regulators import judge_design
from station.engine.design import assess, plants_of, predict
from station.engine.specification import Specification

BOOST = CONVERTERS["boost-12v"]
BUCK = Converter("buck", 24, 0.4, 47e-6, 0.05, 100e-6, 4, 100e3, capacitor_resistance=0.02)
PLANT = BOOST.plant()
RECORD = usual_record(PLANT)


@pytest.fixture(scope="module")
def default():
    return station.design(RECORD)


@pytest.fixture(scope="module")
def tracking():
    return station.design(RECORD, objective="tracking")


def recovery(controller):
    """Samples until the output stays within a tenth of its dip."""
    fall = np.abs(closed_loop_step(PLANT, controller, open_loop_step(BOOST, "load")))
    return np.flatnonzero(fall > 0.1 * fall.max())[-1] + 1


@pytest.mark.parametrize(
    "converter", [BOOST, CONVERTERS["sepic-up"], BUCK], ids=lambda c: c.topology
)
def test_every_limit_holds_on_the_true_plant_and_the_corners_are_predicted(converter):
    plant = converter.plant()
    result = station.design(usual_record(plant, 30), topology=converter.topology)
    corners = worst_corner_ms(converter, result.controller)
    assert true_ms(plant, result.controller) <= 1.6
    assert true_margins(plant, result.controller)[0] >= 44.5
    assert corners <= 2.05
    assert result.robustness.ms_corners == pytest.approx(corners, rel=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_random_converters_hold_at_their_corners(seed):
    verdict = judge_design(seed, knows_topology=seed % 2)
    assert verdict.ms <= 1.6
    assert verdict.ms_corners <= 2.05


def test_the_load_step_is_near_the_best_and_far_shorter_than_trackings(default, tracking):
    step, best = open_loop_step(BOOST, "load"), best_regulator(BOOST, 1, default.controller)
    assert step_iae(PLANT, default.controller, step) <= 1.12 * step_iae(PLANT, best, step)
    assert recovery(default.controller) < recovery(tracking.controller) / 3
    predicted = default.performance.recovery_time / PLANT.sample_time
    assert predicted == pytest.approx(recovery(default.controller), rel=0.3)


def test_any_objective_gives_the_corners_and_warns_of_a_bad_one(default, tracking):
    assert worst_corner_ms(BOOST, tracking.controller) > 2.3
    assert tracking.robustness.ms_corners > 2.3
    assert any("at the corner with the line" in text for text in tracking.warnings)
    assert not any("at the corner with" in text for text in default.warnings)


def test_a_tolerance_holds_any_objective_to_its_corners():
    found = station.design(RECORD, objective="tracking", tolerance="20%")
    assert worst_corner_ms(BOOST, found.controller) <= 2.05
    assert 1.9 < found.robustness.ms_corners <= 2


def test_wider_tolerances_and_a_lower_limit_are_kept():
    found = station.design(RECORD, tolerance="30%", line_tolerance="20%", ms_corners=1.8)
    assert 1.7 < worst_corner_ms(BOOST, found.controller, tolerance=0.3, line=0.2) <= 1.8 * 1.03


@pytest.mark.parametrize(
    ("option", "value", "index", "least"),
    [("phase_margin", "60deg", 0, 60), ("gain_margin", "15 dB", 1, 15)],
)
def test_a_margin_is_met_and_named_as_the_limit(option, value, index, least):
    found = station.design(RECORD, **{option: value})
    assert least - 0.3 <= true_margins(PLANT, found.controller)[index] <= least + 2
    assert found.robustness.limited_by == option.replace("_", "-")


def test_the_dutys_noise_is_limited(default):
    found = station.design(RECORD, duty_noise=default.duty_noise / 3)
    assert 0.9 < 3 * found.duty_noise / default.duty_noise <= 1
    assert found.robustness.limited_by == "duty-noise"


def test_a_crossover_within_reach_is_met():
    found = station.design(RECORD, crossover="1.9kHz")
    assert true_margins(PLANT, found.controller)[2] == pytest.approx(1900, rel=0.03)
    assert not any("crossover" in text for text in found.warnings)


def test_a_crossover_out_of_reach_gives_the_nearest_safe_loop_and_says_so(default):
    found = station.design(RECORD, crossover="20kHz")
    assert true_ms(PLANT, found.controller) <= 1.6
    assert found.performance.crossover_hz >= default.performance.crossover_hz
    assert any("crossover" in text for text in found.warnings)


def test_a_known_topology_decides_on_the_warning_and_the_room_for_a_hidden_resonance():
    record = usual_record(CONVERTERS["sepic-12v"].plant(), 10)
    unknown, boost, sepic = (
        station.design(record, objective="tracking", topology=name)
        for name in (None, "boost", "sepic")
    )
    assert any("If this is a SEPIC" in text for text in unknown.warnings)
    assert not any("SEPIC" in text for text in boost.warnings)
    assert any("leave room" in text for text in sepic.warnings)
    assert sepic.robustness.ms < unknown.robustness.ms


def test_a_plant_that_is_no_converter_still_gets_safe_gains():
    plant = TruePlant.of([0.1], [1, -0.9, 0, 0, 0])
    assert 1.2 < true_ms(plant, station.design(usual_record(plant)).controller) <= 1.6


@pytest.mark.parametrize(
    ("options", "objective"),
    [
        ({}, "regulation"),
        ({"crossover": 1e3}, "regulation"),
        ({"settling_time": 1e-3}, "tracking"),
        ({"flexible": True}, "tracking"),
        ({"ms_estimator": "toeplitz"}, "tracking"),
        ({"reference_model": ([0.1], [1, -0.9])}, "tracking"),
        ({"settling_time": 1e-3, "objective": "regulation"}, "regulation"),
    ],
)
def test_the_default_objective(options, objective):
    assert Specification(**options).objective == objective


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("tolerance", 20, "20%"),
        ("crossover", "5 kV", "Hz"),
        ("phase_margin", 120, "degrees"),
        ("ms_corners", 0.5, "above 1"),
        ("topology", "zeta", "boost"),
    ],
)
def test_a_senseless_limit_is_refused_with_its_cure(option, value, words):
    with pytest.raises(station.InputError, match=words):
        station.design(RECORD, **{option: value})


def test_given_gains_are_judged_by_the_bound_and_not_by_the_estimate(tracking):
    (plant,) = tracking.design.plants
    doubted, wanted = replace(plant, sigma=5 * plant.sigma), Specification(objective="tracking")
    figures = predict([doubted], tracking.controller, wanted)
    assert figures.ms < figures.ms_bound - 0.02
    assess([doubted], tracking.controller, replace(wanted, ms=figures.ms_bound + 1e-6))
    with pytest.raises(station.DesignError) as refusal:
        assess([doubted], tracking.controller, replace(wanted, ms=figures.ms_bound - 1e-6))
    assert refusal.value.kind == "ms-above-limit"


@pytest.mark.parametrize(
    ("option", "figure", "stricter", "kind"),
    [
        ("phase_margin", lambda r: r.performance.phase_margin_deg, 1.02, "margin-below-limit"),
        ("gain_margin", lambda r: r.performance.gain_margin_db, 1.02, "margin-below-limit"),
        ("duty_noise", lambda r: r.duty_noise, 0.98, "noise-above-limit"),
        ("ms_corners", lambda r: r.robustness.ms_corners, 0.98, "corner-above-limit"),
    ],
)
def test_each_other_limit_refuses_given_gains_at_its_boundary(
    default, option, figure, stricter, kind
):
    def judged(factor):
        wanted = Specification(objective="tracking", **{option: factor * figure(default)})
        return assess(plants_of(default.design.plants, wanted), default.controller, wanted)

    assert judged(1 / stricter).ms == default.robustness.ms
    with pytest.raises(station.DesignError) as refusal:
        judged(stricter)
    assert refusal.value.kind == kind
