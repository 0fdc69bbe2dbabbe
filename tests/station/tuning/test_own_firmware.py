"""Tuning a loop that is the user's own, through the probe, by what its firmware has taken up."""

from contextlib import contextmanager
from types import SimpleNamespace

import control
import numpy as np
import pytest

import station
from drivers.mcu import ProbeLoop
from firmware_iface.probe import Coefficients
from judges.benches import edit_bench, sampled_plant
from judges.plants import Converter
from station.bench.file import bench_text, read_bench
from station.tuning.rig.simulation import serve
from tests.runs import command_json

BUNDLED = read_bench("sim-own-firmware")
BUCK = Converter("buck", 12, 0.2817, 22e-6, 0.04, 220e-6, 1.65, 200e3, capacitor_resistance=0.02)
OWN = SimpleNamespace(num=BUNDLED.simulation.own_num, den=BUNDLED.simulation.own_den)


@contextmanager
def own_bench(folder, **parts):
    described = BUNDLED.model_copy(
        update={"simulation": BUNDLED.simulation.model_copy(update=parts)}
    )
    with serve(described, folder / "flash") as (served, simulator):
        (folder / "live.toml").write_text(bench_text(served), encoding="utf-8")
        yield folder / "live.toml", simulator


def true_loop(compensator):
    plant = sampled_plant(BUCK)
    return control.tf(list(compensator.num), list(compensator.den), plant.dt) * plant


def true_ms(compensator):
    sensitivity = control.feedback(1, true_loop(compensator))
    assert np.abs(sensitivity.poles()).max() < 1
    return np.abs(sensitivity(np.exp(1j * np.geomspace(1e-4, np.pi, 4000)))).max()


def load_step_dip(simulator):
    simulator.faults.step_load(1.25 * BUCK.load)
    simulator.run_for(0.05)
    simulator.truth()
    simulator.faults.step_load(BUCK.load)
    simulator.run_for(0.01)
    return 3.3 - simulator.truth().output_min


@pytest.mark.parametrize("stalls", [False, True], ids=["float", "integer-with-stalling-flash"])
def test_tune_commits_a_better_loop_that_survives_a_reset_and_rolls_back(tmp_path, stalls):
    parts = {"fixed_point": stalls, "flash_stalls": stalls, "flash_write_time": 0.04}
    with own_bench(tmp_path, **parts) as (bench, simulator):
        before = load_step_dip(simulator)
        result = station.tune(bench, commit=True)
        assert load_step_dip(simulator) < 0.85 * before
    assert result.committed
    assert true_ms(result.controller) <= 1.6
    assert result.verification.ms == pytest.approx(true_ms(result.controller), rel=0.03)
    omega = np.geomspace(0.005, 3, 20)
    own = np.polyval(OWN.num, np.exp(1j * omega)) / np.polyval(OWN.den, np.exp(1j * omega))
    assert result.before.response(omega) == pytest.approx(own, rel=0.05, abs=0.01)
    with own_bench(tmp_path, **parts) as (bench, _):
        assert station.status(bench).active.gains.num == pytest.approx(result.controller.num)
        back = station.rollback(bench)
    assert (back.own, back.output) == (True, pytest.approx(3.3, rel=0.02))


def test_verify_measures_a_compensator_that_it_is_not_told(tmp_path, capsys):
    said = []
    with own_bench(tmp_path, probe="measure") as (bench, _):
        measured = station.verify(
            bench, out="bode.csv", progress=lambda text, *_: said.append(text)
        )
        assert command_json(capsys, "verify", bench, "--out", "bode.html")[0] == 0
        for name, kind in ("bode.csv", "exists"), ("bode.png", "bad-option"):
            assert command_json(capsys, "verify", bench, "--out", name)[1]["error"]["kind"] == kind
    gain_margin, phase_margin, _, crossover = control.margin(true_loop(OWN))
    assert (measured.ms, measured.crossover_hz) == pytest.approx(
        (true_ms(OWN), crossover / 2 / np.pi), rel=0.02
    )
    assert measured.phase_margin_deg == pytest.approx(phase_margin, abs=1)
    assert measured.gain_margin_db == pytest.approx(20 * np.log10(gain_margin), abs=0.5)
    hertz, decibels, _ = np.loadtxt("bode.csv", delimiter=",", skiprows=1).T
    assert np.interp(measured.crossover_hz, hertz, decibels) == pytest.approx(0, abs=0.1)
    assert "Loop gain" in (tmp_path / "bode.html").read_text(encoding="utf-8")
    assert "your firmware's own" in said[said.index("Pilot run") - 1]


