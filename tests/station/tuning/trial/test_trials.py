"""What must hold before gains run, while they run, and before they are stored."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import station
from drivers.mcu import ProbeLoop, SerialConverter
from firmware_iface.values import Gains
from judges.benches import edit_bench, live, sampled_ms, sampled_plant
from judges.current_mode_benches import bundled
from judges.plants import CONVERTERS
from judges.true_cascade import true_cascade_ms
from station.bench.schema import Bench
from station.engine.structures.controller import Controller
from station.tuning import run
from station.tuning.measure import recording
from station.tuning.rig.rigs import borrowed
from station.tuning.trial.loop_measurement import measure_loop

BOOST = CONVERTERS["boost-12v"]
SLOW = Controller("pid", 0.003, 0.001, 0.2)


def watched(monkeypatch, driver):
    """The gains of every trial from now on."""
    tried, try_gains = [], driver.try_gains

    def noting(self, gains, *others):
        tried.append(gains)
        try_gains(self, gains, *others)

    monkeypatch.setattr(driver, "try_gains", noting)
    return tried


@pytest.mark.parametrize("command", ["tune", "flash"])
def test_gains_are_judged_as_the_board_rounds_them(blank, monkeypatch, command):
    def coarsely(_, gains):
        return replace(gains, kd=np.ceil(gains.kd / 0.8) * 0.8)

    assert sampled_ms(BOOST, SLOW) < 1.6 < sampled_ms(BOOST, replace(SLOW, kd=0.8))
    monkeypatch.setattr(SerialConverter, "rounded", coarsely)
    tried, given = watched(monkeypatch, SerialConverter), [SLOW] * (command == "flash")
    with pytest.raises(station.DesignError) as refusal:
        getattr(station, command)(blank[0], *given, commit=True)
    assert (refusal.value.kind, tried) == ("ms-above-limit", [])


def test_a_current_loop_that_would_upset_its_voltage_loop_is_never_tried(tmp_path, monkeypatch):
    """The voltage loop is fast, and calm only because its current loop is so weak."""
    keys = bundled("sim-cascade") | {"experiment": {"capture": "mcu"}}
    keys["simulation"] |= {"own_inner": [0.01, 5e-5], "own_num": [3.005, -3]}
    outer, usual_inner = Controller("pi", 3, 0.005), Controller("pi", 0.13, 0.01)
    assert true_cascade_ms(keys, usual_inner, outer)[1] > 2.5
    tried = watched(monkeypatch, ProbeLoop)
    with (
        live(Bench.model_validate(keys), tmp_path) as (bench, _),
        pytest.raises(station.DeviceError, match="--loop vout") as refusal,
    ):
        station.tune(bench, commit=True)
    assert (refusal.value.kind, tried) == ("outer-loop-unsafe", [])


def test_a_closed_loop_experiment_on_a_blank_board_has_a_loop_gain_below_one(blank, monkeypatch):
    edit_bench(blank[0], experiment={"loop": "closed", "capture": "mcu"})
    tried = watched(monkeypatch, SerialConverter)
    station.capture(blank[0])
    (gains,) = tried
    peak = np.abs(sampled_plant(BOOST)(np.exp(1j * np.geomspace(1e-3, np.pi, 2000)))).max()
    assert (gains.ki, gains.kd) == (0, 0)
    assert 0.3 < gains.kp * peak < 0.55


@pytest.mark.parametrize("kind", ["saturated", "no-sequence"])
def test_nothing_is_made_of_spoilt_samples(blank, monkeypatch, kind):
    record = SerialConverter.record

    def spoilt(*arguments, **keywords):
        samples = record(*arguments, **keywords)
        if kind == "saturated":
            return replace(samples, saturated=True)
        return replace(samples, u=np.roll(samples.u, 1))

    monkeypatch.setattr(SerialConverter, "record", spoilt)
    with pytest.raises(station.DeviceError) as refusal:
        station.capture(blank[0])
    assert refusal.value.kind == kind


def test_samples_that_are_not_the_oscilloscopes_give_no_record(blank, monkeypatch):
    """The two agree on the mean, but the MCU sees only 70% of each change."""
    record = SerialConverter.record

    def muffled(*arguments, **keywords):
        samples = record(*arguments, **keywords)
        return replace(samples, y=23.6 + 0.7 * (samples.y - 23.6))

    monkeypatch.setattr(SerialConverter, "record", muffled)
    with pytest.raises(station.DeviceError) as refusal:
        station.capture(blank[0])
    assert refusal.value.kind == "calibration"


def test_the_mcus_capture_is_saved_before_it_is_used(blank, monkeypatch):
    def crash(*_):
        raise MemoryError

    edit_bench(blank[0], experiment={"capture": "mcu"})
    monkeypatch.setattr(recording, "identified", crash)
    with pytest.raises(MemoryError):
        station.tune(blank[0], out="run")
    (capture,) = Path("run").glob("captures/*mcu*.npz")
    with np.load(capture) as arrays:
        assert arrays["y"].mean() == pytest.approx(23.6, rel=0.01)


def test_a_duty_at_its_limit_gets_no_test_signal(blank):
    edit_bench(blank[0], limits={"duty": [0.05, 0.503]})
    with pytest.raises(station.DeviceError, match="too near its limits") as refusal:
        station.capture(blank[0])
    assert refusal.value.kind == "no-headroom"


def test_an_error_ends_the_loan_at_once(regulating):
    def fail_on_trial(converter):
        with borrowed(converter, None):
            converter.try_gains(Gains(0.002, 0.0005, 0.1), 23.6, 2)
            assert converter.status().trial
            raise KeyboardInterrupt

    with SerialConverter(regulating[1].port) as converter:
        with pytest.raises(KeyboardInterrupt):
            fail_on_trial(converter)
        assert not converter.status().trial


def creeping(simulator, start, end):
    """A decision to commit, during which the reading briefly rises from `start` to `end` volts."""

    def decide(_):
        for volts in np.linspace(start, end, 40):
            simulator.faults.freeze_adc(volts)
            simulator.run_for(3e-5)
        simulator.faults.mend_adc()
        return True

    return decide


def test_the_guards_band_stays_below_the_trip_level(blank):
    bench, simulator = blank
    edit_bench(bench, limits={"output_voltage": 25.5}, experiment={"capture": "mcu"})
    with pytest.raises(station.DeviceError) as refusal:
        station.flash(bench, (0.0, 2e-5, 0.0), commit=creeping(simulator, 23.6, 25.45))
    assert refusal.value.kind == "trial-failed"


def test_the_benchs_voltage_limit_guards_a_loop_of_the_users_own(tmp_path):
    with live(Bench.model_validate(bundled("sim-own-firmware")), tmp_path) as (bench, simulator):
        edit_bench(bench, limits={"output_voltage": 3.6})
        with pytest.raises(station.DeviceError) as refusal:
            station.flash(bench, (0.0, 1e-4, 0.0), commit=creeping(simulator, 3.3, 3.59))
        assert (refusal.value.kind, station.status(bench).stored) == ("trial-failed", None)


def test_gains_that_failed_do_not_run_during_the_next_design(blank, monkeypatch):
    converters, on_trial = [], []

    def too_high_at_first(rig, *arguments):
        measured = measure_loop(rig, *arguments)
        if not converters:
            vars(measured.point).update(ms=1.75)
        converters.append(rig.converter)
        return replace(measured, is_as_predicted=True)

    def look(step, _done=None):
        if step == "Designing" and converters:
            on_trial.append(converters[0].status().trial)

    monkeypatch.setattr(run, "measure_loop", too_high_at_first)
    station.tune(blank[0], controller="pi", progress=look)
    assert on_trial == [False]


def test_a_divider_that_drifts_during_the_run_stops_the_commit(blank):
    bench, simulator = blank

    def drifting(_):
        for factor in np.linspace(1, 0.92, 20):
            simulator.faults.scale_divider(factor)
            simulator.run_for(0.002)
        return True

    with pytest.raises(station.DeviceError) as refusal:
        station.flash(bench, SLOW, commit=drifting)
    assert (refusal.value.kind, station.status(bench).stored) == ("wrong-divider", None)


def test_the_test_signal_moves_the_output_by_about_two_percent_at_most(blank):
    record = station.capture(blank[0])
    assert 0.005 < np.abs(record.y / record.y.mean() - 1).max() < 0.025
