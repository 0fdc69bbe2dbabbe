"""Each kernel against a plain numpy statement of it, on every instruction set."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal

from cext import numerics

OMEGA = np.linspace(0, np.pi, 2001)
DELAY = np.exp(-1j * OMEGA)

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
generators = st.integers(0, 2**32).map(np.random.default_rng)
non_finite = pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])


@pytest.fixture(scope="module", params=numerics.instruction_sets())
def instruction_set(request):
    numerics.use_instruction_set(request.param)
    yield
    numerics.use_instruction_set(numerics.instruction_sets()[0])


def strided(values):
    """The same values, read-only, and spread backwards over twice the memory."""
    view = np.repeat(values[..., ::-1], 2, axis=-1)[..., ::-2]
    view.flags.writeable = False
    return view


def stable_polynomial(rng, pairs):
    roots = rng.uniform(0, 0.9, pairs) * np.exp(1j * rng.uniform(0, np.pi, pairs))
    return np.atleast_1d(np.poly([*roots, *roots.conj()]).real)


def random_loops(rng, count, pairs=2, delay=1):
    """PIDs with a filter, some of which destabilise the plant."""
    plant_a = np.append(stable_polynomial(rng, pairs), np.zeros(delay))
    plant_b = np.append(np.zeros(delay), rng.uniform(-0.3, 1, 2 * pairs + 1))
    plant_b /= np.abs(signal.freqz(plant_b, plant_a)[1]).max()
    b = rng.uniform(-0.3, 1, (count, 3)) * 10 ** rng.uniform(-1.5, 0, (count, 1))
    alpha = rng.uniform(0, 0.8, count)
    a = np.column_stack([np.ones(count), -1 - alpha, alpha])
    scale = rng.choice([-2, 0.5], (count, 1))
    return scale * b, scale * a, plant_b, plant_a


def characteristic(b, a, plant_b, plant_a):
    return np.convolve(a, plant_a) + np.convolve(b, plant_b)


def at_delay(polynomial):
    return np.polyval(polynomial[::-1], DELAY)


def plain_peaks(b, a, response, radius):
    num, den = np.abs(at_delay(b)), np.abs(at_delay(a))
    chi = np.abs(at_delay(a) + at_delay(b) * response)
    margin = chi - num * radius
    bounds = [(x / margin).max() if margin.min() > 0 else np.inf for x in (den, num)]
    return [(den / chi).max(), bounds[0], (num / chi).max(), bounds[1]]


def plain_iae(b, a, plant_b, plant_a, horizon, disturbance):
    chi = characteristic(b, a, plant_b, plant_a)
    if np.abs(np.roots(chi)).max() >= 1:
        return np.inf
    path = np.convolve(a, plant_b if disturbance else plant_a)
    return np.abs(signal.lfilter(path, chi, np.ones(horizon))).sum()


def exactly_stable(b, a, plant_b, plant_a):
    """Schur and Cohn's test, in rational arithmetic."""
    p = characteristic(*(np.array([Fraction(x) for x in c]) for c in (b, a, plant_b, plant_a)))
    while len(p) > 1:
        reflection = p[-1] / p[0]
        if abs(reflection) >= 1:
            return False
        p = (p - reflection * p[::-1])[:-1]
    return True


def random_fir(rng, size):
    """The kernel's arguments, and the dense matrix and right-hand side that they stand for."""
    u, y = rng.normal(size=(2, 3 * size + 5))
    phi = linalg.toeplitz(u[size - 1 :], u[size - 1 :: -1])
    gram, cross = phi.T @ phi, phi.T @ y[size - 1 :]
    head, tail = np.append(phi[0, 1:], 0), phi[-1]
    penalty = np.array([rng.uniform(2, 9, size), rng.uniform(-1, 1, size)])
    beside = np.diag(penalty[1, :-1], 1)
    matrix = gram + np.diag(penalty[0]) + beside + beside.T
    return np.array([gram[0], head, tail, cross]), penalty, matrix, cross


def plain_norm(taps):
    return linalg.norm(np.tril(linalg.toeplitz(taps)), 2) if len(taps) else 0


