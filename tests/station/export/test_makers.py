"""Each maker's form is compiled, and run in counts against the design.

The CMSIS forms run on Arm's own library. TI's and ST's libraries are not free to install, so
their difference equations stand here, with the signs that their sources have.
"""

import ctypes
import os
import re
import subprocess
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import station
from judges.arm_programs import run_on_arm
from judges.plants import polynomials, step_error
from station.engine.errors import InputError
from station.engine.loops import loop_of
from station.export import export_run
from station.results.result import Result
from station.runs import RunFolder
from tests.runs import (
    HOSTILE_NAMES,
    MODULATED,
    boost_design,
    command_json,
    modulated_record,
    stored,
    true_plant,
    tuned,
)

VOLTS_PER_COUNT, PWM_STEPS = 3.3 * 11 / 4096, 27_200
SCALE = {"volts_per_count": VOLTS_PER_COUNT, "pwm_steps": PWM_STEPS}
START = PWM_STEPS // 2

OWN_STEP = """
static vloop_state state;
void reset(void) { vloop_reset(&state, START); }
double step(int e) { return vloop_step(&state, e, 100, 25000); }
"""
DCL = """
static struct { float b0, b1, b2, b3, a1, a2, a3, x1, x2, x3; } c;
void reset(void) { VLOOP_LOAD(&c); }
double step(int e)
{
    float u = c.b0 * e + c.x1;
    c.x1 = c.b1 * e - c.a1 * u + c.x2;
    c.x2 = c.b2 * e - c.a2 * u + c.x3;
    c.x3 = c.b3 * e - c.a3 * u;
    return (double)u + START;
}
"""
BIRICHA = """
static float e1, e2, e3, u1, u2, u3;
void reset(void) {}
double step(int e)
{
    float u = B0 * K * e + B1 * K * e1 + B2 * K * e2 + B3 * K * e3 + A1 * u1 + A2 * u2 + A3 * u3;
    e3 = e2, e2 = e1, e1 = e, u3 = u2, u2 = u1, u1 = u;
    return (double)u + START;
}
"""
USERS = {"dcl-df22": DCL, "dcl-df23": DCL, "biricha": BIRICHA}
LIMITING = ["c", "3p3z", "cmsis-f32", "cmsis-q31"]


@pytest.fixture(scope="module")
def cmsis_sources():
    """The compiler's options for Arm's biquads, and their files."""
    root = Path(sys.prefix) / "cmsis-dsp"
    if not root.is_dir():
        stop = pytest.fail if os.environ.get("STATION_REQUIRE_TOOLS") else pytest.skip
        stop("CMSIS-DSP is not there: `make test` gets it")
    flags = ["-isystem", root / "Include", "-I", root / "PrivateInclude"]
    names = "f32", "q31", "init_f32", "init_q31"
    return flags, [root / f"Source/FilteringFunctions/arm_biquad_cascade_df1_{n}.c" for n in names]


@pytest.fixture(scope="module")
def cmsis(tool, cmsis_sources, tmp_path_factory):
    """The compiler's arguments for them, built for this PC."""
    flags, sources = ["-D__GNUC_PYTHON__", *cmsis_sources[0]], cmsis_sources[1]
    folder = tmp_path_factory.mktemp("cmsis")
    subprocess.run([tool("cc"), *flags, "-c", "-fPIC", *sources], cwd=folder, check=True)
    return [*flags, *folder.glob("*.o")]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return {
        kind: stored(tmp_path_factory.mktemp(kind), Result(boost_design(controller=kind, effort=1)))
        for kind in ("pi", "2p2z", "3p3z")
    }


@pytest.fixture
def compiled(request, tool, tmp_path):
    def step_function(folder, form, scale=SCALE):
        (tmp_path / "vloop.h").write_text(export_run(folder, form, **scale).text, "ascii")
        (tmp_path / "user.c").write_text('#include "vloop.h"' + USERS.get(form, OWN_STEP), "ascii")
        library = request.getfixturevalue("cmsis") if "cmsis" in form else []
        flags = [
            "-Wall",
            "-Wextra",
            "-Werror",
            "-fsanitize=undefined",
            "-fsanitize-undefined-trap-on-error",
        ]
        build = [tool("cc"), *flags, f"-DSTART={START}", "-shared", "-fPIC", "user.c", *library]
        subprocess.run([*build, "-o", "user.so"], cwd=tmp_path, check=True)
        user = ctypes.CDLL(str(tmp_path / "user.so"))
        user.step.restype = ctypes.c_double
        user.reset()
        return lambda counts: user.step(int(counts))

    return step_function


