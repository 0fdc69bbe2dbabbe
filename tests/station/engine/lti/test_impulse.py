import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

from station.compare.examples import EXAMPLES
from station.engine.errors import DesignError
from station.engine.lti.impulse import Prior, impulse_response, is_non_minimum_phase, regress
from station.engine.lti.transfer import TransferFunction

G1, G2 = (example.plant for example in EXAMPLES.values())
RESONANT = TransferFunction([-0.1, 0.184], [1, -1.9787, 0.9841, 0])
kernels = pytest.mark.parametrize("kernel", ["tc", "dc", "di"])


def record(plant, samples=2000, snr=20, seed=0):
    """It starts in the middle of a response."""
    rng = np.random.default_rng(seed)
    u = rng.choice([-1.0, 1.0], 2 * samples)
    y = plant.filter(u)[samples:]
    return u[samples:], y + rng.normal(0, y.std() * 10 ** (-snr / 20), samples)


def regressors(u, length):
    return linalg.toeplitz(u[length - 1 :], u[length - 1 :: -1])


def error(taps, plant):
    return linalg.norm(taps - plant.impulse(len(taps))) / linalg.norm(plant.impulse(len(taps)))


@pytest.mark.parametrize("length", [1, 2, 17])
def test_the_gram_matrix_is_that_of_the_regressors(length):
    u, y = record(G1, 60)
    phi = regressors(u + 0.1 * y, length)
    assert_allclose(regress(u + 0.1 * y, y, length).gram(), phi.T @ phi, atol=1e-12)


@pytest.mark.parametrize(
    ("correlation", "entry"),
    [
        (0.9**0.5, lambda i, j: 0.9 ** np.maximum(i, j)),
        (0.5, lambda i, j: 0.9 ** ((i + j) / 2) * 0.5 ** np.abs(i - j)),
        (0.0, lambda i, j: 0.9**i * (i == j)),
    ],
    ids=["tc", "dc", "di"],
)
def test_taps_covariance_and_likelihood_are_those_of_the_gaussian_model(correlation, entry):
    u, y = record(G1, 150)
    prior, kernel = Prior(3.0, 0.9, correlation), 3 * np.fromfunction(entry, (20, 20))
    phi, used = regressors(u, 20), y[19:]
    output = phi @ kernel @ phi.T + np.eye(len(used))
    gain = kernel @ phi.T @ linalg.inv(output)
    variance = used @ linalg.solve(output, used) / len(used)

    estimate = impulse_response(u, y, 20, prior=prior)
    assert_allclose(estimate.taps, gain @ used, atol=1e-10)
    assert_allclose(estimate.covariance(), variance * (kernel - gain @ phi @ kernel), atol=1e-12)
    deviance = estimate.regression.solve(prior)[2]
    assert deviance == pytest.approx(np.linalg.slogdet(variance * output)[1])


@kernels
@pytest.mark.parametrize("plant", [G1, G2, RESONANT])
def test_no_other_prior_is_much_more_likely(kernel, plant):
    estimate = impulse_response(*record(plant), 100, kernel)

    def deviance(x):
        decay, free = 1 / (1 + np.exp(x[1:]))
        correlation = {"tc": decay**0.5, "dc": free, "di": 0.0}[kernel]
        return estimate.regression.solve(Prior(np.exp(x[0]), decay, correlation))[2]

    best = optimize.differential_evolution(
        deviance, [(-9, 9), (-12, 1), (-12, 1)], maxiter=25, popsize=6, seed=0
    )
    assert estimate.regression.solve(estimate.prior)[2] < best.fun + 2


@kernels
def test_regularising_beats_least_squares(kernel):
    u, y = record(G1, snr=10)
    plain = linalg.lstsq(regressors(u, 100), y[99:])[0]
    assert error(impulse_response(u, y, 100, kernel).taps, G1) < 0.7 * error(plain, G1)


def test_a_long_response_and_its_deviation():
    estimate = impulse_response(*record(RESONANT, 16_380), 1100, delay=2)
    assert estimate.taps[:2].tolist() == [0, 0]
    assert error(estimate.taps, RESONANT) < 0.02
    misses = np.abs(estimate.taps - RESONANT.impulse(1100))
    assert np.mean(misses <= 3 * np.diag(estimate.covariance()) ** 0.5) > 0.98


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_do_not_matter(scale):
    u, y = record(G1)
    assert_allclose(
        impulse_response(u, scale * y, 60).taps / scale, impulse_response(u, y, 60).taps, atol=1e-9
    )


@kernels
def test_noise_free_data_is_fitted_exactly(kernel):
    assert error(impulse_response(*record(G1, snr=np.inf), 200, kernel).taps, G1) < 1e-6


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize(("plant", "expected"), [(G1, True), (G2, False)])
def test_a_wrong_way_start_is_detected(plant, expected, delay, sign):
    for seed in range(10):
        u, y = record(sign * plant.delayed(delay), seed=seed)
        assert is_non_minimum_phase(impulse_response(u, y, 100)) == expected


@pytest.mark.parametrize(
    ("u", "y", "kind"),
    [
        (np.ones(10), np.ones(10), "too-few-samples"),
        (np.zeros(99), np.ones(99), "no-excitation"),
        (np.ones(99), np.zeros(99), "no-excitation"),
        (np.ones(99), np.full(99, np.nan), "no-excitation"),
    ],
)
def test_useless_data_is_refused(u, y, kind):
    with pytest.raises(DesignError) as refusal:
        impulse_response(u, y, 10)
    assert refusal.value.kind == kind
