"""A trial's own data shows which compensator runs."""

from dataclasses import replace

import numpy as np
import pytest

import station
from drivers.mcu import ProbeLoop, SerialConverter
from firmware_iface.probe import Coefficients
from judges.benches import live
from station.bench.file import read_bench


def misinstall(monkeypatch, change, loop="vout"):
    """The firmware runs `change` of what it is given, and the station is none the wiser."""

    def try_gains(self, gains, *_):
        held = self.description.coefficients(gains)
        runs = Coefficients(*change(held)) if self.description.name == loop else held
        self._install(self.description.encode_set(runs))
        self.trial_set = self.description.encode_set(held)

    monkeypatch.setattr(ProbeLoop, "try_gains", try_gains)


def assert_refused(bench, **options):
    with pytest.raises(station.DeviceError, match="does not run the compensator") as refusal:
        station.tune(bench, commit=True, **options)
    assert (refusal.value.kind, station.status(bench).stored) == ("wrong-install", None)


@pytest.mark.parametrize(
    ("controller", "change"),
    [
        pytest.param("2p2z", lambda c: (*c[:4], 1, 0, 0), id="a PID that poses as a 2p2z"),
        pytest.param("pid", lambda c: (*(0.85 * b for b in c[:4]), *c[4:]), id="a low gain"),
        pytest.param("pid", lambda c: (1e-9, 0, 0, 0, 1, 0, 0), id="next to nothing"),
    ],
)
def test_another_compensator_is_not_committed(tmp_path, monkeypatch, controller, change):
    misinstall(monkeypatch, change)
    monkeypatch.setattr("station.tuning.run.rehearse", lambda *_: None)  # as where it cannot run
    with live(read_bench("sim-own-firmware"), tmp_path) as (bench, _):
        assert_refused(bench, controller=controller, effort=3)


def test_a_current_loop_is_checked_inside_its_voltage_loop(tmp_path, monkeypatch):
    misinstall(monkeypatch, lambda c: (*(0.6 * b for b in c[:4]), *c[4:]), "current")
    with live(read_bench("sim-cascade"), tmp_path) as (bench, _):
        assert_refused(bench, loop="current")


def test_the_library_is_checked_too(blank, monkeypatch):
    right = SerialConverter.try_gains

    def halving(self, gains, *rest):
        right(self, replace(gains, kp=gains.kp / 2, ki=gains.ki / 2, kd=gains.kd / 2), *rest)

    monkeypatch.setattr(SerialConverter, "try_gains", halving)
    assert_refused(blank[0], objective="tracking")


def test_a_command_that_is_recorded_after_coarse_rounding_is_no_other_compensator(
    tmp_path, monkeypatch
):
    """Its steps swallow all that so slow a loop does."""
    record = ProbeLoop.record

    def rounded(self, *arguments, **keywords):
        samples = record(self, *arguments, **keywords)
        is_new = self.trial_set != bytes(len(self.trial_set))
        return replace(samples, u=np.round(samples.u * 256) / 256) if is_new else samples

    monkeypatch.setattr(ProbeLoop, "record", rounded)
    monkeypatch.setattr("station.tuning.run.rehearse", lambda *_: None)
    with live(read_bench("sim-own-firmware"), tmp_path) as (bench, _):
        assert station.flash(bench, (0.001, 2e-5, 0)).verification.passed


def test_verify_checks_the_stored_coefficients(regulating, monkeypatch):
    as_status = SerialConverter._as_status

    def claiming_twice_the_gain(*arguments):
        status = as_status(*arguments)
        gains = status.active.gains
        claimed = replace(gains, kp=2 * gains.kp, ki=2 * gains.ki, kd=2 * gains.kd)
        return replace(status, active=replace(status.active, gains=claimed))

    monkeypatch.setattr(SerialConverter, "_as_status", claiming_twice_the_gain)
    with pytest.raises(station.DeviceError) as refusal:
        station.verify(regulating[0])
    assert refusal.value.kind == "wrong-install"
