"""Whole designs for the fastest step of the setpoint, judged on the true plants."""

from dataclasses import replace
from functools import partial

import control
import numpy as np
import pytest
from scipy import signal

import station
from judges.plants import (
    CONVERTERS,
    G2,
    TruePlant,
    best_controller,
    experiment,
    polynomials,
    true_effort,
    true_iae,
    true_ms,
    usual_record,
)
from station.engine.design import assess
from station.engine.specification import Specification
from station.engine.tradeoff import tradeoff

for_tracking = partial(station.design, objective="tracking")
TRACKING = Specification(objective="tracking")
BOOST = CONVERTERS["boost-12v"].plant()
RECORD = usual_record(BOOST)
RANGE = [
    replace(CONVERTERS["boost-12v"], input_voltage=line, load=load).regulated(24).plant()
    for line, load in ((9, 12), (12, 24), (16, 48))
]
LEAST_IAE = {
    "boost-12v": {"pid": 8.1, "pi": 147},
    "boost-40v": {"pid": 11.8, "pi": 227},
    "boost-300v": {"pid": 24.1, "pi": 85},
    "sepic-12v": {"pid": 6.1, "pi": 149},
    "sepic-up": {"pid": 8.6, "pi": 198},
    "sepic-down": {"pid": 6.3, "pi": 94},
}


@pytest.fixture(scope="module")
def boost():
    return for_tracking(RECORD).design


def loop_gain(plant, controller):
    return control.tf(*polynomials(controller), plant.sample_time) * plant.system


@pytest.mark.parametrize("kind", ["pid", "pi"])
@pytest.mark.parametrize("name", CONVERTERS)
def test_six_converters_are_safe_and_nearly_as_fast_as_can_be(name, kind):
    plant = CONVERTERS[name].plant()
    found = for_tracking(usual_record(plant), controller=kind).design
    loop = loop_gain(plant, found.controller)
    sensitivity = control.feedback(1, loop)
    assert np.abs(sensitivity.poles()).max() < 1
    ms = np.abs(sensitivity(np.exp(1j * np.geomspace(1e-3, np.pi, 5000)))).max()
    assert ms <= found.ms_bound <= 0.995 * 1.6
    assert found.ms == pytest.approx(ms, rel=0.02)
    assert found.ms_toeplitz == pytest.approx(found.ms, rel=0.01)
    assert true_iae(plant, found.controller) <= 1.10 * LEAST_IAE[name][kind]


@pytest.mark.parametrize(("name", "kind"), [("boost-12v", "pid"), ("sepic-down", "pi")])
def test_the_judges_own_search_finds_the_known_optimum(name, kind):
    plant = CONVERTERS[name].plant()
    least = true_iae(plant, best_controller([plant], kind))
    assert least == pytest.approx(LEAST_IAE[name][kind], rel=0.01)


def test_predicted_margins_and_step_are_the_true_loops(boost):
    loop, predicted = loop_gain(BOOST, boost.controller), boost.assessments[0]
    omega = np.geomspace(1e-3, 3.1, 3000) / BOOST.sample_time
    gain, phase, _, _, crossover, _ = control.stability_margins(control.frd(loop, omega))
    assert predicted.gain_margin_db == pytest.approx(20 * np.log10(gain), abs=0.3)
    assert predicted.phase_margin_deg == pytest.approx(phase, abs=1)
    assert predicted.crossover_hz == pytest.approx(crossover / (2 * np.pi), rel=0.02)
    assert predicted.iae == pytest.approx(true_iae(BOOST, boost.controller), rel=0.02)
    assert predicted.effort == pytest.approx(true_effort(BOOST, boost.controller), rel=0.02)


def test_each_stage_is_reported_and_the_last_is_the_fastest(boost):
    assert boost.robust.ms <= 1.6
    assert true_iae(BOOST, boost.controller) < true_iae(BOOST, boost.robust.controller)
    assert boost.vrft.ms == pytest.approx(true_ms(BOOST, boost.vrft.controller), rel=0.02)
    assert np.roots(boost.reference_model[0]).real.max() == pytest.approx(1.839, rel=0.03)


def test_a_seed_repeats_its_gains(boost):
    assert for_tracking(RECORD).controller == boost.controller
    other = for_tracking(RECORD, seed=1).controller
    assert other != boost.controller
    assert true_iae(BOOST, other) == pytest.approx(true_iae(BOOST, boost.controller), rel=0.01)


@pytest.mark.parametrize("form", [list, lambda x: x[:, None]])
def test_lists_and_columns_give_the_same_gains(boost, form):
    found = for_tracking(form(RECORD.u), form(RECORD.y), sample_time=RECORD.sample_time)
    assert found.controller == boost.controller


