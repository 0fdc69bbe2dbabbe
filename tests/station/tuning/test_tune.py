"""Whole tuning runs, judged by python-control on models that the station never sees."""

import time
from dataclasses import astuple, replace
from unittest.mock import Mock

import numpy as np
import pytest

import station
from judges.benches import edit_bench, judged_ms, sampled_ms, write_bench
from judges.plants import CONVERTERS, random_converter
from station.engine.design import design
from station.runs import RunFolder
from station.tuning import run

BOOST = CONVERTERS["boost-12v"]


def assert_tuned(result, true_ms, limit=1.6):
    assert result.committed
    assert result.robustness.ms_bound <= limit
    assert result.verification.ms == pytest.approx(result.robustness.ms, rel=0.05)
    assert result.verification.ms == pytest.approx(true_ms, rel=0.03)
    assert true_ms <= limit
    # The gains are as high as some limit allows; but a faster PI would only ring more.
    at_another_limit = result.robustness.limited_by in ("ms-corners", "phase-margin")
    assert true_ms > 0.9 * limit or at_another_limit or result.controller.type == "pi"


@pytest.mark.parametrize("name", CONVERTERS)
def test_the_six_converters_end_committed(tmp_path, name):
    converter = CONVERTERS[name]
    result = station.tune(write_bench(tmp_path, converter), commit=True)
    assert_tuned(result, sampled_ms(converter, result.controller))
    assert judged_ms(converter, result.controller) < 1.05 * 1.6


@pytest.mark.parametrize(
    ("bench", "name"), [("sim-boost", "boost-12v"), ("sim-sepic", "sepic-12v")]
)
@pytest.mark.parametrize("controller", ["pi", "pidf"])
def test_the_bundled_benches_end_committed(bench, name, controller):
    result = station.tune(bench, commit=True, controller=controller)
    assert result.controller.type == controller
    assert_tuned(result, sampled_ms(CONVERTERS[name], result.controller))


@pytest.mark.parametrize("seed", [4, 9, 14])
def test_other_converters_end_committed(tmp_path, seed):
    converter = random_converter(np.random.default_rng(seed))
    result = station.tune(write_bench(tmp_path, converter), commit=True, ms=1.4)
    assert_tuned(result, sampled_ms(converter, result.controller), limit=1.4)


def test_a_high_esr_is_calibrated_for(tmp_path):
    electrolytic = replace(BOOST, capacitance=470e-6, capacitor_resistance=0.1)
    result = station.tune(write_bench(tmp_path, electrolytic), commit=True)
    assert not any("designed again" in text for text in result.warnings)
    assert_tuned(result, sampled_ms(electrolytic, result.controller))


def test_little_headroom_limits_the_effort_and_says_so(tmp_path):
    result = station.tune(write_bench(tmp_path, BOOST, limits={"duty": [0.05, 0.53]}), commit=True)
    assert any("higher --effort" in text for text in result.warnings)
    assert 3 * result.duty_noise < 0.03 / 4


@pytest.mark.parametrize(
    "sections",
    [
        {"experiment": {"loop": "closed"}},
        {"experiment": {"capture": "mcu"}},
        {"experiment": {"capture": "mcu", "loop": "closed"}},
        {"simulation": {"fixed_point": True}},
        {"simulation": {"control_divider": 3}},
    ],
    ids=str,
)
def test_each_kind_of_bench_ends_committed(tmp_path, sections):
    result = station.tune(write_bench(tmp_path, BOOST, **sections), commit=True)
    divider = sections.get("simulation", {}).get("control_divider", 1)
    assert result.sample_time == pytest.approx(divider * 1e-5)
    assert_tuned(result, sampled_ms(BOOST, result.controller, divider))
    has_no_scope = sections.get("experiment", {}).get("capture") == "mcu"
    assert any("No oscilloscope" in text for text in result.warnings) == has_no_scope


@pytest.mark.parametrize("capture", ["scope", "mcu"])
def test_a_seed_gives_the_same_run_however_slow_the_host(tmp_path, capture):
    def gains(seed, **options):
        bench = write_bench(
            tmp_path, BOOST, experiment={"capture": capture}, simulation={"seed": seed}
        )
        return station.tune(bench, commit=False, **options).controller

    assert gains(1) == gains(1, progress=lambda *_: time.sleep(0.003)) != gains(2)


def test_the_experiment_follows_the_bench_file(tmp_path):
    settings = {"amplitude": 0.005, "prbs_bits": 11, "periods": 3}
    record = station.capture(write_bench(tmp_path, BOOST, experiment=settings))
    assert len(record.u) == 3 * 2047
    assert np.ptp(record.u) == pytest.approx(2 * 0.005, rel=0.05)


def test_a_closed_loop_experiment_runs_under_the_stored_gains(regulating):
    bench, simulator = regulating
    edit_bench(bench, experiment={"loop": "closed"})
    simulator.truth()
    result = station.tune(bench, commit=True)
    assert_tuned(result, sampled_ms(BOOST, result.controller))
    assert astuple(result.before)[1:4] == pytest.approx((0.003, 0.001, 0.2))
    assert RunFolder.open(result.run).records()[0].r is not None
    seen = simulator.truth()
    assert 0.95 * 23.6 < seen.output_min < seen.output_max < 1.05 * 23.6


