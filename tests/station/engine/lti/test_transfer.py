import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from station.engine.lti.transfer import TransferFunction, combine, lfilter
from station.engine.structures.controller import pid_basis

OMEGA = np.linspace(0.01, np.pi, 9)
Z = np.exp(1j * OMEGA)
G = TransferFunction([0, -0.1, 0.14], [2, -3.4, 1.465])
H = TransferFunction([1, 0.2], [1, -0.5])


def test_properties():
    assert (G.relative_degree, G.is_stable) == (1, True)
    assert G.dc_gain == pytest.approx(0.6154, abs=1e-4)
    assert_allclose(G.zeros, [1.4])
    assert_allclose(sorted(G.poles, key=np.imag), [0.85 - 0.1j, 0.85 + 0.1j])
    assert_allclose([G.b, G.a], [[0, -0.05, 0.07], [1, -1.7, 0.7325]])
    assert repr(H) == "TransferFunction([1.0, 0.2], [1.0, -0.5])"


def test_an_integrator_is_not_stable_and_has_no_finite_gain():
    integrator = pid_basis("pi")[1]
    assert (integrator.is_stable, integrator.dc_gain) == (False, np.inf)


def test_responses_agree_with_python_control():
    system, time = control.tf(G.num, G.den, 1), np.arange(30)
    assert_allclose(G.response(OMEGA), system(Z))
    assert_allclose(G.step(30), control.step_response(system, time).outputs, atol=1e-12)
    assert_allclose(G.impulse(30), control.impulse_response(system, time).outputs, atol=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        lambda g, h: g + h,
        lambda g, h: g - h,
        lambda g, h: g * h / (1 + g * h),
        lambda g, h: 1 - 2 * g,
        lambda g, h: 1 / (h - 3),
        lambda g, h: np.float64(2) * -g,
    ],
)
def test_arithmetic_is_that_of_the_responses(formula):
    assert_allclose(formula(G, H).response(OMEGA), formula(G.response(OMEGA), H.response(OMEGA)))


def test_fir_and_delay():
    fir = TransferFunction.fir(np.array([0.0, 1, 2]))
    assert fir.delayed(2).impulse(6).tolist() == [0, 0, 0, 1, 2, 0]


def test_filtering_runs_along_the_last_axis():
    assert lfilter([1], [1, -1], np.ones((2, 3, 4)))[1, 2].tolist() == [1, 2, 3, 4]


def test_what_cannot_be_a_system_is_refused():
    with pytest.raises(ValueError, match="improper"):
        (1 / G).filter([1.0])
    with pytest.raises(ValueError, match="denominator"):
        TransferFunction([1], [0, 0])


@pytest.mark.parametrize("alpha", [0, 0.6])
def test_the_pid_is_the_documented_one(alpha):
    controller = combine(pid_basis("pidf", alpha), [2, 3, 5])
    expected = 2 + 3 * Z / (Z - 1) + 5 * (1 - alpha) * (Z - 1) / (Z - alpha)
    assert_allclose(controller.response(OMEGA), expected)
    assert_allclose(sorted(controller.poles.real), [alpha, 1])


def test_terms_with_one_integrator_share_it():
    basis = [pid_basis("pi")[1].delayed(i) for i in range(3)]
    controller = combine(basis, [2, 3, 5])
    assert_allclose([controller.b, controller.a], [[2, 3, 5, 0], [1, -1, 0, 0]])
