"""What a measured loop must show before its gains are stored, at each boundary."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import tomli_w

import station
from judges import flawed_benches
from judges.benches import write_bench
from judges.plants import CONVERTERS, Converter
from station.bench.file import read_bench
from station.engine.specification import Specification
from station.results.result import PointVerification
from station.tuning import run
from station.tuning.trial.loop_measurement import measure_loop
from station.tuning.trial.verification import is_as_predicted, judge, remarks

LIMITS = Specification(gain_margin=10).limits


def point(ms=1.5, deviation=0.001, phase=60.0, gain=20.0):
    return PointVerification("", ms, deviation, ms, np.ones(1), np.ones(1), 1e3, phase, gain)


@pytest.mark.parametrize(
    ("inside", "outside", "tolerance", "words"),
    [
        ({"ms": 1.679}, {"ms": 1.681}, {}, "5% above the limit"),
        ({"ms": 1.599}, {"ms": 1.601}, {"tolerance": 0}, "above the limit"),
        ({"deviation": 0.0249}, {"deviation": 0.0251}, {}, "not known to 5%"),
        ({"deviation": 0.0249}, {"deviation": 0.0251}, {"tolerance": 0}, "not known to 5%"),
        ({"phase": 42.8}, {"phase": 42.7}, {}, "phase margin"),
        ({"phase": 45.1}, {"phase": 44.9}, {"tolerance": 0}, "phase margin"),
        ({"gain": 9.51}, {"gain": 9.49}, {}, "gain margin"),
        ({}, {"ms": np.nan}, {}, "measured Ms"),
        ({}, {"deviation": np.nan}, {}, "not known"),
        ({}, {"phase": np.nan}, {}, "phase margin"),
    ],
)
def test_each_gate_is_where_it_says(inside, outside, tolerance, words):
    assert judge((point(), point(**inside)), LIMITS, **tolerance).passed
    verdict = judge((point(), point(**outside)), LIMITS, **tolerance)
    assert not verdict.passed
    assert words in verdict.objections[0]


@pytest.mark.parametrize(("measured", "warns"), [(1.43, False), (1.42, True)])
def test_a_loop_that_measures_well_below_its_prediction_is_not_taken_at_its_word(measured, warns):
    verdict = judge((replace(point(measured), predicted_ms=1.5),), LIMITS)
    assert any("higher figure" in text for text in remarks(verdict, LIMITS, None)) == warns


@pytest.mark.parametrize(
    ("ms", "deviation", "agrees"),
    [
        (1.43, 0.001, True),
        (1.42, 0.001, False),
        (1.30, 0.21, True),
        (1.30, 0.19, False),
        (1.55, 0.011, True),
        (1.55, 0.009, False),
    ],
)
def test_only_a_measurement_that_differs_earns_a_second_design(ms, deviation, agrees):
    predicted = SimpleNamespace(ms=1.5, ms_bound=1.53)
    assert is_as_predicted(point(ms, deviation), predicted) == agrees


@pytest.mark.parametrize(
    "reading", [{"ms": 1.61}, {"deviation": 0.03}, {"phase_margin_deg": 44.5}], ids=str
)
def test_a_tuning_run_stores_nothing_past_a_gate(blank, monkeypatch, reading):
    def always_reading(*arguments):
        measured = measure_loop(*arguments)
        vars(measured.point).update(reading)
        return measured

    monkeypatch.setattr(run, "measure_loop", always_reading)
    monkeypatch.setattr(run, "_REDESIGNS", 0)
    with pytest.raises(station.DeviceError) as refusal:
        station.tune(blank[0], commit=True, controller="pi")
    assert refusal.value.kind == "verification"
    assert "edge" not in str(refusal.value)
    assert station.status(blank[0]).stored is None


def test_a_failed_verification_near_the_edge_of_continuous_conduction_says_so(
    tmp_path, monkeypatch
):
    def too_high(*arguments):
        measured = measure_loop(*arguments)
        vars(measured.point).update(ms=1.61)
        return replace(measured, is_as_predicted=True)

    monkeypatch.setattr(run, "measure_loop", too_high)
    monkeypatch.setattr(run, "_REDESIGNS", 0)
    parts = {"inductance": 10e-6, "inductor_resistance": 0.03}
    bench = write_bench(tmp_path, CONVERTERS["boost-12v"], simulation=parts)
    with pytest.raises(station.DeviceError, match="near the edge of continuous conduction"):
        station.tune(bench, objective="tracking", out=tmp_path / "run")


@pytest.mark.parametrize("seed", [95135, 96025], ids=["a Boost's own samples", "a Buck on a scope"])
def test_a_stage_that_distorts_even_a_small_signal_is_refused_for_that(tmp_path, seed):
    """Gains that pass their verification on these have a true Ms of 1.86, or an unstable corner."""
    bench = tmp_path / "bench.toml"
    bench.write_text(tomli_w.dumps(flawed_benches.random_bench(seed, near_the_edge=True)))
    with pytest.raises(station.DesignError, match=r"is distortion.* edge of continuous"):
        station.tune(bench, commit=True, out=tmp_path / "run")


def test_the_steps_of_a_coarse_and_quiet_adc_are_not_refused_as_distortion(tmp_path):
    adc = {"adc_bits": 10, "adc_noise": 0}
    on_mcu = {"capture": "mcu"}
    bench = write_bench(tmp_path, CONVERTERS["boost-12v"], simulation=adc, experiment=on_mcu)
    result = station.tune(bench, commit=True, out=tmp_path / "run")
    assert flawed_benches.true_loop(read_bench(bench), result.controller).ms <= 1.6


def assert_measured_truly(bench_file, result):
    bench = read_bench(bench_file)
    truth, measured = flawed_benches.true_loop(bench, result.controller), result.verification
    assert result.committed
    assert truth.ms <= 1.6
    assert measured.crossover_hz == pytest.approx(truth.crossover_hz, rel=0.03)
    assert measured.phase_margin_deg == pytest.approx(truth.phase_margin_deg, abs=1.5)
    assert measured.gain_margin_db == pytest.approx(truth.gain_margin_db, abs=0.5)
    assert flawed_benches.true_ms_corners(bench, result.controller) <= 2.05


def test_a_boost_deep_in_discontinuous_conduction_is_verified(tmp_path):
    stage = Converter("boost", 12, 0.6, 15e-6, 0.05, 68e-6, 120, 100e3)
    sections = {"simulation": {"adc_noise": 1}, "experiment": {"capture": "mcu"}}
    bench = write_bench(tmp_path, stage, **sections)
    assert_measured_truly(bench, station.tune(bench, commit=True))


def test_a_synchronous_boost_on_a_constant_power_load_holds_at_its_corners(tmp_path):
    stage = Converter("boost", 24, 0.5, 100e-6, 0.08, 220e-6, 1000, 100e3, 0, 0, 0.03)
    sections = {"simulation": {"load_power": 100, "synchronous": True}}
    bench = write_bench(tmp_path, stage, experiment={"capture": "mcu"}, **sections)
    assert_measured_truly(bench, station.tune(bench, commit=True))