def test_time_need_not_start_at_zero(boost, tmp_path):
    time = 12.5 + RECORD.sample_time * np.arange(len(RECORD.u))
    table = np.column_stack([time, RECORD.u, RECORD.y])
    np.savetxt(tmp_path / "late.csv", table, delimiter=",", header="t,u,y", comments="")
    found = for_tracking(tmp_path / "late.csv")
    assert found.sample_time == pytest.approx(RECORD.sample_time)
    assert found.controller.ki == pytest.approx(boost.controller.ki, rel=0.01)


@pytest.mark.parametrize("volts", [1e-6, 1e6])
def test_units_scale_the_gains_and_nothing_else(boost, volts):
    found = for_tracking(RECORD.u, volts * RECORD.y, sample_time=RECORD.sample_time)
    assert volts * found.controller.ki == pytest.approx(boost.controller.ki, rel=0.01)


@pytest.mark.parametrize("limit", [1.05, 1.2, 2.0, 4.0])
def test_other_limits_are_kept_and_used(limit):
    found = for_tracking(RECORD, ms=limit)
    assert true_ms(BOOST, found.controller) <= limit
    least = true_iae(BOOST, best_controller([BOOST], limit=limit, hints=[found.controller]))
    assert true_iae(BOOST, found.controller) <= (1.25 if limit < 1.1 else 1.08) * least


@pytest.mark.parametrize("delay", [0.5, 1, 2.3])
def test_delay_that_the_record_hides_is_designed_for(delay):
    stage = CONVERTERS["boost-12v"]
    seen = usual_record(stage.plant(delay=0))
    found = for_tracking(seen.u, seen.y, sample_time=seen.sample_time, delay=delay)
    assert 1.5 < true_ms(stage.plant(delay), found.controller) <= 1.6


@pytest.mark.parametrize(
    "plant",
    [
        G2,
        TruePlant.of([0.2], [1, -0.99, 0]),
        TruePlant.of([0.1], [1, -0.9, *[0] * 12]),
        TruePlant.of([0.28261, 0.50666], [1, -1.41833, 1.58939, -1.31608, 0.88642]),
        replace(CONVERTERS["boost-12v"], capacitor_resistance=0.15).plant(),
    ],
    ids=["fourth order", "one slow pole", "long delay", "two resonances", "high ESR"],
)
def test_plants_unlike_the_usual(plant):
    found = for_tracking(usual_record(plant))
    assert true_ms(plant, found.controller) <= 1.6
    least = true_iae(plant, best_controller([plant], hints=[found.controller]))
    assert true_iae(plant, found.controller) <= 1.1 * least


def test_a_derivative_that_does_not_help_is_exactly_zero():
    found = for_tracking(usual_record(TruePlant.of([0.2], [1, -0.99]), snr_db=40)).controller
    assert (found.type, found.kd) == ("pid", 0)


def test_a_proportional_gain_that_does_not_help_is_exactly_zero():
    resonant = TruePlant.of([0.3, 0.3], [1, -1.4, 0.95, 0, 0])
    found = for_tracking(usual_record(resonant, snr_db=40), controller="pi").controller
    assert found.kp == 0
    assert true_ms(resonant, found) <= 1.6


def test_noise_in_the_measured_duty_does_not_hide_gain():
    noisy = RECORD.u + np.random.default_rng(1).normal(0, 0.004, len(RECORD.u))
    found = for_tracking(noisy, RECORD.y, sample_time=RECORD.sample_time)
    assert 1.45 < true_ms(BOOST, found.controller) <= 1.6


def test_glitches_in_u_are_named_and_real_pulses_are_not():
    pulses = 0.2 * (np.arange(len(RECORD.u)) % 2000 == 999)
    glitched = for_tracking(RECORD.u + pulses, RECORD.y, sample_time=RECORD.sample_time)
    real = for_tracking(experiment(BOOST, RECORD.u - BOOST.duty + pulses))
    assert any("glitches" in warning for warning in glitched.warnings)
    assert not any("glitches" in warning for warning in real.warnings)


def test_a_chirp_that_ends_below_the_resonance_gives_a_slow_but_useful_loop():
    time = np.arange(16000)
    found = for_tracking(experiment(BOOST, 0.01 * signal.chirp(time, 1e-4, time[-1], 0.003)))
    assert true_ms(BOOST, found.controller) <= 1.6
    assert true_iae(BOOST, found.controller) < 3 * LEAST_IAE["boost-12v"]["pi"]


