"""Designs for a named settling time or reference model, and the paper's two examples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import station
from judges.plants import (
    CONVERTERS,
    G1,
    G2,
    experiment,
    prbs,
    step_error,
    true_iae,
    true_ms,
    usual_record,
)
from station.engine.synthesis.optimizers import OPTIMIZERS
from tests.runs import boost_design

TD1, TD2 = "-0.6899 0.917567 / 1 -0.9401 0.16807", "1.4 -0.84 / 1 -0.5 0.06"
BOOST = CONVERTERS["boost-12v"].plant()
RECORD = usual_record(BOOST)


def papers_record(plant, snr_db, seed=0):
    return experiment(plant, prbs(11)[:2000], snr_db, seed, kp=0.5 / plant.norm)


def gains(controller):
    return [controller.kp, controller.ki, controller.kd]


def true_settling_time(controller):
    return (np.flatnonzero(np.abs(step_error(BOOST, controller)) > 0.02)[-1] + 1) * 1e-5


def says(found, words):
    return any(words in warning for warning in found.warnings)


@pytest.mark.parametrize("estimator", ["response", "toeplitz"])
def test_first_example(estimator):
    record = papers_record(G1, 200)
    found = station.design(record, ms=1.8, reference_model=TD1, ms_estimator=estimator).design
    assert_allclose(gains(found.vrft.controller), [1.050, 0.301, 6.991], rtol=0.01)
    assert found.vrft.ms == pytest.approx(2.215, abs=0.01)
    assert_allclose(gains(found.controller), [0.876, 0.260, 5.667], rtol=0.03)
    assert 1.78 < true_ms(G1, found.controller) <= 1.8
    assert found.ms_toeplitz == pytest.approx(1.79, abs=0.02)
    assert np.all(np.diff(found.convergence) <= 0)
    assert says(found, "cannot be met within the limits")


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_second_example(optimizer):
    options = {"controller": "pi", "ms": 1.5, "reference_model": TD2, "optimizer": optimizer}
    found = station.design(papers_record(G2, 200), **options).design
    assert_allclose(gains(found.vrft.controller), [6.837, 3.277, 0], rtol=0.01)
    assert found.vrft.ms == pytest.approx(2.44, abs=0.01)
    assert_allclose(gains(found.controller), [3.993, 1.593, 0], rtol=0.03)
    assert 1.49 < true_ms(G2, found.controller) <= 1.5
    assert found.assessments[0].overshoot == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_second_example_with_noise_keeps_its_integrator(seed):
    record = papers_record(G2, 20, seed)
    found = station.design(record, controller="pi", ms=1.5, reference_model=TD2).design
    assert_allclose(gains(found.vrft.controller), [6.837, 3.277, 0], rtol=0.06)
    assert true_ms(G2, found.controller) <= 1.5
    assert true_iae(G2, found.controller) < 3


def test_the_swarm_is_skipped_when_plain_vrft_meets_the_limit():
    found = station.design(papers_record(G1, 20), ms=2.5, reference_model=TD1).design
    assert found.convergence is None
    assert found.controller == found.robust.controller == found.vrft.controller
    assert not says(found, "cannot be met")


@pytest.mark.parametrize("start", ["-21 21.21 / 1 -1 0.21", "0.3 / 1 -0.7"])
@pytest.mark.parametrize(("snr_db", "tolerance"), [(200, 0.002), (20, 0.02)])
def test_a_flexible_model_finds_the_unstable_zero(start, snr_db, tolerance):
    record = papers_record(G1, snr_db)
    found = station.design(record, ms=1.8, reference_model=start, flexible=True).design
    assert_allclose(np.roots(found.reference_model[0]), [1.4], rtol=tolerance)
    assert_allclose(gains(found.controller), [1.410, 0.195, 4.395], rtol=tolerance)
    assert true_ms(G1, found.controller) == pytest.approx(1.764, rel=tolerance)
    assert not says(found, "non-minimum-phase")


def test_a_flexible_model_takes_on_the_plants_delay():
    found = station.design(RECORD, reference_model="0.1 / 1 -0.9", flexible=True).design
    num, den = found.reference_model
    assert len(den) - len(num) == 2
    assert np.roots(num).real.max() > 1
    assert true_iae(BOOST, found.vrft.controller) < 16


def test_a_model_without_the_plants_zero_is_named_and_still_gives_a_useful_loop():
    found = station.design(papers_record(G1, 20), ms=1.8, reference_model="0.3 / 1 -0.7")
    assert says(found, "non-minimum-phase")
    assert says(found, "--flexible")
    assert true_ms(G1, found.controller) <= 1.8
    assert true_iae(G1, found.controller) < 10


@pytest.mark.parametrize("pole", [0.9, 0.99])
def test_the_loop_follows_a_model_within_reach(pole):
    found = station.design(RECORD, reference_model=([1 - pole], [1, -pole]))
    wanted = 1 - signal.lfilter([0, 1 - pole], [1, -pole], np.ones(2000))
    miss = step_error(BOOST, found.controller, samples=2000) - wanted
    assert np.linalg.norm(miss) < 0.3 * np.linalg.norm(wanted)
    assert not says(found, "cannot be met")


@pytest.mark.parametrize(
    ("kind", "wish"), [("pid", 2e-4), ("pid", 1e-3), ("pid", 0.03), ("pi", 0.01)]
)
def test_a_settling_time_within_reach_is_met_and_no_more(kind, wish):
    found = station.design(RECORD, controller=kind, settling_time=wish)
    assert 0.7 * wish <= true_settling_time(found.controller) <= 1.05 * wish
    assert true_ms(BOOST, found.controller) <= 1.6
    assert not says(found, "cannot be met")


@pytest.mark.parametrize(("kind", "wish"), [("pid", 1e-9), ("pid", 1e-4), ("pi", 2e-3)])
def test_a_settling_time_out_of_reach_is_named_and_comes_nearest(kind, wish):
    found = station.design(RECORD, controller=kind, settling_time=wish)
    fastest = station.design(RECORD, controller=kind)
    assert says(found, f"settling time of {wish:.3g} s cannot be met")
    assert true_ms(BOOST, found.controller) <= 1.6
    assert true_settling_time(found.controller) <= 1.02 * true_settling_time(fastest.controller)


def test_an_endless_settling_time_still_gives_a_loop_that_regulates():
    found = station.design(RECORD, settling_time=100)
    assert true_ms(BOOST, found.controller) <= 1.6
    assert abs(step_error(BOOST, found.controller, samples=300_000)[-1]) < 0.02


def test_the_published_estimator_reads_low_and_the_bound_still_holds():
    found = station.design(RECORD, reference_model="0.5 / 1 -0.5 0", ms_estimator="toeplitz").design
    assert found.ms_toeplitz < 1.1
    assert 1.5 < true_ms(BOOST, found.controller) <= 1.6


def test_a_settling_time_that_lacks_its_unit_is_questioned():
    assert any("did you mean 5ms?" in text for text in boost_design(settling_time=5).warnings)
    assert not any("did you mean" in text for text in boost_design(settling_time=5e-3).warnings)
