"""Loops that command a frequency or a phase, through the probe."""

import re
import tomllib
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import station
from drivers.converter import Samples
from drivers.mcu import ProbeLoop
from firmware_iface.values import Injection, Polynomials
from judges.benches import edit_bench, live
from judges.true_response import OMEGA, RunningStage
from station.bench.file import bench_text, find_bench, read_bench
from station.bench.schema import Bench
from station.engine.converter.load_current import harmless_swing
from station.engine.identification import identify
from station.engine.identification.sensitivity import MeasuredSensitivity
from station.engine.specification import Specification
from station.engine.structures.controller import Controller
from station.engine.structures.direct_form import DirectForm
from station.progress import silent
from station.tuning.captures import save_nothing
from station.tuning.measure import experiment
from station.tuning.measure.beats import beat_warnings
from station.tuning.measure.ceiling import under_its_ceiling
from station.tuning.measure.deciding import Plan
from station.tuning.measure.records import identified
from station.tuning.measure.stiffness import naming_a_stiff_load, stiffness_warnings
from station.tuning.rig.connection import connect
from station.tuning.rig.rigs import borrowed
from station.tuning.trial import loop_measurement
from station.tuning.trial.harmless_noise import require_harmless_noise
from tests.runs import command_json, modulated_record

BATTERY_OHMS = 0.01
FULL_BRIDGE = {
    "converter": {"topology": "full-bridge"},
    "limits": {"command": ["0 deg", "171°"]},
    "simulation": {"turns_ratio": 6, "inductance": 25e-6, "inductor_resistance": 0.02}
    | {"leakage_inductance": 4e-6, "own_num": [0.52, -0.5]},
}


def described(name, **sections):
    """A bundled bench, with these keys added. None removes a key."""
    keys = tomllib.loads(find_bench(name).read_text("utf-8"))
    keys["simulation"]["buffer_samples"] = 2048  # fewer windows take less simulated time
    for section, added in sections.items():
        keys[section] = {k: v for k, v in (keys.get(section, {}) | added).items() if v is not None}
    return Bench.model_validate(keys)


def battery(volts):
    """It takes 10 A at the setpoint."""
    emf = volts - 10 * BATTERY_OHMS
    return {"load": 1e4, "battery_voltage": emf, "battery_resistance": BATTERY_OHMS}


@contextmanager
def on_loan(bench):
    with connect(read_bench(bench), silent, None) as rig, borrowed(rig.converter, rig.limits):
        status = rig.wait_until_steady()
        yield under_its_ceiling(rig, status, lambda: None), status


@pytest.fixture(scope="module")
def running_llc(tmp_path_factory):
    with live(described("sim-llc"), tmp_path_factory.mktemp("llc")) as (bench, _):
        yield bench.read_text("utf-8")


@pytest.fixture
def llc(running_llc, tmp_path):
    (tmp_path / "llc.toml").write_text(running_llc, "utf-8")
    return tmp_path / "llc.toml"


def test_a_dual_active_bridge_is_tuned_in_degrees(tmp_path, capsys):
    with live(described("sim-dab", simulation={"fixed_point": True}), tmp_path) as (path, _):
        result = station.tune(path, commit=True, out=tmp_path / "run")
        _, now = command_json(capsys, "status", path)
        assert station.rollback(path).own
    assert result.committed
    assert result.before.integral_gain == pytest.approx(0.015, rel=0.1)
    assert result.verification.ms == pytest.approx(result.robustness.ms, rel=0.05)
    assert (now["duty"], now["command"]) == (None, pytest.approx(29, rel=0.02))
    page = (tmp_path / "run/report.html").read_text("utf-8")
    words = re.sub(r"<script>.*?</script>", "", page, flags=re.DOTALL) + result.summary()
    assert not re.findall(r".{0,40}(?<!--)\bduty\b.{0,40}", words, re.IGNORECASE)
    assert re.search(r"highest phase shift\W+\w+\W+\w+\W80 deg", words, re.IGNORECASE)
    assert command_json(capsys, "export", tmp_path / "run", "--format", "cmsis-q31")[0] == 0