@pytest.mark.parametrize(
    ("form", "kind"),
    [
        (form, kind)
        for form in [*LIMITING, *USERS]
        for kind in ("pi", "2p2z", "3p3z")
        if (form, kind) != ("dcl-df22", "3p3z")
    ],
)
def test_in_counts_each_form_is_the_design(compiled, folders, form, kind):
    step, designed = compiled(folders[kind], form), folders[kind].load_result().controller
    errors = np.random.default_rng(0).integers(-9, 12, 1500)
    wanted = signal.lfilter(*polynomials(designed), errors * VOLTS_PER_COUNT) * PWM_STEPS
    found = np.array([step(error) for error in errors]) - START
    assert np.abs(wanted).max() > 20
    # Arm's Q31 filter truncates, which its integrator sums like a thousandth of a count of error.
    share = 1e-3 if form == "cmsis-q31" else 1e-4
    assert np.abs(found - wanted).max() < 0.6 + share * np.abs(wanted).max()


@pytest.fixture(scope="module")
def modulated(tmp_path_factory):
    def run(unit):
        out, effort = tmp_path_factory.mktemp(unit) / "run", abs(MODULATED[unit][1])
        station.design(modulated_record(unit), objective="tracking", effort=effort, out=out)
        return RunFolder.open(out)

    return {unit: run(unit) for unit in ("Hz", "s", "deg")}


@pytest.mark.parametrize(
    ("form", "unit"),
    [*product([*LIMITING, *USERS], ["Hz"]), *product(["c", "cmsis-q31"], ["s", "deg"])],
)
def test_a_frequency_or_a_phase_keeps_its_sign_and_its_size(compiled, modulated, form, unit):
    steps, designed = START / MODULATED[unit][0], modulated[unit].load_result().controller
    scale = {"volts_per_count": VOLTS_PER_COUNT, "pwm_steps": steps}
    step = compiled(modulated[unit], form, scale)
    errors = np.random.default_rng(0).integers(-9, 12, 1500)
    wanted = signal.lfilter(*polynomials(designed), errors * VOLTS_PER_COUNT) * steps
    found = np.array([step(error) for error in errors]) - START
    assert np.abs(wanted).max() > 20
    assert np.abs(found - wanted).max() < 0.6 + 1e-3 * np.abs(wanted).max()
    assert not re.search(r"(?<!--)duty", export_run(modulated[unit], form, **scale).text, re.I)


@pytest.mark.parametrize(
    ("form", "scale"), [("q15", {}), ("q31", {}), ("cmsis-q31", SCALE | {"pwm_steps": 1})]
)
def test_a_form_that_cannot_hold_a_period_says_so(modulated, form, scale):
    with pytest.raises(InputError, match=r"is in s\.|switching period reaches only") as refusal:
        export_run(modulated["s"], form, **scale)
    assert refusal.value.kind == "wrong-format"


def test_in_q31_the_highest_frequency_does_not_wrap_around(modulated):
    scale = {"volts_per_count": 2e-5, "pwm_steps": 1, "full_scale": 1e-3}  # so the errors are small
    values = export_run(modulated["Hz"], "cmsis-q31", **scale).values
    b, a = np.split(np.abs(values["stages"][-1]) / 2 ** (31 - values["post_shift"]), [3])
    highest = values["most_error"] * b.sum() + 300e3 * a.sum()
    assert highest * 2 ** values["signal_shift"] < 2**31


def test_the_listings_show_a_negative_gain(modulated):
    assert "The gain is negative" in export_run(modulated["Hz"], "poles-zeros").text
    assert re.search(r"Ki  -[\d.e+]+ Hz/\(V\*s\)", export_run(modulated["Hz"], "continuous").text)


@pytest.mark.parametrize("form", ["cmsis-f32", "cmsis-q31"])
@pytest.mark.parametrize("kind", ["2p2z", "3p3z"])
def test_the_cmsis_forms_are_the_design_on_helium(
    tool, cmsis_sources, folders, tmp_path, form, kind
):
    errors = np.random.default_rng(0).integers(-9, 12, 300)
    (tmp_path / "vloop.h").write_text(export_run(folders[kind], form, **SCALE).text, "ascii")
    program = f"""#include "vloop.h"
        #ifndef ARM_MATH_MVEF
        #error "not built for Helium"
        #endif
        {OWN_STEP}
        void run(void) {{
            static const int errors[] = {{{", ".join(map(str, errors))}}};
            reset();
            for (int k = 0; k < {len(errors)}; k++) report(step(errors[k]));
        }}"""
    flags, sources = cmsis_sources
    options = [*flags, "-D__GNUC_PYTHON__", "-DARM_MATH_HELIUM", f"-DSTART={START}", *sources]
    found = run_on_arm(tool, tmp_path, "cortex-m55", program, options) - START

    designed = polynomials(folders[kind].load_result().controller)
    wanted = signal.lfilter(*designed, errors * VOLTS_PER_COUNT) * PWM_STEPS
    assert np.abs(wanted).max() > 20
    assert np.abs(found - wanted).max() < 0.6 + 1e-3 * np.abs(wanted).max()


