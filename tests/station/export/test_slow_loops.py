"""No form loses its integrator, or makes up a full scale."""

import re
from dataclasses import replace

import numpy as np
import pytest

import station
from station.engine.data.sweep import Sweep
from station.engine.design import predict
from station.engine.errors import DesignError, InputError
from station.engine.specification import Specification
from station.engine.structures.controller import Controller
from station.engine.structures.direct_form import DirectForm
from station.export import export_run
from station.export.scale import full_scale_of
from station.results.result import Result
from station.runs import RunFolder
from tests.runs import boost_design, boost_records, stored, true_plant

COUNTS = {"volts_per_count": 0.009, "pwm_steps": 8192}


def slow_run(path, controller):
    wanted = Specification(objective="tracking", ms=2)
    return stored(path, Result(predict(boost_design().plants, controller, wanted)))


def printed_polynomials(form, text):
    """As a compiler reads them."""
    b, a = (
        np.array(re.findall(rf"#define (?:VLOOP_)?{side}\d \(?([-+.\de]+)", text), float)
        for side in "BA"
    )
    if form[0] == "q":
        bits = int(form[1:])
        b_shift, a_shift = map(int, re.findall(r"_SHIFT \((-?\d+)\)", text))
        return b * 2.0 ** (b_shift - bits) / 32, np.append(1, -a * 2.0 ** (a_shift - bits))
    b, a = b.astype(np.float32).astype(float), a.astype(np.float32).astype(float)
    return b, np.append(1, a if form.startswith("dcl") else -a)


@pytest.mark.parametrize("ki", [1e-4, 2e-6, 1e-8])
@pytest.mark.parametrize("has_third_pole", [False, True])
def test_the_printed_coefficients_integrate_or_are_refused(tmp_path, ki, has_third_pole):
    wanted = Controller.of(5e-3, ki, 0.15, 0.3)
    if has_third_pole:
        wanted = DirectForm.of(
            np.convolve(wanted.num, [0.9, -0.1]), np.convolve(wanted.den, [1, -0.2])
        )
    folder, refused = slow_run(tmp_path, wanted), {}
    for form in "3p3z", "q15", "q31", "dcl-df23", "biricha":
        try:
            text = export_run(folder, form, units="volts").text
        except DesignError as error:
            refused[form] = error.kind
            continue
        num, den = printed_polynomials(form, text)
        assert den.sum() == 0
        assert DirectForm.of(num, den).integral_gain == pytest.approx(ki, rel=0.05)
    assert "q31" not in refused
    assert ("3p3z" in refused) == (ki == 1e-8)
    assert set(refused.values()) <= {"rounding-loses-integrator"}


@pytest.mark.parametrize("form", ["c", "2p2z", "cmsis-f32", "dcl-df22", "biricha"])
def test_an_integrator_that_floats_would_not_move_is_refused(tmp_path, form):
    assert np.float32(0.5) + np.float32(1e-8) == 0.5  # an error of a whole volt
    with pytest.raises(DesignError, match=r"would not move it.*q31"):
        export_run(slow_run(tmp_path, Controller.of(1e-3, 1e-8)), form, **COUNTS)


def test_a_slow_zero_is_not_printed_on_the_integrator(tmp_path):
    text = export_run(slow_run(tmp_path, Controller.of(5e-3, 1e-9)), "poles-zeros").text
    zero = float(re.search(r"Zero .*z = ([\d.]+)", text)[1])
    assert 1 - zero == pytest.approx(2e-7, rel=1e-3)


def test_a_sweep_gives_no_full_scale(tmp_path):
    omega = np.geomspace(1e-3, 2.8, 100)
    sweep = Sweep(omega / (2e-5 * np.pi), true_plant().response(omega), 1e-5)
    station.assess(sweep, compensator=Controller.of(1e-3, 1e-4), out=tmp_path)
    folder = RunFolder.open(tmp_path)
    for form, options in ("q15", {}), ("q31", {}), ("cmsis-q31", COUNTS):
        with pytest.raises(InputError, match="Give --full-scale"):
            export_run(folder, form, **options)
        values = export_run(folder, form, full_scale=45, **options).values
        assert values.get("full_scale") == 45 or values["most_error"] == 5000


def test_a_record_of_deviations_gives_no_full_scale():
    (record,) = boost_records()
    assert full_scale_of([record]) == 32
    assert full_scale_of([replace(record, y=record.y - record.y.mean())]) is None