def test_an_llcs_record_is_in_hertz_and_has_its_real_frequency(llc):
    edit_bench(llc, experiment={"prbs_bits": 8, "periods": 1})
    record = station.capture(llc)
    assert (record.u_unit, record.sample_time) == ("Hz", pytest.approx(20e-6))
    assert record.switching_frequency == pytest.approx(108e3, rel=0.01)
    assert DirectForm.of(*record.running).integral_gain == pytest.approx(-60, rel=0.1)
    # The first harmonic gives -2/5 of the output for each share of the resonance, at 104 kHz.
    assert identify(record).dc_gain == pytest.approx(-0.4 * 24 / 104e3, rel=0.3)


@pytest.mark.parametrize("fixed_point", [False, True])
@pytest.mark.parametrize(("unit", "ki", "command"), [("kHz", -0.06, 108), ("s", 5e-9, 1 / 108e3)])
def test_the_simulated_firmware_starts_in_each_unit(unit, ki, command, fixed_point, tmp_path):
    parts = {"own_unit": unit, "own_num": [ki, 0], "fixed_point": fixed_point}
    sections = {"limits": {"command": ["4.5 us", "13 us"]}, "simulation": parts}
    bench = described("sim-llc", converter={"switching_frequency": None}, **sections)
    with live(bench, tmp_path) as (path, simulator):
        assert simulator.truth().output_max < 24.5
        now = station.status(path)
    assert now.units == (unit, "V")
    assert (now.output, now.duty) == pytest.approx((24, command), rel=0.01)


@pytest.mark.parametrize(
    ("sections", "kind", "words"),
    [
        ({"limits": {"command": [75, 220]}}, "bench-file", r"runs at 10\d\.\d kHz.*unit, Hz"),
        ({"limits": {"command": ["5 us", "9 us"]}}, "bench-file", "is 111.1 kHz to 200 kHz"),
        (
            {"converter": {"control": "phase"}, "limits": {"command": [0, 80]}},
            "wrong-units",
            'Set control = "frequency"',
        ),
        ({"experiment": {"amplitude": 2000}}, "stiff-load", "amplitude is 2 kHz"),
    ],
)
def test_a_bench_file_for_another_command_is_refused(llc, monkeypatch, sections, kind, words):
    edit_bench(llc, **sections)
    monkeypatch.setattr(experiment, "run_pilot", lambda *_: identify(modulated_record("Hz")))
    monkeypatch.setattr(ProbeLoop, "inject", lambda *_: pytest.fail("a signal was injected"))
    with pytest.raises(station.StationError, match=words) as refusal:
        station.capture(llc)
    assert refusal.value.kind == kind
    assert station.status(llc).mode == "closed-loop"


def test_the_library_commands_no_phase(blank):
    keys = {"converter": {"control": "phase"}, "limits": {"command": [0, 80]}}
    edit_bench(blank[0], experiment={"capture": "mcu"}, **keys)
    with pytest.raises(station.InputError, match="runs the station's library"):
        station.capture(blank[0])


def test_a_frequency_loop_that_measures_amps_is_not_excited(llc, monkeypatch):
    monkeypatch.setattr(ProbeLoop, "units", property(lambda _: ("Hz", "A"), lambda *_: None), False)
    with pytest.raises(station.InputError, match="measures a current"):
        station.capture(llc)


@pytest.mark.parametrize(
    ("name", "sections", "words"),
    [
        ("sim-llc", {"limits": {"command": None}}, "command is missing"),
        ("sim-llc", {"limits": {"command": ["90 kHz", "5 us"]}}, "same unit on both ends"),
        ("sim-llc", {"limits": {"command": ["0 deg", "80 degrees"]}}, "no switching frequency"),
        ("sim-llc", {"limits": {"command": [0, 2e5]}}, "must lie above 0"),
        ("sim-llc", {"limits": {"command": [75, 220]}}, "own_unit, which is Hz"),
        ("sim-llc", {"experiment": {"capture": "scope"}}, "an oscilloscope cannot capture"),
        ("sim-dab", {"limits": {"command": [0, 400]}}, "from -180 to 180"),
        ("sim-dab", {"converter": {"switching_frequency": None}}, "switching_frequency is missing"),
        ("sim-dab", {"simulation": {"own_unit": "s"}}, "own_unit is for"),
        (
            "sim-dab",
            {"simulation": {"firmware": None, "own_num": None, "own_den": None}},
            "library commands no phase shift",
        ),
        ("sim-peak-current", {"limits": {"command": [2, 90]}}, "must be shares"),
        ("sim-boost", {"experiment": {"amplitude": 1}}, "at most 0.2"),
    ],
)
def test_a_wrong_bench_file_says_why(name, sections, words):
    with pytest.raises(ValueError, match=words):
        described(name, **sections)