class TestFilter:
    @quick
    @given(generators, st.integers(0, 3), st.integers(1, 50), st.integers(0, 4), st.integers(1, 9))
    def test_agrees_with_scipy(self, rng, rows, samples, pairs, taps):
        b, a = rng.normal(size=taps), 3 * stable_polynomial(rng, pairs)
        x = rng.normal(size=(rows, samples))
        expected = np.reshape([signal.lfilter(b, a, row) for row in x], x.shape)
        assert_allclose(numerics.lfilter(*map(strided, (b, a, x))), expected, atol=1e-10)

    def test_no_samples(self):
        assert numerics.lfilter([1], [1, 0.5], np.empty((2, 0))).shape == (2, 0)

    @non_finite
    def test_a_bad_sample_spoils_what_follows_and_nothing_else(self, bad):
        y = numerics.lfilter([1], [1, -0.5], [[1, bad, 0], [1, 0, 0]])
        assert np.isfinite(y).tolist() == [[True, False, False], [True, True, True]]


@pytest.mark.usefixtures("instruction_set")
class TestLoops:
    @quick
    @given(generators, st.integers(0, 19))
    def test_peaks(self, rng, count):
        b, a, plant_b, plant_a = random_loops(rng, count)
        response = at_delay(plant_b) / at_delay(plant_a)
        radius = rng.uniform(0, 0.1, len(OMEGA))
        found = numerics.peaks(*map(strided, (b, a, DELAY, response, radius)))
        assert found.shape == (5, count)
        for num, den, (*values, stable) in zip(b, a, found.T, strict=True):
            assert_allclose(values, plain_peaks(num, den, response, radius), rtol=1e-7)
            assert stable == exactly_stable(num, den, plant_b, plant_a)

    @quick
    @given(
        generators,
        st.integers(0, 19),
        st.integers(0, 3),
        st.sampled_from([0, 1, 2, 25, 40]),
        st.sampled_from([1, 45, 3000]),
        st.booleans(),
    )
    def test_step_iae(self, rng, count, pairs, delay, horizon, disturbance):
        b, a, *plant = random_loops(rng, count, pairs, delay)
        found = numerics.step_iae(*map(strided, (b, a, *plant)), horizon, disturbance)
        expected = [plain_iae(*c, *plant, horizon, disturbance) for c in zip(b, a, strict=True)]
        assert_allclose(found, expected, rtol=1e-4)

    @quick
    @given(generators)
    def test_stability_with_six_poles_crowded_at_one(self, rng):
        resonances = 10 ** rng.uniform(-2.3, -1.8) * np.array([1, 3, 7])
        poles = np.exp(resonances * (1j - rng.uniform(0.01, 0.3, 3)))
        zeros = poles[1:] ** 1.02
        plant_a = np.poly([*poles, *poles.conj()]).real
        plant_b = np.append(0, np.poly([*zeros, *zeros.conj(), 2]).real)
        plant_b *= plant_a.sum() / plant_b.sum()
        gains = 10 ** rng.uniform(-3, 0, (8, 3)) * [1, resonances[0], 3 / resonances[0]]
        b, a = gains @ [[1, -1, 0], [1, 0, 0], [1, -2, 1]], np.tile([1.0, -1, 0], (8, 1))
        found = np.isfinite(numerics.step_iae(b, a, plant_b, plant_a, 0, False))
        assert found.tolist() == [exactly_stable(row, a[0], plant_b, plant_a) for row in b]

    @non_finite
    @pytest.mark.parametrize("delay", [1, 40])
    @pytest.mark.parametrize("place", range(6))
    def test_a_bad_controller_fails_alone(self, bad, delay, place):
        b, a, plant_b, plant_a = random_loops(np.random.default_rng(3), 11, delay=delay)
        response = at_delay(plant_b) / at_delay(plant_a)

        def judged(b, a):
            iae = numerics.step_iae(b, a, plant_b, plant_a, 500, False)
            return np.vstack([iae, numerics.peaks(b, a, DELAY, response, 0 * OMEGA)]).T

        without = judged(b[1:], a[1:])
        (b, a)[place // 3][0, place % 3] = bad
        first, *others = judged(b, a)
        assert first.tolist() == [np.inf] * 5 + [0]
        assert_array_equal(others, without)

    @non_finite
    def test_a_bad_plant_passes_nothing(self, bad):
        b, a, response, radius = [[0.1, 0]], [[1, -1]], 0.5 * DELAY, 0 * OMEGA
        spoiled = np.arange(len(OMEGA)) == 700
        unknown = numerics.peaks(b, a, DELAY, np.where(spoiled, bad, response), radius)
        assert unknown.ravel().tolist() == [np.inf] * 4 + [0]
        assert numerics.peaks(b, a, DELAY, response, np.where(spoiled, abs(bad), 0))[1] == np.inf
        assert numerics.step_iae(b, a, [0, bad], [1, 0], 99, False) == np.inf


@pytest.mark.usefixtures("instruction_set")
class TestLinearAlgebra:
    @quick
    @given(generators, st.integers(1, 70), st.integers(1, 70))
    def test_solve_fir(self, rng, size, solved):
        equations, penalty, matrix, cross = random_fir(rng, size)
        n = min(size, solved)
        taps, explained, log_det = numerics.solve_fir(strided(equations), penalty[:, :n])
        assert_allclose(taps, linalg.solve(matrix[:n, :n], cross[:n]), atol=1e-12)
        assert explained == pytest.approx(taps @ cross[:n])
        assert log_det == pytest.approx(np.linalg.slogdet(matrix[:n, :n])[1])

    @quick
    @given(generators, st.integers(0, 4), st.integers(2, 70))
    def test_fir_norms(self, rng, count, size):
        equations, penalty, matrix, _ = random_fir(rng, size)
        stack = np.tile(equations, (count, 1, 1))
        stack[:, 3] = rng.normal(size=(count, size))
        taps = [np.append(linalg.solve(matrix[:-1, :-1], row[3, :-1]), 0) for row in stack]
        found = numerics.fir_norms(strided(stack), penalty[:, :-1])
        assert_allclose(found, [plain_norm(row) for row in taps], rtol=1e-4)

    @pytest.mark.parametrize("bad", [np.nan, np.inf, -1e9])
    def test_equations_with_no_solution_fail_alone(self, bad):
        equations, penalty, *_ = random_fir(np.random.default_rng(0), 20)
        stack = np.array([equations, equations])
        stack[0, 0, 0] = bad
        assert np.isnan(numerics.solve_fir(stack[0], penalty)[2])
        assert_array_equal(
            numerics.fir_norms(stack, penalty), [np.nan, *numerics.fir_norms(stack[1:], penalty)]
        )

    @quick
    @given(generators, st.integers(0, 150), st.floats(0, 1), st.sampled_from([1e-200, 1, 1e200]))
    def test_toeplitz_norm(self, rng, size, decay, scale):
        taps = rng.normal(size=size) * decay ** np.arange(size)
        found = numerics.toeplitz_norm(strided(scale * taps)) / scale
        assert plain_norm(taps) * (1 - 1e-4) <= found <= plain_norm(taps) * (1 + 1e-7)

    @pytest.mark.parametrize("taps", [[0], [0, 0, 0], [-2], [0, 0, 3], [1] + [0] * 40, [1] * 33])
    def test_toeplitz_norm_where_lanczos_runs_out(self, taps):
        assert numerics.toeplitz_norm(taps) == pytest.approx(plain_norm(taps))

    @non_finite
    def test_toeplitz_norm_of_bad_taps(self, bad):
        assert np.isnan(numerics.toeplitz_norm([1, bad, 0]))

    @quick
    @given(generators, st.integers(1, 60))
    def test_largest_eigenvalue(self, rng, size):
        root, start = rng.normal(size=(size, size)), rng.normal(size=size)
        found = numerics.largest_eigenvalue(lambda x: root.T @ (root @ x), strided(start))
        assert found == pytest.approx(linalg.norm(root, 2) ** 2, rel=1e-5)


def test_an_error_in_a_product_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        numerics.largest_eigenvalue(lambda x: 1 / 0, [1.0])


@pytest.mark.parametrize(
    ("kernel", "arguments", "message"),
    [
        (numerics.lfilter, ([1], [], [[1]]), "non-zero"),
        (numerics.lfilter, ([1], [0, 1], [[1]]), "non-zero"),
        (numerics.peaks, ([[1]], [[1, 2]], [1], [1], [0]), "one shape"),
        (numerics.peaks, ([[]], [[]], [1], [1], [0]), "one shape"),
        (numerics.peaks, ([[1]], [[1]], [], [], []), "a frequency"),
        (numerics.peaks, ([[1]], [[1]], [1, -1], [1, 1], [0]), "one radius"),
        (numerics.step_iae, ([[1]], [[1]], [1], [1, 0], 9, False), "one shape"),
        (numerics.solve_fir, (np.ones((4, 2)), np.ones((2, 3))), "longer"),
        (numerics.solve_fir, (np.ones((4, 0)), np.ones((2, 0))), "longer"),
        (numerics.fir_norms, (np.ones((1, 3, 2)), np.ones((2, 2))), "four rows"),
        (numerics.largest_eigenvalue, (abs, []), "empty"),
    ],
)
def test_wrong_shapes_are_refused(kernel, arguments, message):
    with pytest.raises(ValueError, match=message):
        kernel(*arguments)
