"""Each header is compiled, and run against the design: alone, and around the true plant."""

import ctypes
import subprocess
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from judges.plants import polynomials, step_error, true_ms
from station.engine.errors import DesignError, InputError
from station.engine.specification import Specification
from station.engine.structures.controller import Controller
from station.engine.structures.direct_form import DirectForm
from station.export import export_run
from station.export.coefficients import roundings
from station.export.rounding import round_safely
from station.results.result import Result
from tests.runs import HOSTILE_NAMES, boost_design, given_gains, stored, true_plant, tuned

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror", "-O1"]
WORDS = {"c": "float", "2p2z": "float", "q15": "int16_t", "q31": "int32_t"}
ONE = {"q15": 2**15, "q31": 2**31}
WRAPPER = """
#include "vloop.h"
#include "vloop.h"
static vloop_state state;
void reset(double duty) { vloop_reset(&state, (WORD)duty); }
double step(double e, double low, double high)
{
    return (double)vloop_step(&state, (WORD)e, (WORD)low, (WORD)high);
}
"""


class Compiled:
    """A header's controller, in volts and duty."""

    def __init__(self, compiler, folder, form, export):
        (folder / "vloop.h").write_text(export.text, "ascii")
        (folder / "wrapper.c").write_text(WRAPPER.replace("WORD", WORDS[form]), "ascii")
        checks = ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
        build = [compiler, *STRICT, *checks, "-shared", "-fPIC", "wrapper.c", "-o", "vloop.so"]
        subprocess.run(build, cwd=folder, check=True)
        self._library = ctypes.CDLL(str(folder / "vloop.so"))
        self._library.step.restype = ctypes.c_double
        self._one, self._full_scale = ONE.get(form, 1), export.values.get("full_scale", 1)
        self._library.reset(ctypes.c_double(0.5 * self._one))

    def step(self, volts, low=0.05, high=0.95):
        values = np.array([volts / self._full_scale, low, high]) * self._one
        if self._one > 1:
            values = np.clip(np.round(values), -self._one, self._one - 1)
        return self._library.step(*map(ctypes.c_double, values)) / self._one


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return {
        kind: stored(tmp_path_factory.mktemp(kind), Result(boost_design(controller=kind)))
        for kind in ("pi", "pid", "pidf", "3p3z")
    }


@pytest.mark.parametrize(
    ("form", "kind"), [*product(WORDS, ["pi", "pid", "pidf"]), ("c", "3p3z"), ("q31", "3p3z")]
)
def test_the_compiled_controller_is_the_design(tool, tmp_path, folders, form, kind):
    export = export_run(folders[kind], form)
    compiled = Compiled(tool("cc"), tmp_path, form, export)
    designed = folders[kind].load_result().controller
    errors = np.random.default_rng(0).integers(-100, 101, 500) / 1024
    duties = np.array([compiled.step(error) for error in errors]) - 0.5

    def filtered(controller):
        return signal.lfilter(*polynomials(controller), errors)

    tolerance = 0.02 * np.abs(duties).max() if form == "q15" else 5e-6
    assert np.abs(duties - filtered(designed)).max() < tolerance + 2 / ONE.get(form, 1e9)
    if form in ONE:
        stated = DirectForm.of(export.values["rounded"]["num"], export.values["rounded"]["den"])
        assert np.abs(duties - filtered(stated)).max() < 1e-6 + 0.6 / ONE[form]
        ms = true_ms(true_plant(), stated)
        assert ms <= export.values["rounded"]["ms_bound"] <= 1.6
        assert export.values["rounded"]["ms"] == pytest.approx(ms, abs=0.03)


@pytest.mark.parametrize("form", WORDS)
def test_the_closed_loop_steps_as_designed_and_does_not_wind_up(tool, tmp_path, folders, form):
    compiled = Compiled(tool("cc"), tmp_path, form, export_run(folders["pidf"], form))
    plant, step = true_plant(), 0.25
    state, output, errors = np.zeros(len(plant.den) - 1), 0.0, []
    for _ in range(1500):
        errors.append(step - output)
        duty = compiled.step(errors[-1]) - 0.5
        (output,), state = signal.lfilter([*plant.num[1:], 0], plant.den, [duty], zi=state)
    designed = step * step_error(plant, folders["pidf"].load_result().controller, samples=1500)
    assert np.abs(errors - designed).max() < (0.03 if form == "q15" else 1e-3) * step

    swinging = [compiled.step(error) for error in [1e3, -1e3] * 5 + [1e3] * 300]
    assert (min(swinging), max(swinging)) == pytest.approx((0.05, 0.95), abs=1e-4)
    assert max([compiled.step(-1) for _ in range(400)][-10:]) < 0.5