@pytest.mark.parametrize("form", LIMITING)
def test_a_3p3z_closes_the_loop_and_neither_winds_up_nor_wraps(compiled, folders, form):
    step, plant = compiled(folders["3p3z"], form), true_plant()
    state, output, errors = np.zeros(len(plant.den) - 1), 0.0, []
    for _ in range(1000):
        errors.append(0.3 - output)
        duty = (step(round(errors[-1] / VOLTS_PER_COUNT)) - START) / PWM_STEPS
        (output,), state = signal.lfilter([*plant.num[1:], 0], plant.den, [duty], zi=state)
    designed = 0.3 * step_error(plant, folders["3p3z"].load_result().controller, samples=1000)
    assert np.abs(errors - designed).max() < 2 * VOLTS_PER_COUNT

    swinging = [step(error) for error in [60_000, -60_000] * 20]
    assert swinging[-2:] == [25000, 100]
    assert [step(4000) for _ in range(600)][-1] == 25000
    assert [step(-100) for _ in range(600)][-1] < START


def test_the_scale_comes_from_the_runs_board_or_else_from_options(tmp_path, folders, capsys):
    on_a_board = tuned(boost_design(), setup={"firmware": SCALE})
    export = export_run(stored(tmp_path, on_a_board), "biricha")
    assert export.values["k"] == pytest.approx(VOLTS_PER_COUNT * PWM_STEPS)
    assert export.values["b"][:3] == pytest.approx(on_a_board.controller.num, rel=1e-5)

    path = folders["3p3z"].path
    status, data = command_json(capsys, "export", path, "--format", "biricha", "--pwm-steps", 500)
    assert (status, data["error"]["kind"]) == (2, "no-scale")
    assert "--volts-per-count" in data["error"]["message"]
    flags = "--pwm-steps", 500, "--volts-per-count", "3.3V*11/4096"
    data = command_json(capsys, "export", path, "--format", "biricha", *flags)[1]
    assert data["k"] == pytest.approx(VOLTS_PER_COUNT * 500)
    assert export_run(folders["3p3z"], "dcl-df23", units="volts").values["b"] == pytest.approx(
        folders["3p3z"].load_result().controller.num, rel=1e-5
    )


@pytest.mark.parametrize(
    ("form", "options", "words"),
    [
        ("2p2z", {}, "3p3z"),
        ("dcl-df22", SCALE, "dcl-df23"),
        ("continuous", {}, "poles-zeros"),
        ("q15", SCALE, "does not work in counts"),
        ("cmsis-q31", {"units": "volts"}, "counts"),
        ("c", {**SCALE, "pwm_steps": 0}, "--pwm-steps"),
        ("c", {"units": "bits"}, "--units"),
    ],
)
def test_a_form_that_does_not_fit_names_one_that_does(folders, form, options, words):
    with pytest.raises(InputError, match=words):
        export_run(folders["3p3z"], form, **options)


@pytest.mark.parametrize("units", [("counts", "V"), ("duty", "counts"), ("duty", "mV")])
def test_gains_in_other_units_are_never_scaled_as_duty_per_volt(tmp_path, units):
    found = boost_design()
    plants = (replace(found.plants[0], loop=loop_of(*units)),)
    folder = stored(tmp_path, Result(replace(found, plants=plants)))
    for form, options in ("q15", {}), ("q31", {}), ("biricha", SCALE), ("cmsis-q31", SCALE):
        with pytest.raises(InputError, match="--u-scale and --y-scale"):
            export_run(folder, form, **options)
    for form in "c", "2p2z", "continuous", "poles-zeros":
        assert ("counts" if "counts" in units else "mV") in export_run(folder, form).text


@pytest.mark.parametrize("form", ["cmsis-f32", "dcl-df23", "biricha"])
def test_names_stay_inside_the_comment(tmp_path, form):
    result = Result(boost_design(HOSTILE_NAMES), warnings=HOSTILE_NAMES)
    comment, code = export_run(stored(tmp_path, result), form, **SCALE).text.split("*/", 1)
    assert "injected" in comment
    assert "injected" not in code


def test_sts_current_mode_example_gets_the_designed_gain_and_is_told_of_its_k(tmp_path):
    found = boost_design()
    plants = (replace(found.plants[0], loop=loop_of("FS", "V")),)
    folder = stored(tmp_path, Result(replace(found, plants=plants)))
    divider, reference = 0.198, 3.3  # Its ADC and its DAC both have 12 bits of this reference.
    per_count = reference / 4096 / divider
    with pytest.raises(InputError, match="12-bit DAC, and not the timer's period"):
        export_run(folder, "biricha", volts_per_count=per_count)

    text, values = export_run(folder, "biricha", volts_per_count=per_count, pwm_steps=4096)
    sts_b, sts_k = np.multiply(found.controller.num, reference), 1 / divider
    assert values["k"] * np.array(values["b"][:3]) == pytest.approx(sts_k * sts_b, rel=1e-5)
    assert "never keep your K" in text
    assert "check the scale" not in text


def test_the_biricha_header_names_the_examples_that_it_does_not_suit(folders):
    in_counts = export_run(folders["3p3z"], "biricha", **SCALE).text
    assert "NOT suit the examples that run in the FMAC" in in_counts
    assert "would drop B3 and A3" in in_counts
    assert "K is 1" not in in_counts
    assert "K is 1" in export_run(folders["2p2z"], "biricha", units="volts").text
