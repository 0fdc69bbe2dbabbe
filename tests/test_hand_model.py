"""The hand-written model agrees with the simulator, with which it shares no code."""

import math
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from judges.hand_model import Truth
from judges.sheet_benches import LEFT_OUT, TOPOLOGIES, random_sheet
from judges.true_loop import loop_of
from judges.true_response import OMEGA, RunningStage
from station.bench.schema import Bench
from station.engine.structures.direct_form import DirectForm

CHOKE = {"input_voltage": 24, "inductance": 47e-6, "inductor_resistance": 0.1}
STAGES = {
    "buck": ("buck", CHOKE),
    "boost": ("boost", CHOKE | {"input_voltage": 6}),
    "sepic": ("sepic", CHOKE | {"second_inductance": 68e-6, "coupling_capacitance": 4.7e-6}),
    "forward": ("forward", CHOKE | {"input_voltage": 72, "turns_ratio": 2}),
    "flyback": (
        "flyback",
        CHOKE
        | {"input_voltage": 36, "inductance": 150e-6, "turns_ratio": 2}
        | {"leakage_inductance": 0, "parameters": {"clamp_resistance": 1e6}},
    ),
    "both legs": ("buck-boost", CHOKE),
    "buck leg": ("buck-boost", CHOKE | {"parameters": {"boost_leg": 0}}),
    "boost leg": ("buck-boost", CHOKE | {"input_voltage": 6, "parameters": {"buck_leg": 0}}),
}
WITH_A_DIODE = list(STAGES)[:5]
FLAWS = [
    {"synchronous": True, "diode_drop": 0.7},
    {"diode_drop": 0.7, "pwm_alignment": "centre", "control_divider": 2},
    {"saturation_current": 3},
    {"second_capacitance": 30e-6, "second_capacitor_resistance": 0.5},
    {"input_inductance": 10e-6, "input_capacitance": 47e-6, "input_capacitor_resistance": 0.2},
    {
        "second_stage_inductance": 2e-6,
        "second_stage_capacitance": 10e-6,
        "second_stage_inductor_resistance": 0.1,
    },
    {"load": 12, "load_current": 0.6, "load_power": 4},
]


def keys_of(name, **changes):
    topology, parts = STAGES[name]
    return {
        "format": 1,
        "converter": {"topology": topology, "switching_frequency": 100e3, "output_voltage": 12},
        "limits": {"duty": [0.01, 0.9], "output_voltage": 16},
        "requirements": {"output_current": [0.05, 2], "load_step": [1, 2]},
        "simulation": parts | {"capacitance": 22e-6, "load": 6} | changes,
    }


def agreed_plant(keys):
    truth = Truth(keys)
    plant = truth.plant(truth.volts, truth.amps)
    simulated = RunningStage(Bench.model_validate(keys)).response(plant.command)
    band = (OMEGA > 1e-3) & (OMEGA < 1.5)
    assert plant.command == pytest.approx(simulated.command, rel=2e-3)
    np.testing.assert_allclose(plant.response(OMEGA[band]), simulated.values[band], rtol=0.02)
    return plant


@pytest.mark.parametrize("name", STAGES)
def test_it_agrees_in_continuous_conduction(name):
    assert agreed_plant(keys_of(name)).is_continuous


@pytest.mark.parametrize("alignment", ["edge", "centre"])
@pytest.mark.parametrize("name", WITH_A_DIODE)
def test_it_agrees_in_discontinuous_conduction(name, alignment):
    keys = keys_of(name, load=150, capacitance=4.7e-6, diode_drop=0.5, pwm_alignment=alignment)
    assert not agreed_plant(keys).is_continuous


@pytest.mark.parametrize("load", [6, 40])
@pytest.mark.parametrize("name", STAGES)
def test_it_agrees_under_a_comparator(name, load):
    keys = keys_of(name, load=load, slope_compensation=1.5)
    keys["converter"] |= {"control": "peak-current", "command_full_scale": 8}
    keys["limits"] = {"command": [0.01, 0.9], "output_voltage": 16}
    agreed_plant(keys)


@pytest.mark.parametrize("flaw", FLAWS, ids=lambda flaw: "+".join(flaw))
@pytest.mark.parametrize("name", WITH_A_DIODE)
def test_it_agrees_with_each_flaw(name, flaw):
    agreed_plant(keys_of(name, **flaw))


def test_a_line_that_cannot_give_the_setpoint_has_no_plant():
    assert Truth(keys_of("buck")).plant(11, 1) is None
    assert Truth(keys_of("forward")).plant(40, 2) is None


def test_the_grid_has_both_sides_of_the_edge_of_conduction():
    truth = Truth(keys_of("buck"))
    assert truth.edge(24) == pytest.approx(12 * 0.5 / (2 * 47e-6 * 100e3), rel=0.01)
    near = [point for point in truth.points if abs(point[1] / truth.edge(24) - 1) < 0.005]
    assert {truth.plant(*point).is_continuous for point in near} == {False, True}


def test_ms_is_that_of_the_other_judge():
    truth, controller = Truth(keys_of("buck")), DirectForm.of([0.05, -0.088, 0.04], [1, -1.2, 0.2])
    ms, *point = truth.worst_ms(controller)
    assert ms == pytest.approx(loop_of(truth.plant(*point), controller).ms, rel=2e-3)
    assert 1 < ms < math.inf == truth.ms(controller.scaled(100), *point)


def test_the_integral_makes_up_the_command_that_a_step_needs():
    truth, ki = Truth(keys_of("buck")), 1e-3
    controller = SimpleNamespace(num=[0.01 + ki, -0.01], den=[1, -1])
    step = truth.load_step(controller, 24, 1, 2, rounded=False)
    needed = truth.plant(24, 2).command - truth.plant(24, 1).command
    assert ki * step.errors.sum() == pytest.approx(needed, rel=0.01)
    assert step.recovery(2 * step.dip) == 0 < step.recovery(step.dip / 4) < step.time[-1]
    assert truth.load_step(controller, 24, 1, 2).dip == pytest.approx(step.dip, rel=0.02)
    small = truth.load_step(controller, 24, 2, 2.02, rounded=False)
    assert truth.load_iae(controller, 24, 2) == pytest.approx(small.iae / 0.02, rel=0.02)
    line = truth.line_step(controller, 2, 24, 26, rounded=False)
    assert line.commands[-1] == pytest.approx(truth.plant(26, 2).command, rel=1e-3)


@pytest.mark.parametrize("left_out", [None, *LEFT_OUT])
def test_a_sheet_is_a_bench_file_whose_circuit_is_roughly_the_truth(left_out):
    for seed, topology in enumerate(TOPOLOGIES):
        keys = random_sheet(seed, left_out, topology)
        Bench.model_validate(keys)
        stated, parts = keys["circuit"], keys["simulation"]
        assert 0 < abs(stated["inductance"] / parts["inductance"] - 1) < 0.201
        for section in (stated, parts) if left_out else ():
            assert any(key.startswith(LEFT_OUT[left_out]) for key in section) == (section is parts)


def test_the_model_imports_nothing_from_the_product():
    code = "import sys, judges.hand_model; print(*{name.split('.')[0] for name in sys.modules})"
    root = Path(__file__).parents[1]
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).split()
    assert "judges" in loaded
    assert not {"station", "drivers", "cext", "firmware_iface"} & set(loaded)
