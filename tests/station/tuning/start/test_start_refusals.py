"""A start that cannot succeed ends with its cause, and does not press on."""

import itertools
from dataclasses import replace

import pytest

import station
from drivers.mcu import SerialConverter
from judges.benches import edit_bench, live
from judges.current_mode_benches import plain_bench
from station.bench.schema import Bench
from station.tuning.rig.rigs import Rig
from station.tuning.start import closed_start
from tests.station.tuning.start.test_first_start import watched


@pytest.fixture
def peak_current(tmp_path):
    """A blank Buck for 12 V."""
    with live(Bench.model_validate(plain_bench("buck", "load")), tmp_path) as (bench, _):
        yield bench


def reporting(monkeypatch, owner, method, change):
    """Each status that the method gives has the fields of `change(status)`."""
    real, seen = getattr(owner, method), []

    def changed(*arguments):
        status = real(*arguments)
        seen.append(status)
        return replace(status, **change(status))

    monkeypatch.setattr(owner, method, changed)
    return seen


def refusal(bench):
    edit_bench(bench, experiment={"capture": "mcu"})
    with pytest.raises(station.DeviceError) as raised:
        station.capture(bench)
    return raised.value.kind


def test_a_ramp_does_not_start_without_an_input(blank, monkeypatch):
    reporting(monkeypatch, SerialConverter, "status", lambda _: {"input_low": True})
    holds = watched(monkeypatch, "hold_duty")
    assert (refusal(blank[0]), holds) == ("input-low", [])


def test_a_ramp_does_not_go_on_from_an_output_that_wanders(blank, monkeypatch):
    volts = itertools.cycle([12, 13])
    reporting(monkeypatch, SerialConverter, "wait", lambda _: {"output": next(volts)})
    assert refusal(blank[0]) == "not-settling"
    assert blank[1].truth().duty_max < 0.06


@pytest.mark.parametrize(
    ("fields", "kind"),
    [
        pytest.param({"duty": 1.0}, "setpoint-unreachable", id="at the highest command"),
        pytest.param({"duty": 0.0, "output": 12.7}, "runaway", id="at the lowest command"),
    ],
)
def test_a_rise_that_goes_wrong_ends_at_once(peak_current, monkeypatch, fields, kind):
    steps = reporting(monkeypatch, Rig, "wait_until_steady", lambda _: fields)
    assert (refusal(peak_current), len(steps)) == (kind, 1)


def test_a_rise_does_not_start_under_an_output_above_the_setpoint(peak_current, monkeypatch):
    looks = itertools.count()
    high = {"output": 12.7, "slewing": True, "waiting": True}
    reporting(monkeypatch, SerialConverter, "wait", lambda _: {} if next(looks) else high)
    assert refusal(peak_current) == "runaway"


def test_a_rise_that_never_arrives_is_refused(peak_current, monkeypatch):
    monkeypatch.setattr(closed_start, "MOST_STEPS", 60)
    reporting(monkeypatch, Rig, "wait_until_steady", lambda x: {"output": min(x.output, 11.8)})
    assert refusal(peak_current) == "not-settling"
