import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from judges.plants import CONVERTERS, true_ms, usual_record
from station.compare.examples import EXAMPLES
from station.engine.lti.impulse import impulse_response
from station.engine.lti.toeplitz import ToeplitzEstimator, toeplitz_norm
from station.engine.lti.transfer import TransferFunction, combine
from station.engine.structures.controller import Controller, pid_basis

FIRST, SECOND = EXAMPLES.values()
PID = pid_basis("pid")
RHO0 = np.array([1.1246, 0.3124, 6.9713])


def experiment(example, snr):
    return example.experiment(np.random.default_rng(0), snr)


@pytest.mark.parametrize(("example", "norm"), [(FIRST, 0.6154), (SECOND, 1.3097)])
def test_the_norm_rises_to_the_plants(example, norm):
    norms = [toeplitz_norm(example.plant.impulse(n)) for n in (30, 100, 1000, 20_000)]
    assert norms == sorted(norms)
    assert norms[-1] == pytest.approx(norm, abs=1e-4)


@pytest.mark.parametrize("example", [FIRST, SECOND])
def test_the_published_experiment_gain_follows_from_the_data(example):
    taps = impulse_response(*experiment(example, 20), 400).taps
    assert 0.5 / toeplitz_norm(taps) == pytest.approx(example.kp, rel=0.05)


@pytest.mark.parametrize("length", [1000, 1500], ids=["direct", "fft"])
def test_the_norm_with_two_peaks_of_nearly_one_height(length):
    sharp = TransferFunction([0.00045], [1, -1.9955, 0.998])
    taps = (sharp + TransferFunction([1, -1.2], [0.8, 0])).impulse(length)
    matrix = np.tril(linalg.toeplitz(taps))
    assert toeplitz_norm(taps) == pytest.approx(linalg.svdvals(matrix)[0], rel=1e-4)


@pytest.mark.parametrize("length", [3, 3000])
def test_the_norm_of_nothing_and_of_nonsense(length):
    assert toeplitz_norm(np.zeros(length)) == 0
    assert np.isnan(toeplitz_norm(np.full(length, np.nan)))


@pytest.mark.parametrize("kernel", ["tc", "dc", "di"])
def test_the_estimator_is_a_fresh_fit_from_zeta_to_u(kernel):
    u, y = experiment(FIRST, 20)
    population = np.array([RHO0, [0.876, 0.26, 5.67], [1.09, 0.22, 5.4], [0.3, 0.05, 2]])
    prior = impulse_response(u + combine(PID, RHO0).filter(y), u, 100, kernel).prior.slowed()
    found = ToeplitzEstimator(u, y, PID, RHO0, kernel=kernel)(population)
    for rho, ms in zip(population, found, strict=True):
        zeta = u + combine(PID, rho).filter(y)
        same, own = (impulse_response(zeta, u, 100, kernel, prior=p).taps for p in (prior, None))
        assert ms == pytest.approx(toeplitz_norm(same), rel=1e-6)
        assert ms == pytest.approx(toeplitz_norm(own), rel=0.01)


def test_the_estimator_is_right_without_noise_but_passes_unstable_loops():
    estimator = ToeplitzEstimator(*experiment(FIRST, np.inf), PID, RHO0)
    stable, *unstable = estimator(np.array([RHO0, [1, 1, 1], [6, 5, 10]]))
    assert stable == pytest.approx(2.21, abs=0.015)
    assert_allclose(unstable, [0.80, 0.37], atol=0.1)
    assert np.abs((1 + combine(PID, [1, 1, 1]) * FIRST.plant).zeros).max() == pytest.approx(
        1.084, abs=1e-3
    )


def test_noise_makes_the_estimator_read_low():
    rho = np.array([6.6568, 3.3728])
    readings = [
        ToeplitzEstimator(*experiment(SECOND, snr), pid_basis("pi"), rho)(rho)[0]
        for snr in (np.inf, 20)
    ]
    assert_allclose(readings, [2.38, 2.0], atol=0.1)


@pytest.mark.parametrize(
    ("name", "gains", "reading"),
    [
        ("boost-12v", [0.006803, 0.002736, 0.5014], 0.97),
        ("sepic-12v", [0.009674, 0.003708, 0.7231], 0.68),
    ],
)
def test_on_a_converter_the_estimator_reads_below_one_for_a_true_ms_of_1_6(name, gains, reading):
    plant, rho = CONVERTERS[name].plant(), np.array(gains)
    assert true_ms(plant, Controller("pid", *rho)) == pytest.approx(1.6, abs=0.01)
    record = usual_record(plant)
    u, y = record.u - record.u.mean(), record.y - record.y.mean()
    assert ToeplitzEstimator(u, y, PID, rho)(rho)[0] == pytest.approx(reading, abs=0.03)


def test_a_short_section_misses_a_slow_loops_peak():
    plant, gains = CONVERTERS["boost-12v"].plant(), Controller("pi", 2e-6, 1.491e-4)
    assert true_ms(plant, gains) == pytest.approx(1.6, abs=0.005)
    sensitivity = 1 / (1 + gains.transfer * TransferFunction(plant.num, plant.den))
    norms = [toeplitz_norm(sensitivity.impulse(n)) for n in (100, 1024, 4096)]
    assert_allclose(norms, [1.16, 1.53, 1.59], atol=0.01)


def test_threads_change_nothing():
    u, y = experiment(FIRST, 20)
    population = np.random.default_rng(1).uniform(0, 10, (50, 3))
    alone, *shared = (ToeplitzEstimator(u, y, PID, RHO0, threads=n)(population) for n in (1, 2, 5))
    assert_array_equal(shared, [alone, alone])
