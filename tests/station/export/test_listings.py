import csv
import io
import math

import control
import numpy as np
import pytest

from judges.plants import polynomials, true_ms
from station.engine.structures.controller import Controller
from station.export import analog, export_run
from station.results.result import Result
from tests.runs import HOSTILE_NAMES, boost_design, stored, true_plant

T = 1e-5


@pytest.mark.parametrize("controller", [Controller("pidf", -0.007, -0.003, -0.5, 0.4)])
def test_continuous_gains_discretise_back_to_the_controller(controller):
    gains, s = analog.continuous_gains(controller, T), control.tf("s")
    parallel = gains.kp + gains.ki / s + gains.kd * s / (1 + gains.tf * s)
    standard = gains.kp * (1 + 1 / (gains.ti * s) + gains.td * s / (1 + gains.tf * s))
    z = np.exp(1j * np.array([0.01, 0.3, 3]))
    wanted = control.tf(*polynomials(controller), T)(z)
    assert parallel.sample(T, "backward_diff")(z) == pytest.approx(wanted)
    assert standard.sample(T, "backward_diff")(z) == pytest.approx(wanted)


def test_without_kp_there_is_no_standard_form():
    gains = analog.continuous_gains(Controller("pi", 0, 1e-4), T)
    assert (gains.ki, gains.ti, gains.td) == (pytest.approx(10), None, None)


def test_roots_in_hertz_agree_with_python_control():
    controller = Controller("pidf", 0.007, 0.003, 0.5, 0.4)
    (pair,) = analog.zeros(controller, T)
    inverse = control.tf(*polynomials(controller)[::-1], T)
    natural, damping, _ = control.damp(inverse, doprint=False)
    assert (pair.frequency, pair.q) == pytest.approx((natural[0] / math.tau, 0.5 / damping[0]))
    poles = [pole.frequency for pole in analog.poles(controller, T)]
    assert poles == pytest.approx([0, -math.log(0.4) / (math.tau * T)])


def test_roots_with_no_analog_counterpart_have_no_frequency():
    assert analog.poles(Controller("pid", 0.007, 0.003, 0.5), T)[1].frequency is None
    assert analog.zeros(Controller("pi", -1e-5, 1e-4), T)[0].frequency is None
    assert analog.zeros(Controller("pi", -1e-3, 1e-4), T)[0].right_half_plane


@pytest.mark.parametrize(
    ("form", "part"), [("continuous", "duty/(V*s)"), ("poles-zeros", "kHz, Q")]
)
def test_listings_are_ascii_with_units(tmp_path, form, part):
    text = export_run(stored(tmp_path, Result(boost_design())), form).text
    assert text.isascii()
    assert part in text
    assert "NOT measured" in text


def test_the_csv_holds_every_point_and_no_formula(tmp_path):
    found = boost_design(HOSTILE_NAMES)
    text = export_run(stored(tmp_path, Result(found)), "csv").text
    rows = list(csv.DictReader(io.StringIO(text)))
    assert len(rows) == len(text.splitlines()) - 1
    names = list(dict.fromkeys(row["point"] for row in rows))
    assert names[0] == HOSTILE_NAMES[0]
    assert names[1].startswith("'=1+1")
    assert ";" not in text
    for point, name in enumerate(names):
        peak = max(float(row["sensitivity_db"]) for row in rows if row["point"] == name)
        ms = true_ms(true_plant(point), found.controller)
        assert 10 ** (peak / 20) == pytest.approx(ms, rel=0.02)
    assert float(rows[-1]["frequency_hz"]) == pytest.approx(50e3)
