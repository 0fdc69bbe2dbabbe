import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from station.compare.examples import EXAMPLES
from station.engine.errors import DesignError, InputError
from station.engine.lti.population import peaks
from station.engine.lti.response import Response
from station.engine.lti.transfer import TransferFunction, combine, lfilter
from station.engine.structures.controller import pid_basis
from station.engine.structures.pid import pid_polynomials
from station.engine.synthesis.vrft import flexible_vrft, vdft, vrft, whitening_filter

FIRST, SECOND = EXAMPLES.values()
TD1, TD2 = (TransferFunction(*e.specification.reference_model) for e in EXAMPLES.values())
FLEXIBLE_START = TransferFunction([-21, 21.21], [1, -1, 0.21])
PI, PID = pid_basis("pi"), pid_basis("pid")
OMEGA = np.linspace(0, np.pi, 2048)


def experiment(example, snr=np.inf, seed=0):
    return example.experiment(np.random.default_rng(seed), snr)


def true_ms(example, rho):
    return peaks(pid_polynomials(rho), Response.exact(OMEGA, example.plant.response(OMEGA))).ms[0]


def constrained(example, cost):
    limit = {"type": "ineq", "fun": lambda rho: example.specification.ms - true_ms(example, rho)}
    return optimize.minimize(cost, 0.6 * cost.minimiser, constraints=limit, tol=1e-12).x


@pytest.mark.parametrize(
    ("whiten", "free", "robust"),
    [
        (True, [1.050, 0.301, 6.991], [0.876, 0.260, 5.667]),
        (False, [1.152, 0.310, 6.923], [0.983, 0.253, 5.539]),
    ],
)
def test_the_first_example(whiten, free, robust):
    """The figures come from another excitation, which moves them by a few percent."""
    cost = vrft(*experiment(FIRST), TD1, PID, whiten=whiten)
    assert_allclose(cost.minimiser, free, rtol=0.03)
    assert true_ms(FIRST, cost.minimiser) == pytest.approx(2.215, abs=0.015)
    assert_allclose(constrained(FIRST, cost), robust, rtol=0.03)


def test_the_second_example():
    cost = vrft(*experiment(SECOND), TD2, PI)
    assert_allclose(cost.minimiser, [6.837, 3.277], rtol=2e-3)
    assert true_ms(SECOND, cost.minimiser) == pytest.approx(2.44, abs=0.01)
    robust = constrained(SECOND, cost)
    assert_allclose(robust, [3.993, 1.593], rtol=0.01)
    error = (1 / (1 + combine(PI, robust) * SECOND.plant)).step(100)
    assert -error.min() == pytest.approx(0.25, abs=0.01)
    assert np.flatnonzero(np.abs(error) > 0.02)[-1] == 15


@pytest.mark.parametrize(
    ("example", "rho", "ms", "overshoot", "undershoot", "settling"),
    [
        (FIRST, [1.1246, 0.3124, 6.9713], 2.228, 0.20, 0.42, 54),
        (FIRST, [1.090, 0.2194, 5.4018], 1.812, 0.09, 0.33, 39),
        (SECOND, [6.6568, 3.3728], 2.384, 0.385, 0, 7),  # the paper has 0.42 and 5
    ],
)
def test_the_steps_of_the_published_gains(example, rho, ms, overshoot, undershoot, settling):
    error = (1 / (1 + combine(PID[: len(rho)], rho) * example.plant)).step(200)
    assert true_ms(example, rho) == pytest.approx(ms, abs=0.001)
    assert_allclose([-error.min(), error.max() - 1], [overshoot, undershoot], atol=0.01)
    assert np.flatnonzero(np.abs(error) > 0.02)[-1] == settling


@pytest.mark.parametrize(
    ("example", "td", "basis", "published"), [(FIRST, TD1, PID, 0.2017), (SECOND, TD2, PI, 0.4928)]
)
def test_the_published_costs_are_those_of_a_filter_with_td_twice(example, td, basis, published):
    td /= td.dc_gain
    cost = vrft(*experiment(example, 20), td, basis, whiten=False, weight=td, at_rest=True)
    assert cost(constrained(example, cost)) == pytest.approx(published, rel=0.02)


