"""Gains from one measurement, judged over line and load by the hand model."""

import pytest

import station
from judges.hand_model import Truth
from judges.sheet_benches import random_sheet
from judges.sheet_campaign import judge
from tests.sheets import designed, promise, sheet, swept, written

BUCK = {"input_voltage": 48, "load": 12, "inductance": 47e-6, "capacitance": 47e-6}


@pytest.fixture(scope="module")
def for_one_point(tmp_path_factory):
    return designed(tmp_path_factory.mktemp("plain"), sheet(circuit=None, requirements=None))


@pytest.mark.parametrize("load", [24, 200], ids=["continuous", "discontinuous"])
def test_the_limit_holds_on_both_sides_of_the_edge_from_either(tmp_path, load):
    keys = sheet(circuit={"load": load}, simulation={"load": load})
    truth, result = Truth(keys), designed(tmp_path, keys)
    assert (truth.amps < truth.edge(12)) == (load == 200)
    true_ms = truth.worst_ms(result.controller)[0]
    assert 1.3 < true_ms < 1.6
    assert result.robustness.ms_range == pytest.approx(true_ms, rel=0.05)
    assert true_ms <= promise(result, "ms")["bound"] <= 1.6


def test_gains_for_one_point_miss_the_range_and_are_refused_for_it(tmp_path, for_one_point):
    keys, gains = sheet(), for_one_point.controller
    true_ms = Truth(keys).worst_ms(gains)[0]
    judged = station.assess(swept(keys), compensator=gains, bench=written(tmp_path, keys))
    assert judged.robustness.ms < 1.6 < 1.7 < true_ms
    assert judged.robustness.ms_range == pytest.approx(true_ms, rel=0.05)
    assert promise(judged, "ms")["met"] is False
    assert judged.breach.kind == "ms-above-limit"
    assert "V in and" in judged.breach.message


def test_the_worst_point_need_not_be_an_end(tmp_path):
    keys = sheet(
        converter={"topology": "buck"},
        limits={"duty": [0.02, 0.9]},
        circuit=BUCK,
        simulation=BUCK | {"inductance": 42e-6},
        requirements={"input_voltage": [36, 72], "output_current": [0.1, 3], "load_step": None},
    )
    truth, result = Truth(keys), designed(tmp_path, keys)
    true_ms, volts, amps = truth.worst_ms(result.controller)
    assert amps == pytest.approx(truth.edge(volts), rel=0.01)
    assert result.design.sheet.worst_point == pytest.approx((volts, amps), rel=0.15)
    assert true_ms < 1.6


def test_the_corners_hold_over_the_range_too(tmp_path):
    keys = sheet()
    result = designed(tmp_path, keys, ms_corners=1.65)
    ends = [(henries, farads) for henries in (0.8, 1.2) for farads in (0.8, 1.2)]
    true_ms = max(Truth(keys, *each).worst_ms(result.controller)[0] for each in ends)
    assert true_ms < 1.65 * 1.03
    assert result.robustness.ms_corners == pytest.approx(true_ms, rel=0.05)


def test_the_range_binds_under_the_other_objectives_too(tmp_path):
    result = designed(tmp_path, sheet(), objective="tracking")
    assert Truth(sheet()).worst_ms(result.controller)[0] < 1.6


def test_a_range_that_needs_more_duty_than_is_allowed_is_refused(tmp_path):
    with pytest.raises(station.DesignError, match=r"With 4 V in and 2 A out.*duty") as caught:
        designed(tmp_path, sheet(requirements={"input_voltage": [4, 16]}))
    assert caught.value.kind == "out-of-range"


def test_a_load_too_light_for_the_least_duty_is_not_signed_off(tmp_path):
    keys = sheet(limits={"duty": [0.15, 0.8]}, requirements={"output_current": [0.02, 2]})
    result = designed(tmp_path, keys)
    lightest = promise(result, "lightest-load")
    assert lightest["met"] is False
    assert Truth(keys).plant(16, lightest["value"]).duty == pytest.approx(0.15, rel=0.1)
    assert any("must skip pulses" in each for each in result.warnings)


def test_a_stage_that_oscillates_by_itself_at_a_low_line_is_refused(tmp_path):
    keys = sheet(
        converter={"control": "peak-current", "command_full_scale": 10},
        limits={"duty": None, "command": [0.01, 0.9]},
        circuit={"slope_compensation": 0.35, "input_voltage": 15},
        simulation={"slope_compensation": 0.35, "input_voltage": 15},
    )
    assert Truth(keys).plant(9, 2).poles.real.min() < -1
    with pytest.raises(station.DesignError, match="slope compensation") as caught:
        designed(tmp_path, keys)
    assert caught.value.kind == "undamped-corner"


@pytest.mark.parametrize("seed", [214, 220, 237])
def test_a_whole_run_on_a_random_bench_keeps_its_promises(tmp_path, seed):
    keys = random_sheet(seed)
    keys["experiment"]["worst_point"] = False
    outcome = judge(keys, tmp_path, with_extremes=False)
    assert (outcome.refusal, outcome.points) == ("", 1)
    assert 0.8 < outcome.ms < 1
    assert outcome.dip_missed < 1
    assert (outcome.dip, outcome.predicted_ms) == pytest.approx((1, 1), abs=0.1)