def test_what_is_committed_runs_and_can_be_rolled_back(regulating):
    bench, _ = regulating
    old = station.status(bench).stored
    result = station.tune(bench, commit=True)
    now = station.status(bench)
    assert (now.mode, now.trial, now.active, now.previous) == (
        "closed-loop",
        False,
        now.stored,
        old,
    )
    assert astuple(now.stored.gains) == astuple(result.controller)[1:]
    assert station.verify(bench).ms == pytest.approx(result.verification.ms, rel=0.03)
    assert not station.verify(bench, ms=1.4).passed
    assert station.status(bench).stored == now.stored
    assert station.rollback(bench).active == old


@pytest.mark.parametrize("board", ["blank", "regulating"])
def test_gains_that_are_declined_ran_only_while_the_user_decided(request, board):
    bench, simulator = request.getfixturevalue(board)
    before, offered = station.status(bench), []

    def decline(result):
        offered.append((result.verification.passed, simulator.truth().output))
        return False

    assert station.tune(bench, commit=decline).committed is False
    assert offered == [(True, pytest.approx(23.6, rel=0.01))]
    after = station.status(bench)
    assert (after.mode, after.active, after.stored) == (before.mode, before.active, before.stored)


def test_a_run_folder_designs_again_to_the_same_gains():
    result = station.tune("sim-boost", seed=7)
    assert {path.name for path in result.run.iterdir()} >= {"captures", "records", "report.html"}
    again = station.design(result.run)
    assert astuple(again.controller)[1:] == pytest.approx(astuple(result.controller)[1:], rel=1e-6)


def changing_the_load(simulator, loads):
    """A progress callback that puts on the next of these loads at each design, while they last."""
    loads = list(loads)

    def progress(step, done=None):
        if step == "Designing" and loads:
            simulator.faults.step_load(loads.pop(0))

    return progress


def test_a_loop_that_is_not_as_predicted_is_designed_again(blank):
    bench, simulator = blank
    result = station.tune(bench, commit=True, progress=changing_the_load(simulator, [14, 14]))
    assert any("designed again" in text for text in result.warnings)
    heavier = replace(BOOST, load=14).regulated(BOOST.output_voltage)
    assert_tuned(result, sampled_ms(heavier, result.controller))


def test_a_loop_that_measures_below_its_prediction_gets_no_higher_gains(blank):
    bench, simulator = blank
    result = station.tune(bench, commit=True, progress=changing_the_load(simulator, [50, 50]))
    assert result.committed
    assert result.verification.ms < 0.95 * result.robustness.ms
    assert sampled_ms(BOOST, result.controller) <= 1.6
    assert any("Go by the higher figure" in text for text in result.warnings)


def test_gains_that_passed_are_kept_if_no_second_design_can_be_made(blank, monkeypatch):
    bench, simulator = blank

    def design_once(*arguments):
        monkeypatch.setattr(run, "design", Mock(side_effect=station.DesignError("Too noisy.")))
        return design(*arguments)

    monkeypatch.setattr(run, "design", design_once)
    # So low an effort leaves room under the limit for a heavier load.
    heavier = changing_the_load(simulator, [12, 12])
    result = station.tune(bench, commit=True, effort=0.5, progress=heavier)
    assert result.committed
    assert result.verification.ms > 1.05 * result.robustness.ms
    assert any("no better design" in text for text in result.warnings)


def test_closed_loop_data_cannot_make_a_stage_that_settled_unstable(blank, monkeypatch):
    bench, simulator = blank
    designs = []

    def unstable_the_second_time(*arguments):
        designs.append(found := design(*arguments))
        vars(found.plants[0]).update(needs_feedback=len(designs) == 2)
        return found

    monkeypatch.setattr(run, "design", unstable_the_second_time)
    result = station.tune(bench, effort=0.5, progress=changing_the_load(simulator, [12, 12]))
    assert len(designs) == 2
    assert result.controller.kp == pytest.approx(designs[0].controller.kp, rel=1e-3)
    assert any("no better design" in text for text in result.warnings)


def test_a_loop_that_measures_over_the_limit_is_backed_off(regulating):
    bench, simulator = regulating
    result = station.tune(bench, commit=True, progress=changing_the_load(simulator, [15, 9, 9, 9]))
    assert result.committed
    assert any("gains were lowered" in text for text in result.warnings)
    heavier = replace(BOOST, load=9).regulated(BOOST.output_voltage)
    assert 1.45 < sampled_ms(heavier, result.controller) <= 1.6


def test_a_loop_that_stays_over_the_limit_commits_nothing(regulating, monkeypatch):
    bench, simulator = regulating
    monkeypatch.setattr(run, "_REDESIGNS", 0)
    before = station.status(bench)
    with pytest.raises(station.DeviceError, match="measured Ms") as refusal:
        station.tune(bench, commit=True, out="run", progress=changing_the_load(simulator, [15, 9]))
    assert refusal.value.kind == "verification"
    after = station.status(bench)
    assert (after.mode, after.active, after.stored) == ("closed-loop", before.active, before.stored)
    assert not RunFolder.open("run").load_result().verification.passed


def test_a_converter_at_the_edge_of_discontinuous_conduction_is_excited_gently(tmp_path):
    light = replace(BOOST, load=100)
    record = station.capture(write_bench(tmp_path, light))
    assert np.ptp(record.u) / 2 < 0.004  # the first capture has 0.0067
    # Its loop's own noise crosses that edge, so a whole run may rightly fail to verify.
    assert sampled_ms(light, station.design(record).controller) < 1.05 * 1.6


@pytest.mark.parametrize("load", [400, 1500])
def test_discontinuous_conduction_is_noticed(tmp_path, load):
    bench = write_bench(tmp_path, BOOST, simulation={"load": load})
    result = station.tune(bench, commit=True)
    assert result.committed
    assert any("discontinuous conduction" in text for text in result.warnings)
