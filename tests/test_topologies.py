"""Slices of benchmarks/topologies.py and benchmarks/spice_loops.py, and checks of their judges."""

import numpy as np
import pytest

import station
from judges.flawed_benches import corners
from judges.random_stages import random_stage
from judges.spice_loop import Loop
from judges.topology_campaign import judge
from judges.true_loop import loop_of, true_plant
from judges.true_response import OMEGA, RunningStage
from station.bench.file import find_bench, read_bench
from station.bench.schema import Bench
from station.engine.structures.controller import Controller

# Quick ones. A run on an LLC takes half a minute or more, so that is left to the benchmark.
SEEDS = {"buck-boost": 4, "flyback": 4, "forward": 4, "full-bridge": 3, "dual-active-bridge": 2}


@pytest.mark.parametrize("topology", SEEDS)
def test_a_random_stage_is_tuned_within_its_limits(topology, tmp_path):
    outcome = judge(random_stage(topology, SEEDS[topology]), tmp_path)
    assert not outcome.refusal, outcome.message
    assert 1.1 < outcome.ms <= outcome.limit
    assert outcome.ms_corners < 1.1 * outcome.predicted_corners


def test_a_random_llc_has_room_in_its_command_and_a_cautious_firmware():
    keys, _, responses = random_stage("llc", 1)
    low, high = keys["limits"]["command"]
    first, second = keys["simulation"]["own_num"]
    for response in responses:
        assert low < response.command < high
        assert response.ms(Controller("pi", -second, first + second)) < 1.3
    stage, here = RunningStage(Bench.model_validate(keys)), responses[0]
    lower, higher = (stage.level(share * here.command) for share in (0.995, 1.005))
    assert here.values[0].real == pytest.approx((higher - lower) / (0.01 * here.command), rel=0.02)


def test_a_running_stage_responds_as_its_linearised_map():
    bench = read_bench(find_bench("sim-boost"))
    plant, response = true_plant(bench), RunningStage(bench).response(0.45)
    assert response.values == pytest.approx(plant.response(OMEGA), rel=0.005)
    controllers = [Controller("pi", 0, ki) for ki in (1e-4, 2e-4, 2e-3)]
    expected = [loop_of(plant, controller).ms for controller in controllers]
    assert np.isinf(expected).tolist() == [False, False, True]
    assert [response.ms(each) for each in controllers] == pytest.approx(expected, rel=0.005)
    assert response.ms(Controller("pi", 0, -1e-4)) == np.inf


def test_stored_gains_hold_ngspice_and_higher_ones_do_not(libngspice, tmp_path):
    result = station.tune("sim-dab", commit=True, out=tmp_path / "run")
    bench, gains = read_bench(find_bench("sim-dab")), result.controller
    ms = Loop(libngspice, bench, gains, steps=60).ms(length=128)
    assert result.committed
    assert ms <= 1.6
    assert ms == pytest.approx(result.robustness.ms, rel=0.03)
    corner = corners(bench)["line +10%, L -20%, C -20%"]
    assert Loop(libngspice, corner, gains, steps=80).settling().regulates
    higher = Controller("pi", 6 * gains.kp, 6 * gains.ki)
    assert not Loop(libngspice, corner, higher, steps=50).settling().regulates