def test_one_slow_pole_is_named_as_discontinuous_conduction(boost):
    light_load = for_tracking(usual_record(TruePlant.of([0.2], [1, -0.995, 0])))
    assert any("discontinuous" in warning for warning in light_load.warnings)
    assert not any("discontinuous" in warning for warning in boost.warnings)


@pytest.mark.parametrize("kind", ["pi", "pid"])
def test_a_measured_buck_with_a_negative_gain(outside_data, kind):
    file = outside_data / "records" / "buck_id.csv"
    found = for_tracking(file, u="input", y="y", controller=kind)
    assert found.controller.kp < 0
    assert found.controller.ki < 0
    assert found.design.plants[0].dc_gain == pytest.approx(-8, rel=0.15)
    resonance = 2 * np.pi * 783
    rough = control.c2d(control.tf(-7.9, [resonance**-2, 0.8 / resonance, 1]), 1e-5)
    assert true_ms(TruePlant.of(rough.num[0][0], rough.den[0][0]), found.controller) <= 1.6


def test_gains_for_one_point_say_so_and_can_fail_at_another():
    found = for_tracking(usual_record(RANGE[1]))
    assert any("hold for the operating point" in warning for warning in found.warnings)
    assert true_ms(RANGE[0], found.controller) > 3


@pytest.mark.parametrize("kind", ["pid", "pi"])
def test_one_controller_for_three_operating_points(kind):
    records = [usual_record(plant, seed=i) for i, plant in enumerate(RANGE)]
    found = for_tracking(*records, controller=kind).design
    each = [true_ms(plant, found.controller) for plant in RANGE]
    assert max(each) <= 1.6
    assert each[found.limiting_point] == pytest.approx(max(each), abs=0.02)
    assert not any("hold for the operating point" in warning for warning in found.warnings)
    ours, least = (
        max(true_iae(plant, controller) for plant in RANGE)
        for controller in (found.controller, best_controller(RANGE, kind, hints=[found.controller]))
    )
    assert ours <= 1.10 * least


def test_the_disturbance_objective_damps_the_ringing_that_tracking_leaves(boost):
    found = station.design(RECORD, objective="disturbance").controller
    assert true_ms(BOOST, found) <= 1.6
    best = best_controller([BOOST], disturbance=True, hints=[found])
    ours, least, tracking = (true_iae(BOOST, c, True) for c in (found, best, boost.controller))
    assert ours <= 1.10 * least
    assert tracking > 1.3 * ours


def test_effort_is_limited_and_a_filter_makes_more_of_it():
    plant = CONVERTERS["sepic-up"].plant()
    pid, pidf = (
        for_tracking(usual_record(plant), controller=kind, effort=0.3).controller
        for kind in ("pid", "pidf")
    )
    for controller in pid, pidf:
        assert 0.24 <= true_effort(plant, controller) <= 0.30
        assert true_ms(plant, controller) <= 1.6
    assert pid.alpha == 0 < pidf.alpha
    assert true_iae(plant, pidf) < 0.5 * true_iae(plant, pid)


def test_duty_noise_is_what_the_sensors_noise_causes_in_the_true_loop():
    found, clean = for_tracking(RECORD), usual_record(BOOST, snr_db=200)
    controller = control.tf(*polynomials(found.controller), BOOST.sample_time)
    duty = control.forced_response(control.feedback(controller, BOOST.system), U=RECORD.y - clean.y)
    assert found.duty_noise == pytest.approx(duty.outputs.std(), rel=0.03)


def test_the_tradeoff_is_what_designs_at_other_limits_reach(boost):
    curve = tradeoff(boost)
    assert np.all(np.diff(curve.iae) < 0)
    for limit in 1.2, 2.0:
        reached = for_tracking(RECORD, ms=limit).design.assessments[0].iae
        assert curve.iae[curve.ms_limit == limit] == pytest.approx(reached, rel=0.05)


@pytest.mark.parametrize(
    ("factor", "kind"), [(1.6, "ms-above-limit"), (4, "unstable"), (-1, "unstable")]
)
def test_given_gains_that_are_not_safe_are_refused(boost, factor, kind):
    c = boost.controller
    with pytest.raises(station.DesignError) as refusal:
        assess(
            boost.plants,
            station.Controller("pid", *(factor * np.array([c.kp, c.ki, c.kd]))),
            TRACKING,
        )
    assert refusal.value.kind == kind


def test_gains_pass_again_once_rounded_to_twelve_bits(boost):
    c = boost.controller
    rounded = replace(c, kp=c.kp * (1 - 2**-12), ki=c.ki * (1 + 2**-12), kd=c.kd * (1 + 2**-12))
    assert assess(boost.plants, rounded, TRACKING).ms_bound <= 1.6
