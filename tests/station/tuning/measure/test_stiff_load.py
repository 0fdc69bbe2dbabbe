"""The test signal does not hurt a battery, and a limit that nothing enforces is named."""

from dataclasses import replace

import numpy as np
import pytest

import station
from drivers.mcu import ProbeLoop
from judges.benches import edit_bench, live, live_bench
from judges.chargers import Charger, charging, outcome, random_charger
from judges.current_mode_benches import bundled
from judges.plants import Converter
from station.bench.file import read_bench
from station.bench.schema import Bench
from station.engine.converter.load_current import Answer
from station.progress import silent
from station.tuning.captures import save_nothing
from station.tuning.excitation import UNBOUNDED, values
from station.tuning.measure import stiffness
from station.tuning.measure.ceiling import under_its_ceiling
from station.tuning.measure.experiment import run_experiment
from station.tuning.rig.connection import connect
from station.tuning.rig.rigs import borrowed
from tests.runs import command_json

STIFF, SOFT = Charger(), Charger(battery_resistance=0.05)


def assert_unharmed(charger, simulator):
    least, most = charger.battery_amps(simulator.truth())
    assert 0 < least < most < charger.limit


@pytest.mark.parametrize("command", [station.verify, station.tune, station.capture, station.check])
def test_a_stiff_battery_is_refused_unharmed_with_what_would_make_it_safe(tmp_path, command):
    with charging(STIFF, tmp_path) as (bench, simulator):
        with pytest.raises(station.DeviceError, match="in place of the battery") as refusal:
            command(bench)
        assert_unharmed(STIFF, simulator)
    assert refusal.value.kind == "stiff-load"


def test_a_soft_battery_is_tuned_with_a_small_signal(tmp_path):
    with charging(SOFT, tmp_path) as (bench, simulator):
        result = station.tune(bench, commit=True, controller="pi")
        assert station.verify(bench).passed
        assert_unharmed(SOFT, simulator)
    assert result.committed
    for words in "as if a battery held it", "Nothing here enforces [limits] current":
        assert any(words in text for text in result.warnings)


@pytest.mark.parametrize(("resistance", "limit"), [(0.01, 6), (0.3, 3.9)])
def test_a_current_that_the_board_reports_bounds_the_signal(tmp_path, resistance, limit):
    """The stiff battery would be refused without it, and the soft one would meet the guard."""
    charger = replace(STIFF, battery_resistance=resistance, limit=limit, reports_current=True)
    with charging(charger, tmp_path) as (bench, simulator):
        measured = station.verify(bench)
        assert_unharmed(charger, simulator)
    assert measured.passed
    assert [text[:19] for text in measured.warnings] == ["To keep the current"]


@pytest.mark.parametrize("seed", [3, 4, 16])
def test_random_chargers_are_not_harmed(tmp_path, seed):
    found = outcome(random_charger(seed), "verify", tmp_path)
    assert not found.is_harmed
    assert found.ending == "passed" or not found.is_soft


def test_the_librarys_loop_does_not_hurt_a_battery_either(tmp_path):
    keys = SOFT.keys()
    keys["simulation"] = {k: v for k, v in keys["simulation"].items() if "own" not in k}
    keys["simulation"] |= {"firmware": "library", "factory_gains": list(SOFT.own_pi())}
    with live(Bench.model_validate(keys), tmp_path) as (bench, simulator):
        simulator.run_for(60.0)
        simulator.truth()
        assert station.verify(bench).passed
        assert_unharmed(SOFT, simulator)


def test_an_amplitude_that_the_battery_would_not_bear_is_refused(tmp_path):
    with charging(SOFT, tmp_path, experiment={"amplitude": 0.02}) as (bench, simulator):
        with pytest.raises(station.DeviceError, match=r"amplitude = 0\.02") as refusal:
            station.capture(bench)
        assert_unharmed(SOFT, simulator)
    assert refusal.value.kind == "stiff-load"


def test_gains_that_would_chase_noise_into_the_battery_are_not_tried(tmp_path):
    noisy = replace(SOFT, battery_resistance=0.03, adc_noise=3)
    with charging(noisy, tmp_path) as (bench, simulator):
        with pytest.raises(station.DeviceError, match="a change to these gains"):
            station.flash(bench, (0.2, 0.01, 0), ms=2)
        assert_unharmed(noisy, simulator)


def ceiling(bench):
    with (
        connect(read_bench(bench), silent, None, instruments=False) as rig,
        borrowed(rig.converter, None),
    ):
        return under_its_ceiling(rig, rig.converter.status(), rig.input_voltage).ceiling


def test_discontinuous_conduction_is_told_from_a_battery_or_ruled_out(tmp_path):
    stage = Converter("buck", 12, 0.7, 22e-6, 0.04, 100e-6, 150, 100e3)
    own = {"firmware": "own", "own_num": [0.3003, -0.3], "own_den": [1, -1]}
    with live_bench(tmp_path, stage, simulation=own, experiment={"capture": "mcu"}) as (bench, sim):
        sim.run_for(2.0)
        assert ceiling(bench) == UNBOUNDED
        edit_bench(bench, supply=None)
        assert ceiling(bench).output < 0.002 * stage.output_voltage
        edit_bench(bench, experiment={"stiff_load": False})
        assert ceiling(bench) == UNBOUNDED