def test_a_circuit_whose_gates_follow_another_command_is_not_simulated(tmp_path):
    bench = described("sim-llc", converter={"control": "phase"}, limits={"command": [0, 80]})
    with pytest.raises(station.InputError, match="gates follow a frequency"), live(bench, tmp_path):
        pass


def test_written_limits_and_the_default_capture_survive_a_copy(tmp_path):
    limits = {"command": ["90 kHz", "0.2 MHz"]}
    bench = described("sim-llc", limits=limits, experiment={"capture": None})
    (tmp_path / "copy.toml").write_text(bench_text(bench), "utf-8")
    copy = read_bench(tmp_path / "copy.toml")
    assert (copy, copy.command_range, copy.experiment.capture) == (bench, (90e3, 200e3), "mcu")


@pytest.mark.parametrize(("hertz", "beat"), [(301e3, "1 kHz"), (249e3, "2 kHz"), (320e3, None)])
def test_a_ripple_that_beats_slowly_is_named(hertz, beat):
    found = beat_warnings(replace(modulated_record("Hz"), switching_frequency=hertz))
    assert [re.search(r"about (.*?Hz)", text)[1] for text in found] == [beat] * bool(beat)
    assert not beat_warnings(replace(modulated_record("deg"), switching_frequency=hertz))


def test_a_signal_goes_at_most_halfway_to_the_lowest_frequency(llc):
    edit_bench(llc, limits={"command": [106e3, 220e3]}, experiment={"stiff_load": False})
    with on_loan(llc) as (rig, status):
        assert rig.room(status).duty == pytest.approx((status.duty - 106e3) / 2)
        with pytest.raises(station.DeviceError, match=r"106\.3 kHz, is too near its limits"):
            rig.room(replace(status, duty=106.3e3))


@pytest.mark.parametrize(
    ("plant_sign", "ki", "kind"), [(-1, 1.0, "past-the-peak"), (1, 1.0, "opposite-gains")]
)
def test_a_plant_of_the_wrong_sign_is_refused(llc, plant_sign, ki, kind):
    made = modulated_record("Hz")
    with on_loan(llc) as (rig, _):
        rig.own.measured = Polynomials((ki, 0.0), (1.0, -1.0))
        with pytest.raises(station.DesignError) as refusal:
            identified(rig, replace(made, y=24 + plant_sign * (made.y - 24)))
    assert refusal.value.kind == kind


@pytest.mark.parametrize(
    ("kind", "named"), [("no-response", "stiff-load"), ("past-the-peak", "past-the-peak")]
)
def test_a_small_signal_is_blamed_only_for_faint_data(llc, kind, named):
    with (
        on_loan(llc) as (rig, status),
        pytest.raises(station.StationError) as refusal,
        naming_a_stiff_load(rig, status),
    ):
        raise station.DesignError("The cause.", kind)
    assert refusal.value.kind == named


def test_neither_a_measured_loop_nor_its_noise_passes_what_a_battery_bears(llc):
    plant = replace(identify(modulated_record("Hz")), measured_noise=0.01)
    quiet, noisy = Controller.of(0, -1), Controller.of(-1e3, -10, -1e5)
    with on_loan(llc) as (rig, status):
        played = loop_measurement._injection(rig, status, plant, quiet, 1, Plan(10, 1, 1))
        require_harmless_noise(rig, plant, quiet, quiet)
        with pytest.raises(station.DeviceError, match="kHz rms of noise"):
            require_harmless_noise(rig, plant, quiet, noisy)
    assert 0.003 < played.amplitude / status.duty <= 0.005


def test_an_llc_at_resonance_does_not_overdrive_a_battery(tmp_path):
    parts = {"turns_ratio": 8.15, "inductor_resistance": 0.3, **battery(24)}
    with live(described("sim-llc", simulation=parts), tmp_path) as (bench, simulator):
        simulator.run_for(0.3)
        simulator.truth()
        with on_loan(bench) as (rig, status):
            quiet = simulator.truth().current_max
            rig.converter.inject(Injection("duty", rig.room(status).duty, 10))
            rig.wait_until_steady(5000)
            assert 1.05 < simulator.truth().current_max / quiet < 1.3


