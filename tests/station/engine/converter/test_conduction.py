"""Discontinuous stages whose corners are continuous, judged on the switched circuit."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

import station
from judges.flawed_benches import corners, failure, random_bench, true_ms, true_ms_corners
from judges.plants import usual_record
from judges.true_loop import true_plant
from station.bench.schema import Bench
from station.engine.converter import conduction
from station.engine.converter.power_stage import power_stage
from station.files.formats.record_format import write_record
from station.runs import RunFolder

# The output from 12 V, and the inductance that puts 24 Ω at the edge at 100 kHz.
STAGES = {"boost": (24, 15e-6), "buck": (5, 70e-6), "sepic": (12, 30e-6)}


def bench(topology, share_of_the_edge, **parts):
    volts, henries = STAGES[topology]
    parts = {"inductance": share_of_the_edge * henries, "capacitance": 100e-6, "load": 24} | parts
    if topology == "sepic":
        each = 2 * parts["inductance"]
        parts |= {"inductance": each, "second_inductance": each, "coupling_capacitance": 10e-6}
    keys = {
        "format": 1,
        "converter": {"topology": topology, "switching_frequency": 1e5, "output_voltage": volts},
        "limits": {"duty": [0.03, 0.88], "output_voltage": 1.3 * volts},
        "simulation": {"input_voltage": 12, "inductor_resistance": 0.05, **parts},
    }
    return Bench.model_validate(keys)


def record(stage, input_voltage=12):
    plant = true_plant(stage).as_plant(stage.converter.output_voltage)
    return replace(usual_record(plant, 30), input_voltage=input_voltage, switching_frequency=1e5)


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("divider", [1, 2])
@pytest.mark.parametrize("topology", STAGES)
def test_gains_hold_at_the_corners_that_are_continuous(topology, divider):
    stage = bench(topology, 0.82, control_divider=divider)
    result = station.design(record(stage), topology=topology)
    truth = true_ms_corners(stage, result.controller)
    assert truth <= 2
    assert result.robustness.ms_corners >= 0.95 * truth
    assert "may be continuous with the line -10%, L +20%" in said(result)
    assert "--topology" not in said(result)

    nominal = station.design(record(stage), topology=topology, tolerance=0, line_tolerance=0)
    assert true_ms(stage, nominal.controller) <= 1.6
    assert true_ms_corners(stage, nominal.controller) == math.inf


@pytest.mark.parametrize("divider", [1, 2])
@pytest.mark.parametrize("topology", ["boost", "buck"])
def test_the_continuous_response_is_predicted_above_its_resonance(topology, divider):
    stage = bench(topology, 0.88, control_divider=divider, capacitor_resistance=1e-3)
    (plant,) = station.design(record(stage), topology=topology).design.plants
    found = conduction.discontinuous_stage(plant)
    omega = np.linspace(3 * found.resonance(0.9, 1.2, 0.8).frequency, 0.8)  # crossovers
    truth = true_plant(corners(stage)["line -10%, L +20%, C -20%"]).response(omega)
    predicted = plant.response(omega) * found.change(omega, 0.9, 1.2, 0.8, 0)
    assert np.abs(predicted / truth - 1).max() < conduction.DOUBT


@pytest.mark.parametrize("topology", ["boost", "buck"])
def test_the_gain_tells_an_input_voltage_that_is_not_given(topology):
    stage = bench(topology, 0.88)
    result = station.design(record(stage, None), topology=topology)
    assert true_ms_corners(stage, result.controller) <= 2
    assert "read from the gain" in said(result)


def test_a_sepics_gain_does_not_and_the_warning_says_so():
    result = station.design(record(bench("sepic", 0.88), None), topology="sepic")
    assert "does not show how near" in said(result)
    assert "--topology" not in said(result)


@pytest.mark.parametrize("topology", STAGES)
def test_far_from_the_edge_the_loop_stays_fast_and_the_edge_is_named(topology):
    stage = bench(topology, 1 / 3)
    result = station.design(record(stage), topology=topology)
    assert result.performance.crossover_hz > 3e3
    assert true_ms_corners(stage, result.controller) <= 2.05
    times = re.search(r"enters at (\S+) times this load", said(result))[1]
    assert float(times) == pytest.approx(3, rel=0.07)


def test_gains_for_tracking_are_said_to_be_unstable_there():
    stage = bench("boost", 0.88)
    result = station.design(record(stage), topology="boost", objective="tracking")
    assert true_ms_corners(stage, result.controller) == result.robustness.ms_corners == math.inf


def test_a_measured_continuous_point_replaces_the_prediction():
    # So large a capacitor could have an ESR that the prediction must allow for.
    light, heavy = (bench("boost", 0.88, load=ohms, capacitance=470e-6) for ohms in (24, 18))
    alone = station.design(record(light), topology="boost")
    both = station.design(record(light), record(heavy), topology="boost")
    assert "may be continuous" not in said(both)
    assert both.controller.ki > 5 * alone.controller.ki
    assert true_ms_corners(light, both.controller) <= 2.05


def test_a_second_bank_is_not_taken_for_an_inductor():
    bank = {"capacitance": 100e-6, "second_capacitance": 300e-6, "second_capacitor_resistance": 0.3}
    stage = bench("buck", 0.88, **bank)
    result = station.design(record(stage), topology="buck")
    assert power_stage(result.design.plants[0]).resonance is None
    assert true_ms_corners(stage, result.controller) <= 2


def test_a_record_and_a_run_folder_keep_what_the_prediction_needs(tmp_path):
    made = record(bench("sepic", 0.88, control_divider=2))
    write_record(tmp_path / "record.csv", made)
    result = station.design(tmp_path / "record.csv", topology="sepic", out=tmp_path / "run")
    for each in result, RunFolder.open(tmp_path / "run").load_result():
        (plant,) = each.design.plants
        assert (plant.input_voltage, plant.switching_frequency) == (12, 1e5)


@pytest.mark.parametrize("volts", [0, -12, math.nan])
def test_a_senseless_input_voltage_is_refused(volts):
    with pytest.raises(station.InputError, match="input voltage"):
        record(bench("boost", 0.88), volts)


def test_a_corner_that_only_a_load_step_takes_over_the_edge_does_not_oscillate():
    keys = random_bench(62270)
    stage = Bench.model_validate(keys)
    made = replace(record(stage, stage.simulation.input_voltage), switching_frequency=None)
    controller = station.design(made, topology="boost").controller
    assert failure(corners(stage)["line -10%, L +20%, C -20%"], controller) is None
