"""Converters that resonate near their control rate, judged on the true plants."""

from dataclasses import replace

import numpy as np
import pytest
import tomli_w

import station
from judges import flawed_benches
from judges.corners import closed_loop_step, open_loop_step
from judges.fast_converters import bench_of, judge_design, slowness, varied_plants
from judges.plants import CONVERTERS, Converter, true_ms, usual_record
from station.engine.design import design
from station.engine.specification import Specification

BUCK = Converter("buck", 40, 0.377, 16e-6, 0.02, 120e-6, 5, 10e3, capacitor_resistance=0.03)


def designed(stage, delay, switching_frequency=200e3, **options):
    record = usual_record(stage.plant(delay), bits=11, periods=2)
    record = replace(record, switching_frequency=switching_frequency)
    return station.design(record, topology=stage.topology, **options)


def worst_ms(stage, delay, controller):
    return max(true_ms(each, controller) for each in varied_plants(stage, delay))


@pytest.mark.parametrize("switching_frequency", [200e3, None])
@pytest.mark.parametrize("delay", [0.05, 0.5])
def test_a_loop_that_cannot_damp_the_ringing_still_regulates(delay, switching_frequency):
    result = designed(BUCK, delay, switching_frequency)
    step = open_loop_step(BUCK, "line")
    error = np.abs(closed_loop_step(BUCK.plant(delay), result.controller, step))
    assert np.flatnonzero(error > 0.1 * error.max())[-1] / BUCK.frequency < 3e-3
    assert worst_ms(BUCK, delay, result.controller) <= 2.05
    assert result.robustness.limited_by


def test_a_tuning_run_is_safe_and_no_slower_than_a_plain_integrator(tmp_path):
    stage = replace(BUCK, capacitance=500e-6, capacitor_resistance=0.01)
    bench = bench_of(stage, 20, adc_noise=13, synchronous=True)
    (tmp_path / "bench.toml").write_text(tomli_w.dumps(bench), encoding="utf-8")
    result = station.tune(tmp_path / "bench.toml", out=tmp_path / "run", controller="pi")
    assert slowness(stage, 1, result.controller) < 1.5
    assert flawed_benches.true_ms_corners(bench, result.controller) <= 2.05


@pytest.mark.parametrize("seed", [7, 14, 18, 29, 45, 212, 497])
def test_resonances_on_either_side_of_half_the_control_rate(seed):
    verdict = judge_design(seed)
    assert verdict.ms <= 1.6
    assert verdict.ms_corners <= min(2.05, 1.05 * verdict.predicted_corners)
    assert verdict.slowness < 1.5


@pytest.mark.parametrize("resonance", [0.92, 1.0])
def test_a_resonance_at_the_control_rate_is_not_taken_for_a_slow_one(resonance):
    capacitance = 1 / (BUCK.inductance * (2 * np.pi * resonance * BUCK.frequency) ** 2)
    stage = replace(BUCK, capacitance=capacitance, load=8)
    assert worst_ms(stage, 1, designed(stage, 1).controller) <= 2.05


def test_gains_at_no_limit_name_the_objective():
    result = designed(CONVERTERS["boost-12v"], 1, None, controller="pi")
    assert result.robustness.ms_bound < 1.5
    assert result.robustness.limited_by == "objective"
    assert "the load step, which would ring for longer" in result.summary()


def test_an_effort_that_no_integrator_meets_is_refused():
    wanted = Specification(topology="buck", effort=0.6 / BUCK.input_voltage)
    with pytest.raises(station.DesignError) as refusal:
        design([usual_record(BUCK.plant())], wanted)
    assert refusal.value.kind == "effort-too-low"