def full_bridge(**parts):
    return described("sim-dab", **FULL_BRIDGE | {"simulation": FULL_BRIDGE["simulation"] | parts})


def test_a_full_bridge_into_a_battery_keeps_its_signal_small(tmp_path):
    with live(full_bridge(**battery(48), own_num=[0.7, -0.5]), tmp_path) as (bench, simulator):
        simulator.run_for(0.3)
        assert station.status(bench).duty == pytest.approx(180 * 48 * 6 / 400, rel=0.03)
        simulator.truth()
        with on_loan(bench) as (rig, status):
            assert "set stiff_load = false" in stiffness_warnings(rig, status)[0]
            rig.converter.inject(Injection("duty", rig.room(status).duty, 10))
            rig.wait_until_steady(5000)
        assert 7 < (seen := simulator.truth()).current_min < seen.current_max < 13


def test_a_full_bridge_that_lags_into_a_resistor_gets_a_large_signal(tmp_path):
    stage = full_bridge(leakage_inductance=25e-6, capacitance=2e-3)
    with live(stage, tmp_path) as (bench, _), on_loan(bench) as (rig, status):
        assert rig.room(status).duty > 3.6 / 2


@pytest.mark.parametrize("drop", [0.015, 0.15])
@pytest.mark.parametrize("load_ohms", [0, 0.02, 0.5, 4.8])
def test_the_swing_that_a_gain_allows_moves_a_sixth_of_full_load_at_most(drop, load_ohms):
    own_ohms, volts_a_degree = drop * 48 / 10, (48 * (1 + drop) + 0.7) / 120
    amps_a_degree = volts_a_degree / (own_ohms + load_ohms)
    swing = harmless_swing(0.015, 120, 48, amps_a_degree * load_ohms)
    assert (0.015 / drop) / 15 < swing * amps_a_degree / 10 < 1.001 / 6


def test_a_coarse_pwm_keeps_the_large_signal_and_widens_the_doubt(tmp_path):
    stage = described("sim-dab", simulation={"pwm_steps": 300, "adc_noise": 0.3})
    with live(stage, tmp_path) as (bench, _), on_loan(bench) as (rig, _):
        found = experiment.run_experiment(rig, None, save_nothing)
    assert found.linear_share == 1
    assert "give `station_record` the rounded command" in found.warnings[0]
    plant, truth = identify(found.record), RunningStage(stage).response(30).values
    band = (plant.omega > 0.01) & (plant.omega < 1)
    error = np.abs(plant.values - np.interp(plant.omega, OMEGA, truth))
    assert np.all(error[band] < plant.radius[band])
    half_a_step = 180 / 300 / 2 / found.injection.amplitude
    assert half_a_step < np.min(plant.radius / np.abs(plant.values)) < 2 * half_a_step


def test_a_response_with_no_gain_at_dc_is_put_down_to_rounding(llc):
    made = modulated_record("Hz")
    swallowed = lfilter([1, -0.996], [1, -0.98], made.y - made.y.mean())
    with on_loan(llc) as (rig, _), pytest.raises(station.DesignError, match="rounds its command"):
        identified(rig, replace(made, y=24 + swallowed))


def test_a_smaller_signal_does_not_lower_a_measured_ms(llc, monkeypatch):
    amplitudes = []

    def measured(d, *_):
        amplitudes.append(d.max())
        ms, deviation = (1.2, 0.001) if d.max() < 0.5 * amplitudes[0] else (1.55, 0.1)
        omega = np.linspace(0.1, 3, 30)
        return MeasuredSensitivity(ms, deviation, omega, np.full(30, ms + 0j), None, d.max())

    def silence(rig, count, *_):
        return Samples(np.zeros(count), np.zeros(count))

    monkeypatch.setattr(loop_measurement, "measure_sensitivity", measured)
    monkeypatch.setattr(loop_measurement, "record_unclipped", silence)
    plant = replace(identify(modulated_record("Hz")), measured_noise=1e-4)
    gains, limits = Controller.of(0, -1), Specification().limits
    with on_loan(llc) as (rig, status):
        found = loop_measurement.measure_loop(rig, status, plant, gains, limits, save_nothing)
    assert min(amplitudes) < 0.5 * amplitudes[0]
    assert found.point.ms == 1.55