@pytest.mark.parametrize("form", ["q15", "q31"])
@pytest.mark.parametrize(
    "compiler", [["avr-gcc", "-mmcu=atmega328p"], ["arm-none-eabi-gcc", "-mcpu=cortex-m0"]]
)
def test_fixed_point_compiles_for_small_parts(tool, tmp_path, folders, form, compiler):
    (tmp_path / "vloop.h").write_text(export_run(folders["pidf"], form).text, "ascii")
    (tmp_path / "wrapper.c").write_text(WRAPPER.replace("WORD", WORDS[form]), "ascii")
    build = [tool(compiler[0]), compiler[1], *STRICT, "-c", "wrapper.c"]
    assert subprocess.run(build, cwd=tmp_path, capture_output=True, text=True).stderr == ""


@pytest.mark.parametrize("form", WORDS)
def test_names_stay_inside_the_comment(tool, tmp_path, form):
    result = Result(boost_design(HOSTILE_NAMES), warnings=HOSTILE_NAMES)
    export = export_run(stored(tmp_path / "run", result, HOSTILE_NAMES[1]), form)
    comment, code = export.text.split("*/", 1)
    assert "injected" in comment
    assert "injected" not in code
    assert Compiled(tool("cc"), tmp_path, form, export).step(0) == 0.5


def test_a_small_ki_beside_a_large_kd_is_refused_in_q15_alone(tmp_path):
    folder = stored(tmp_path, Result(given_gains(Controller("pid", 0.005, 1e-5, 0.5), ms=2)))
    with pytest.raises(DesignError, match=r"integrator is lost: ki is 1e-05.*q31"):
        export_run(folder, "q15")
    assert export_run(folder, "q31").values["rounded"]["ki"] == pytest.approx(1e-5, rel=1e-3)


def test_rounding_at_the_very_limit_gives_way_to_the_safe_side(tmp_path):
    found = boost_design(HOSTILE_NAMES)
    rounded = export_run(stored(tmp_path, Result(found)), "q15").values["rounded"]
    assert 1.5 < rounded["ms_bound"] <= 1.6
    for term in ("kp", "ki", "kd"):
        assert rounded[term] == pytest.approx(getattr(found.controller, term), rel=0.05)


def test_a_limit_that_no_rounding_meets_is_refused():
    with pytest.raises(DesignError, match=r"an Ms of up to 1\.[56].* over the limit of 1\.5"):
        round_safely(replace(boost_design(), specification=Specification(ms=1.5)), 31)


def test_rounding_keeps_to_the_effort_limit():
    assert 0.45 < round_safely(boost_design(effort=0.5), 15, 32).loop.effort <= 0.5


def test_gains_that_failed_on_the_converter_are_not_exported(tmp_path):
    folder = stored(tmp_path, tuned(boost_design(), passed=False))
    with pytest.raises(DesignError, match="failed their verification"):
        export_run(folder, "c")


@pytest.mark.parametrize(
    "options",
    [{"prefix": "a b"}, {"prefix": "a\n"}, {"full_scale": 0}, {"full_scale": float("nan")}],
)
def test_bad_options_are_named(folders, options):
    with pytest.raises(InputError, match=r"--prefix|--full-scale"):
        export_run(folders["pid"], "q15", **options)


gain = st.floats(1e-6, 10)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(gain, gain, gain, st.floats(0, 0.99), st.sampled_from([-1, 1]), st.sampled_from([15, 31]))
def test_every_rounding_fits_its_word_and_keeps_the_pole_at_one(kp, ki, kd, alpha, sign, bits):
    controller = Controller("pidf", sign * kp, sign * ki, sign * kd, alpha)
    candidates = list(roundings(controller, bits, 32))
    for biquad in candidates:
        assert max(map(abs, biquad.b + biquad.a)) < 2**bits
        assert sum(map(abs, biquad.b)) < 2 ** (bits + 1)
        assert sum(biquad.a_values) == 1
    nearest = candidates[0]
    exact = polynomials(controller)[0]
    assert np.multiply(nearest.b, nearest.b_step) == pytest.approx(exact, abs=2 * nearest.b_step)