def test_without_install_tune_hands_over_coefficients_in_the_firmwares_units(tmp_path, capsys):
    with own_bench(tmp_path, probe="measure", fixed_point=True) as (bench, _):
        status, data = command_json(capsys, "tune", bench, "--yes", "--controller", "pid")
        for command in (["flash", "--gains", 0.1, 0.001, 1], ["rollback"], ["clear"]):
            refusal = command_json(capsys, command[0], bench, *command[1:])[1]
            assert refusal["error"]["kind"] == "probe-unable"
    assert (status, data["committed"], data["verification"]) == (0, False, None)
    assert any("have not been tried" in warning for warning in data["warnings"])
    held, steps_a_count = data["coefficients"], 8192 * 1.25 * 4.2 / 4096
    one = 2 ** held["fraction_bits"]
    pasted = SimpleNamespace(
        num=np.array(held["b"]) / one / steps_a_count, den=[1, *(-a / one for a in held["a"])]
    )
    assert true_ms(pasted) == pytest.approx(data["robustness"]["ms"], rel=0.03)


def test_without_storage_tune_measures_and_puts_the_old_coefficients_back(tmp_path):
    with own_bench(tmp_path, probe="try") as (bench, _):
        result = station.tune(bench, commit=True, controller="pid")
        assert station.status(bench).own
    assert (result.verification.passed, result.committed) == (True, False)
    assert "To paste" in result.summary()


@pytest.mark.parametrize("factor", [-1, 4])
def test_install_with_a_wrong_sign_or_scale_is_caught_gently(tmp_path, monkeypatch, factor):
    def misread(self, gains, *_):
        held = self.description.coefficients(gains)
        wrong = Coefficients(*(factor * b for b in held[:4]), *held[4:])
        self._install(self.description.encode_set(wrong))

    monkeypatch.setattr(ProbeLoop, "try_gains", misread)
    with own_bench(tmp_path) as (bench, simulator):
        with pytest.raises(station.DeviceError) as failure:
            station.tune(bench, commit=True, controller="pid", objective="tracking")
        assert (failure.value.kind, station.status(bench).stored) == ("wrong-install", None)
        assert simulator.truth().output_max < 4.2


def test_signal_that_enters_the_compensators_history_is_named(tmp_path, monkeypatch):
    """The command then holds the signal through 1/A(z), and its S would be wrong."""
    record = ProbeLoop.record

    def through_the_history(self, *arguments, **keywords):
        samples = record(self, *arguments, **keywords)
        z = np.exp(2j * np.pi * np.fft.rfftfreq(len(samples.u)))
        path = np.r_[1, 0.05 * z[1:] ** 3 / np.polyval(OWN.den, z[1:])]
        u, y = (np.fft.irfft(np.fft.rfft(x) * path, len(x)) for x in (samples.u, samples.y))
        return samples if np.isnan(u + y).any() else type(samples)(u, y)

    monkeypatch.setattr(ProbeLoop, "record", through_the_history)
    with own_bench(tmp_path) as (bench, _), pytest.raises(station.DesignError) as refusal:
        station.verify(bench)
    assert refusal.value.kind == "unknown-compensator"


def test_wrong_setpoint_wrong_loop_and_a_converter_that_is_off_are_refused(tmp_path, capsys):
    def refusal(*options):
        return command_json(capsys, "tune", bench, *options)[1]["error"]

    with own_bench(tmp_path) as (bench, simulator):
        assert "Its loops are: vout" in refusal("--loop", "iout")["message"]
        edit_bench(bench, converter={"output_voltage": 2.5})
        assert "output_voltage is 2.5 V" in refusal()["message"]
        simulator.faults.scale_divider(0)
        simulator.run_for(0.01)
        assert (refusal()["kind"], station.status(bench).mode) == ("not-regulating", "off")


def test_check_and_capture_work_through_the_probe(tmp_path):
    with own_bench(tmp_path) as (bench, _):
        assert "at duty 0.28" in station.check(bench)["Loop"]
        station.capture(bench, "record.csv")
    assert true_ms(station.design("record.csv").controller) <= 1.6