def test_a_resistor_gets_the_whole_signal():
    assert ceiling("sim-own-firmware") == UNBOUNDED


def test_a_limit_that_nothing_enforces_is_named_before_any_signal(tmp_path):
    said = []
    with charging(SOFT, tmp_path) as (bench, _):
        measured = station.verify(
            bench, progress=lambda text, *_: said.append(text), trace=said.append
        )
    first_signal = next(n for n, text in enumerate(said) if text.startswith("> INJECT"))
    named = "Nothing here enforces [limits] current = 6 A"
    assert any(text.startswith(named) for text in said[:first_signal])
    assert any(text.startswith(named) for text in measured.warnings)


def test_verify_holds_the_library_to_the_bench_files_current(regulating):
    bench, _ = regulating
    edit_bench(bench, limits={"current": 1})
    with pytest.raises(station.DeviceError) as failure:
        station.verify(bench)
    assert failure.value.kind == "over-current"


@pytest.mark.parametrize("loop", ["current", "vout"])
def test_a_cascade_keeps_below_a_limit_that_is_near(tmp_path, monkeypatch, loop):
    """The probe's guard holds the current itself. This watches the command for it too."""
    commands, record = [], ProbeLoop.record

    def noting(self, *arguments, **keywords):
        samples = record(self, *arguments, **keywords)
        commands.extend(samples.u[np.isfinite(samples.u)])
        return samples

    monkeypatch.setattr(ProbeLoop, "record", noting)
    with live(Bench.model_validate(bundled("sim-cascade")), tmp_path) as (bench, _):
        mean = station.status(bench, loop="current").output
        edit_bench(bench, limits={"current": 1.02 * mean})
        assert station.verify(bench, loop=loop).passed
    assert loop == "current" or mean < max(commands) < 1.02 * mean


def test_a_current_loops_first_signal_is_a_small_share_of_its_ripple(tmp_path, monkeypatch):
    """At a quarter of the switching rate, where each step of the sequence lasts four periods."""
    keys = bundled("sim-cascade")
    keys["simulation"] |= {"control_divider": 4}

    def stop(_, injection):
        raise InterruptedError(injection)

    monkeypatch.setattr(ProbeLoop, "inject", stop)
    with (
        live(Bench.model_validate(keys), tmp_path) as (bench, _),
        pytest.raises(InterruptedError) as stopped,
    ):
        station.verify(bench, loop="current")
    duty_steps = np.cumsum(values(stopped.value.args[0]))
    assert 4 * np.ptp(duty_steps) / (0.5 * (1 - 0.5)) < 0.5


def test_a_reported_current_is_not_reversed_under_a_limit_that_is_far(tmp_path):
    charger = replace(STIFF, battery_resistance=0.01, limit=40, reports_current=True)
    with charging(charger, tmp_path) as (bench, simulator):
        station.verify(bench)
        assert_unharmed(charger, simulator)


def test_a_longer_experiment_keeps_the_ceiling(tmp_path):
    with (
        charging(SOFT, tmp_path) as (bench, simulator),
        connect(read_bench(bench), silent, None, instruments=False) as rig,
        borrowed(rig.converter, rig.limits),
    ):
        run_experiment(rig, None, save_nothing, 2, run_experiment(rig, None, save_nothing))
        assert_unharmed(SOFT, simulator)


def test_no_signal_is_above_the_ceilings_amplitude(tmp_path, monkeypatch):
    """The output's ceiling would let one through whose effect is lost in the sensor's noise."""
    played, inject = [], ProbeLoop.inject

    def noting(loop, injection):
        played.append(injection.amplitude if injection else 0)
        return inject(loop, injection)

    with charging(SOFT, tmp_path) as (bench, _):
        most = ceiling(bench).amplitude
        assert most < 0.01
        monkeypatch.setattr(
            "station.tuning.verify.under_its_ceiling",
            lambda rig, *_: replace(rig, ceiling=replace(UNBOUNDED, amplitude=most)),
        )
        monkeypatch.setattr(ProbeLoop, "inject", noting)
        station.verify(bench)
    assert max(played) == pytest.approx(most)


def test_an_answer_that_never_shows_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(stiffness, "answer_of", lambda *_: Answer(0, 0.02, False, False))
    with (
        charging(SOFT, tmp_path) as (bench, _),
        pytest.raises(station.DeviceError, match="does not show a signal"),
    ):
        ceiling(bench)


def test_a_design_leaves_no_noise_in_the_duty_when_it_is_withdrawn(tmp_path):
    """The slow loop that takes over would hold a noisy PID's last duty, and drain the battery."""
    charger = random_charger(1103)
    with charging(charger, tmp_path) as (bench, simulator):
        simulator.run_for(0.5)
        result = station.tune(bench)
        simulator.run_for(0.1)
        assert_unharmed(charger, simulator)
        assert any("These gains are held back" in text for text in result.warnings)
        with pytest.raises(station.DeviceError, match="a change to these gains"):
            station.flash(bench, (0.02, 0.0005, 0.2), ms=2)


def test_check_names_a_limit_that_nothing_enforces(tmp_path, capsys):
    with charging(SOFT, tmp_path) as (bench, _):
        checks = command_json(capsys, "check", bench)[1]["checks"]
    assert "Nothing here enforces" in checks["limits"]
