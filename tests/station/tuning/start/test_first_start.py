"""The first start is gentle, and stops at the first sign that something is wrong."""

from dataclasses import replace

import numpy as np
import pytest

import station
from drivers.mcu import SerialConverter
from judges.benches import edit_bench, live, live_bench
from judges.current_mode_benches import plain_bench
from judges.plants import CONVERTERS, Converter
from station.bench.schema import Bench
from station.tuning.measure.subharmonics import require_even_pulses, require_steady_output

BOOST = CONVERTERS["boost-12v"]
ON_MCU = {"experiment": {"capture": "mcu"}}


def watched(monkeypatch, method, action=lambda *_: None):
    """The arguments of each call from now on. `action` gets them first."""
    calls, real = [], getattr(SerialConverter, method)

    def noting(converter, *arguments):
        calls.append(arguments)
        action(*arguments)
        return real(converter, *arguments)

    monkeypatch.setattr(SerialConverter, method, noting)
    return calls


def refusal(bench):
    with pytest.raises(station.DeviceError) as raised:
        station.capture(bench)
    return raised.value.kind


def test_the_first_ramp_rises_from_the_least_duty_in_small_steps(blank, monkeypatch):
    holds = watched(monkeypatch, "hold_duty")
    station.capture(blank[0])
    duties = [duty for duty, _ in holds]
    assert (duties[0], duties[-1]) == pytest.approx((0.05, 0.5), abs=0.005)
    assert np.diff(duties).max() <= 0.02 + 1e-9


def test_a_ramp_stops_at_an_output_that_has_leapt_past_the_setpoint(blank, monkeypatch):
    bench, simulator = blank
    edit_bench(bench, **ON_MCU)

    def raise_the_supply(duty, _):
        for volts in np.linspace(12, 15, 30) if duty > 0.44 else ():
            simulator.faults.step_supply(volts)
            simulator.run_for(0.002)

    holds = watched(monkeypatch, "hold_duty", raise_the_supply)
    assert refusal(bench) == "runaway"
    assert sum(duty > 0.44 for duty, _ in holds) == 1


def test_a_ramp_stops_where_the_output_does_not_follow(blank):
    """Before the firmware's own trip, which takes an eighth of the duty."""
    bench, simulator = blank
    edit_bench(bench, **ON_MCU)
    simulator.faults.step_supply(1)
    simulator.run_for(0.1)
    assert refusal(bench) == "no-response"
    assert simulator.truth().duty_max < 0.175


def test_a_boost_into_a_battery_gets_no_test_signal(tmp_path, monkeypatch):
    battery = {"synchronous": True, "battery_voltage": 23.5, "battery_resistance": 0.02}
    signals = watched(monkeypatch, "inject")
    with live_bench(tmp_path, BOOST, simulation=battery, **ON_MCU) as (bench, _):
        assert (refusal(bench), signals) == ("output-held", [])


def test_peak_current_mode_rises_in_small_steps(tmp_path, monkeypatch):
    trials = watched(monkeypatch, "try_gains")
    with live(Bench.model_validate(plain_bench("buck", "load")), tmp_path) as (bench, _):
        station.capture(bench)
    aims = np.array([setpoint for _, setpoint, *_ in trials]) / 12
    assert aims[0] < 0.2
    assert aims[-1] == 1
    assert np.diff(aims).max() < 0.045


def test_a_wrong_divider_ends_the_rise_in_peak_current_mode_early(tmp_path):
    keys = plain_bench("buck", "load") | {"experiment": {"capture": "scope"}}
    with live(Bench.model_validate(keys), tmp_path) as (bench, simulator):
        simulator.faults.scale_divider(0.7)
        assert refusal(bench) == "wrong-divider"
        assert simulator.truth().output_max < 6


def test_an_output_that_alternates_is_refused():
    noise = np.random.default_rng(0).normal(12, 0.005, 256)
    require_steady_output(noise)
    with pytest.raises(station.DeviceError) as raised:
        require_steady_output(noise + 0.02 * (-1) ** np.arange(256))
    assert raised.value.kind == "subharmonic"


def test_pulses_that_alternate_are_refused():
    require_even_pulses(0.6 + 0.01 * (-1) ** np.arange(60))
    with pytest.raises(station.DeviceError) as raised:
        require_even_pulses(0.6 + 0.04 * (-1) ** np.arange(60))
    assert raised.value.kind == "subharmonic"


def test_firmware_that_would_start_at_the_least_duty_never_meets_a_charged_output(
    tmp_path, monkeypatch
):
    """As the library of release 0.1 would. The output falls a little, and rests on a battery."""
    as_status = SerialConverter._as_status
    monkeypatch.setattr(
        SerialConverter, "_as_status", lambda *x: replace(as_status(*x), minds_charge=False)
    )
    battery = {"battery_voltage": 6, "battery_resistance": 1, "initial_output_voltage": 9}
    parts, holds = {"synchronous": True, **battery}, watched(monkeypatch, "hold_duty")
    buck = Converter("buck", 24, 0.5, 100e-6, 0.05, 0.2, 600, 100e3)
    with live_bench(tmp_path, buck, simulation=parts, **ON_MCU) as (bench, _):
        assert (refusal(bench), holds) == ("output-held", [])


def test_check_finds_a_board_whose_loan_outlasts_silence(regulating, monkeypatch):
    monkeypatch.setattr(SerialConverter, "fall_silent", lambda *_: None)
    with pytest.raises(station.DeviceError) as raised:
        station.check(regulating[0])
    assert raised.value.kind == "no-watchdog"