def test_the_cost_is_the_mean_square_that_defines_it():
    u, y = experiment(SECOND, 20)
    weight, rho = TransferFunction([1, 0], [1, -0.5]), np.array([[1.0, 2.0], [5.0, 0.1]])
    el = TD2 * (1 - TD2) * weight
    cost = vrft(u, y, TD2, PI, whiten=False, weight=weight, at_rest=True)
    errors = (el * (1 / TD2 - 1)).filter(y)
    expected = [np.mean((el.filter(u) - combine(PI, row).filter(errors)) ** 2) for row in rho]
    assert_allclose(cost(rho), expected)


def test_instruments_remove_the_bias_of_noise():
    plain, instrumented = [], []
    for seed in range(20):
        (u, y), (_, again) = experiment(SECOND, 20, seed), experiment(SECOND, 20, 100 + seed)
        plain.append(vrft(u, y, TD2, PI).minimiser)
        instrumented.append(vrft(u, y, TD2, PI, instrument=again).minimiser)
    assert_allclose(np.mean(plain, axis=0), [6.09, 3.04], rtol=0.02)
    assert_allclose(np.mean(instrumented, axis=0), [6.837, 3.277], rtol=0.01)


def test_a_poor_instrument_still_gives_a_cost_with_a_minimum():
    u, y = experiment(FIRST, 20)
    cost = vrft(u, y, TD1, PID, instrument=-np.roll(y, 3))
    assert np.linalg.eigvalsh(cost.curvature).min() > 0


@pytest.mark.parametrize("design", [vrft, vdft])
def test_an_ideal_controller_in_the_class_is_found_from_a_record_that_is_not_at_rest(design):
    rho = [1.0, 0.2, 5.0]
    controller, plant = combine(PID, rho), FIRST.plant
    chi = (1 + controller * plant).num
    wanted = TransferFunction(np.convolve(plant.num, controller.num), chi)
    if design is vdft:
        wanted = TransferFunction(np.convolve(plant.num, controller.den), chi)
    u, y = experiment(FIRST)
    assert_allclose(design(u[500:], y[500:], wanted, PID).minimiser, rho, rtol=1e-4)


def test_the_flexible_model_finds_the_unstable_zero():
    td, cost = flexible_vrft(*experiment(FIRST), FLEXIBLE_START, PID)
    assert_allclose([*td.zeros, *td.poles, td.dc_gain], [1.4, 0.7, 0.6, 1], atol=1e-3)
    assert_allclose(cost.minimiser, [1.410, 0.195, 4.395], atol=2e-3)
    assert true_ms(FIRST, cost.minimiser) == pytest.approx(1.764, abs=2e-3)


def test_the_flexible_model_through_noise():
    (u, y), (_, again) = experiment(FIRST, 20), experiment(FIRST, 20, seed=1)
    td, _ = flexible_vrft(u, y, FLEXIBLE_START, PID, instrument=again)
    assert td.zeros[0] == pytest.approx(1.4, abs=0.03)


def test_the_flexible_model_can_keep_its_poles():
    start = TransferFunction([-12, 12.12], np.poly([0.7, 0.6]))
    td, _ = flexible_vrft(*experiment(FIRST), start, PID, move_pole=False)
    assert td.den.tolist() == start.den.tolist()
    assert td.zeros[0] == pytest.approx(1.4, abs=1e-3)


def test_a_minimum_phase_plant_leaves_the_poles_alone():
    td, _ = flexible_vrft(*experiment(SECOND), FLEXIBLE_START, PID)
    assert_allclose(sorted(td.poles.real), [0.3, 0.7])
    assert abs(td.zeros[0]) < 1


def test_a_first_order_model_has_no_zero_to_adapt():
    with pytest.raises(InputError, match="two poles"):
        flexible_vrft(*experiment(FIRST), TransferFunction([0.2], [1, -0.8]), PID)


def test_costs_add_and_scale():
    one, other = (vrft(*experiment(example), TD1, PID) for example in (FIRST, SECOND))
    rho = np.random.default_rng(0).normal(size=(4, 3))
    assert_allclose((one + other * 3)(rho), one(rho) + 3 * other(rho))


def test_whitening_undoes_a_colouring_filter():
    u = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=20_000))
    assert_allclose(whitening_filter(u), [1, -0.9] + [0] * 19, atol=0.03)


@pytest.mark.parametrize("whiten", [True, False])
@pytest.mark.parametrize("value", [0, np.nan])
def test_data_with_nothing_in_it_is_refused(whiten, value):
    with pytest.raises(DesignError, match="does not determine"):
        vrft(np.full(200, value), np.full(200, value), TD1, PID, whiten=whiten)
