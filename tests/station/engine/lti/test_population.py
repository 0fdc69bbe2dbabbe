import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from station.compare.examples import EXAMPLES
from station.engine.lti.population import is_stable, margins, peaks, step_iae
from station.engine.lti.response import Response
from station.engine.lti.transfer import TransferFunction, combine
from station.engine.structures.controller import pid_basis
from station.engine.structures.pid import pid_polynomials

G1 = EXAMPLES["example1"].plant
OMEGA = np.linspace(0, np.pi, 4096)
PUBLISHED = [1.090, 0.2194, 5.4018]


def test_the_published_gains_have_their_known_figures():
    controllers = pid_polynomials([[1.1246, 0.3124, 6.9713], PUBLISHED])
    assert_allclose(
        peaks(controllers, Response.exact(OMEGA, G1.response(OMEGA))).ms, [2.21, 1.81], atol=0.02
    )
    assert step_iae(controllers, G1, 10_000)[1] == pytest.approx(10.4, abs=0.05)


@pytest.mark.parametrize("plant", [G1, TransferFunction.fir(G1.impulse(300))], ids=["poles", "fir"])
def test_both_stability_tests_catch_the_loops_that_read_a_low_ms(plant):
    controllers = pid_polynomials([PUBLISHED, [1, 1, 1], [6, 5, 10], [1, -0.01, 1], [1, 0, 1]])
    expected = [True, False, False, False, False]
    assert is_stable(controllers, plant).tolist() == expected
    assert (
        peaks(controllers, Response.exact(OMEGA, plant.response(OMEGA))).stable.tolist() == expected
    )


def test_the_bound_is_the_ms_of_the_worst_plant_within_the_radius():
    controller, response, radius = pid_polynomials(PUBLISHED), G1.response(OMEGA), 0.01 + 0 * OMEGA
    around = [response + radius * np.exp(1j * angle) for angle in np.linspace(0, 2 * np.pi, 200)]
    worst = np.max(
        [peaks(controller, Response.exact(OMEGA, other))[:4:2] for other in around], axis=0
    )
    found = peaks(controller, Response(OMEGA, response, radius))
    assert_allclose([found.ms_bound, found.effort_bound], worst, rtol=1e-4)
    assert peaks(controller, Response(OMEGA, response, 100 * radius)).ms_bound == np.inf


@pytest.mark.parametrize("gains", [PUBLISHED, [0.2, 0.05, 0], [1.1246, 0.3124, 6.9713]])
def test_margins_and_noise_are_those_of_python_control(gains):
    controller, omega = combine(pid_basis("pid"), gains), np.geomspace(1e-4, np.pi, 3000)
    c, g = (control.tf(each.num, each.den, 1) for each in (controller, G1))
    gain, phase, _, _, crossover, _ = control.stability_margins(control.frd(c * g, omega[:-1]))
    noise = np.linalg.norm(control.forced_response(control.feedback(c, g), U=np.eye(2000)[0]).y)
    found = margins(pid_polynomials(gains), Response.exact(omega, G1.response(omega)))
    assert_allclose(np.ravel(found), [phase, 1 / gain, crossover, noise], rtol=5e-3)


def test_a_sluggish_loop_integrates_its_error_to_the_inverse_of_ki():
    controller = pid_polynomials([0, 0.002])
    assert step_iae(controller, G1, 10**6, disturbance=True) == pytest.approx(500, rel=1e-3)
    assert step_iae(controller, G1, 10**6) == pytest.approx(500 / G1.dc_gain, rel=1e-4)


def test_each_controller_may_have_its_own_derivative_pole():
    rho, alphas = np.array([[1, 2, 3], [4, 5, 6.0]]), np.array([0.2, 0.7])
    together = pid_polynomials(rho, alphas)
    for i, alpha in enumerate(alphas):
        alone = combine(pid_basis("pidf", alpha), rho[i])
        assert_allclose([together.b[i], together.a[i]], [alone.b, alone.a])


def test_no_controllers():
    nobody = pid_polynomials(np.empty((0, 3)))
    assert len(step_iae(nobody, G1, 9)) == len(peaks(nobody, Response.exact(OMEGA, OMEGA)).ms) == 0
