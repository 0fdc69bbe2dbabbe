"""`station.vrft`. Plants are simulated, and loops judged, by scipy and python-control."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal

import station

PI = [([1], [1]), ([1, 0], [1, -1])]
TD = [0.2], [1, -0.8]
IDEAL = [0.36, 0.04]
"""Around 0.5/(z − 0.9), the PI that gives TD."""
U = np.random.default_rng(0).normal(size=512)
Y = signal.lfilter([0, 0.5], [1, -0.9], U)

# The flexible transmission of Campi, Lecchini and Savaresi (2002).
TRANSMISSION = control.tf([0.28261, 0.50666], [1, -1.41833, 1.58939, -1.31608, 0.88642], True)
POLE = np.exp(-0.5)
CAMPI_MODEL = control.tf([(1 - POLE) ** 2], np.poly([0, POLE, POLE]), True)
CAMPI_BASIS = [([1, 0], [1, -1] + [0] * delay) for delay in range(6)]
CAMPI_OPTIMUM = [0.33325, -0.60964, 0.72399, -0.66017, 0.48202, -0.12508]


def test_campis_optimum_is_that_of_the_model_reference_cost():
    z = np.exp(1j * np.linspace(1e-3, np.pi, 2000))
    terms = np.array([np.polyval(num, z) / np.polyval(den, z) for num, den in CAMPI_BASIS])
    plant, model = TRANSMISSION(z), CAMPI_MODEL(z)

    def error(theta):
        return (1 - 1 / (1 + theta @ terms * plant) - model).view(float)

    found = optimize.least_squares(error, np.round(CAMPI_OPTIMUM, 2)).x
    assert_allclose(found, CAMPI_OPTIMUM, atol=2e-4)


@pytest.mark.parametrize("at_rest", [True, False])
def test_campis_example_lands_beside_its_optimum(at_rest):
    y = control.forced_response(TRANSMISSION, U=U).outputs
    theta = station.vrft(U, y, (CAMPI_MODEL.num, CAMPI_MODEL.den), CAMPI_BASIS, at_rest=at_rest)
    assert_allclose(theta, CAMPI_OPTIMUM, atol=0.02)


@pytest.mark.parametrize("model", [TD, "0.2 / 1 -0.8", ([0.201], [1, -0.8])])
@pytest.mark.parametrize("form", [list, np.array, lambda x: x[:, None]])
def test_the_ideal_controller_is_found_at_an_operating_point(model, form):
    u, y = form(0.5 + 0.01 * U[100:]), form(24 + 0.01 * Y[100:])
    assert_allclose(station.vrft(u, y, model, PI), IDEAL, rtol=1e-4)


def test_a_resonant_term_is_as_good_as_any():
    resonant = [1, -1], [1, -2 * np.cos(0.3), 1]
    terms = [control.tf(*term, True) for term in (*PI, resonant)]
    controller = 0.4 * terms[0] + 0.05 * terms[1] + 0.02 * terms[2]
    loop = control.feedback(controller * control.tf([0.5], [1, -0.9], True))
    found = station.vrft(U, Y, (loop.num, loop.den), [*PI, resonant], at_rest=True)
    assert_allclose(found, [0.4, 0.05, 0.02], rtol=1e-6)


def test_an_instrument_removes_the_bias_of_noise():
    rng = np.random.default_rng(1)
    u = rng.normal(size=50_000)
    y, again = signal.lfilter([0, 0.5], [1, -0.9], u) + rng.normal(0, 0.3, (2, len(u)))
    assert station.vrft(u, y, TD, PI)[0] < 0.8 * IDEAL[0]
    assert_allclose(station.vrft(u, y, TD, PI, instrument=again), IDEAL, rtol=0.03)


@pytest.mark.parametrize(
    ("changed", "kind"),
    [
        ({"y": Y[1:]}, "bad-record"),
        ({"y": np.append(Y[1:], np.nan)}, "not-finite"),
        ({"instrument": Y[1:]}, "bad-record"),
        ({"reference_model": None}, "bad-reference-model"),
        ({"reference_model": ([-0.2], [1, -1.2])}, "bad-reference-model"),
        ({"reference_model": ([0.5], [1, -0.8])}, "bad-reference-model"),
        ({"basis": []}, "bad-basis"),
        ({"basis": "pid"}, "bad-basis"),
        ({"basis": PI[1]}, "bad-basis"),
        ({"basis": [([1], [0])]}, "bad-basis"),
        ({"basis": [([1], [1, np.inf])]}, "bad-basis"),
        ({"basis": [([1, -1], [1])]}, "bad-basis"),
        ({"basis": [([1], [1, -1.1])]}, "bad-basis"),
    ],
)
def test_wrong_arguments_are_refused(changed, kind):
    with pytest.raises(station.InputError) as refusal:
        station.vrft(**{"u": U, "y": Y, "reference_model": TD, "basis": PI} | changed)
    assert refusal.value.kind == kind


@pytest.mark.parametrize(
    ("u", "y", "basis", "kind"),
    [
        (U[:9], Y[:9], PI, "too-few-samples"),
        (0 * U + 0.3, Y, PI, "no-excitation"),
        (U, 0 * Y + 23.6, PI, "no-excitation"),
        (U, Y, [*PI, ([0], [1])], "no-excitation"),
        (U, Y, [*PI, ([0.3, -0.1], [1, -1])], "no-excitation"),
    ],
)
def test_parameters_that_the_data_does_not_determine_are_refused(u, y, basis, kind):
    with pytest.raises(station.DesignError) as refusal:
        station.vrft(u, y, TD, basis)
    assert refusal.value.kind == kind
