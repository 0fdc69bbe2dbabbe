"""Dips and recoveries on the switched twin, against the hand model's."""

import re

import pytest

import station
from judges.hand_model import Truth
from judges.sheet_benches import random_sheet
from judges.sheet_campaign import judge
from tests.sheets import designed, promise, sheet, swept, written

SLOW = 0.01, 0.00002, 0.3


def assessed(folder, keys, gains):
    return station.assess(swept(keys), compensator=gains, bench=written(folder, keys))


def test_the_dip_and_the_recovery_are_the_true_ones(tmp_path):
    keys = sheet(requirements={"dip": "3%", "recovery": "1 ms", "band": "0.5%"})
    result = designed(tmp_path, keys)
    steps = Truth(keys).steps(result.controller).values()
    assert result.performance.dip == pytest.approx(max(x.dip for x in steps), rel=0.05)
    dip, recovery = promise(result, "dip"), promise(result, "recovery")
    assert (dip["limit"], dip["met"]) == (pytest.approx(0.72), True)
    assert recovery["value"] == pytest.approx(max(x.recovery(0.12) for x in steps), rel=0.15)


def test_a_step_that_saturates_the_duty_dips_further(tmp_path):
    step = {"load_step": [0.5, 2]}
    free, tight = sheet(requirements=step), sheet(requirements=step, limits={"duty": [0.02, 0.66]})
    gains = designed(tmp_path, free).controller
    dips = [assessed(tmp_path, each, gains).performance.dip for each in (free, tight)]
    assert dips[1] > 1.15 * dips[0]
    assert dips[1] == pytest.approx(Truth(tight).worst_step(gains).dip, rel=0.07)


def test_the_release_of_the_load_counts(tmp_path):
    keys = sheet(requirements={"load_step": [0.1, 2]})
    result = assessed(tmp_path, keys, SLOW)
    steps = Truth(keys).steps(result.controller)
    (volts, before, after), worst = max(steps.items(), key=lambda each: each[1].dip)
    assert f"from {before:g} to {after:g} A at {volts:g} V" in promise(result, "dip")["where"]
    assert result.performance.dip == pytest.approx(worst.dip, rel=0.07)


def test_a_line_step_is_held_to_the_dip(tmp_path):
    keys = sheet(requirements={"line_step": [10, 14], "dip": "1 V"})
    result = assessed(tmp_path, keys, designed(tmp_path, sheet()).controller)
    ways = (10, 14), (14, 10)
    true = max(Truth(keys).line_step(result.controller, 2, *x, slew=8e4).dip for x in ways)
    assert promise(result, "line-dip")["value"] == pytest.approx(true, rel=0.07)
    assert (promise(result, "dip")["met"], promise(result, "line-dip")["met"]) == (True, False)
    assert "line step" in result.breach.message


def test_a_limit_on_the_dip_moves_the_gains(tmp_path):
    most, slow = 0.6, {"crossover": 1500}
    assert designed(tmp_path, sheet(), **slow).performance.dip > 1.3 * most
    keys = sheet(requirements={"dip": most})
    result = designed(tmp_path, keys, **slow)
    assert result.robustness.limited_by == "requirements"
    assert Truth(keys).worst_step(result.controller).dip < most
    assert Truth(keys).worst_ms(result.controller)[0] < 1.6


@pytest.mark.parametrize("wanted", [{"dip": "1%"}, {"recovery": "40 us", "band": "1%"}])
def test_given_gains_that_miss_a_limit_in_volts_are_a_breach(tmp_path, wanted):
    gains = designed(tmp_path, sheet()).controller
    assert assessed(tmp_path, sheet(), gains).breach is None
    assert assessed(tmp_path, sheet(requirements=wanted), gains).breach.kind == "requirement-missed"


def test_a_limit_must_hold_with_the_twins_doubt(tmp_path):
    found = designed(tmp_path, sheet())
    dip = promise(found, "dip")
    keys = sheet(requirements={"dip": (dip["value"] + dip["bound"]) / 2})
    assert "with the twin's doubt" in assessed(tmp_path, keys, found.controller).breach.message


def test_a_dip_that_no_gains_meet_is_refused_with_the_capacitance_that_would(tmp_path):
    with pytest.raises(station.DesignError) as caught:
        designed(tmp_path, sheet(requirements={"dip": "1%"}))
    assert caught.value.kind == "requirement-missed"
    factor = float(re.search(r"1% needs about (\d+) µF", str(caught.value))[1]) / 150
    assert 1.3 < factor < 4
    keys = sheet(requirements={"dip": "1%"})
    for parts in keys["circuit"], keys["simulation"]:
        parts["capacitance"] *= factor
        parts["capacitor_resistance"] /= factor
    assert Truth(keys).worst_step(designed(tmp_path, keys).controller).dip < 0.24


def test_an_overshoot_at_start_up_is_cured_by_a_slower_start(tmp_path):
    gains, wanted = designed(tmp_path, sheet()).controller, {"overshoot": "2%"}
    fast, slow = (
        assessed(tmp_path, sheet(requirements=wanted, circuit={"soft_start": seconds}), gains)
        for seconds in (0.05, 0.4)
    )
    assert "start-up" in fast.breach.message
    assert slow.breach is None


def test_a_step_that_would_trip_the_converter_is_a_breach(tmp_path):
    gains = designed(tmp_path, sheet()).controller
    keys = sheet(limits={"output_voltage": 24.5}, requirements={"load_step": [0.1, 2]})
    assert max(x.mean.max() - x.before for x in Truth(keys).steps(gains).values()) > 0.5
    assert "above its trip" in assessed(tmp_path, keys, gains).breach.message


def test_the_bound_covers_parts_that_are_all_off_the_same_way(tmp_path):
    """The true inductors are low and the capacitors high, which puts the step across the edge."""
    keys = random_sheet(24062)
    keys["experiment"]["worst_point"] = False
    outcome = judge(keys, tmp_path, with_extremes=False)
    assert outcome.dip < 0.8
    assert outcome.dip_missed < 1.1
