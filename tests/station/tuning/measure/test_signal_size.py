"""The test signal grows where noise hides the answer, and shrinks only while that helps."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import station
from firmware_iface.values import Injection
from judges.benches import live_bench, write_bench
from judges.plants import CONVERTERS
from station.bench.file import read_bench
from station.engine.identification.sensitivity import measure_sensitivity
from station.engine.loops import Loop
from station.progress import silent
from station.tuning.measure.pilot import _identified
from station.tuning.measure.recording import record_on_mcu
from station.tuning.rig.connection import connect
from station.tuning.rig.rigs import borrowed
from station.tuning.start.holding import hold_at_setpoint
from station.tuning.trial import loop_measurement

BOOST = CONVERTERS["boost-12v"]


@contextmanager
def held(bench_file):
    with (
        connect(read_bench(bench_file), silent, None) as rig,
        borrowed(rig.converter, rig.limits),
    ):
        hold_at_setpoint(rig)
        yield rig


def test_a_pilot_that_is_lost_in_noise_grows_as_far_as_it_may(tmp_path):
    board = {"adc_bits": 10, "adc_noise": 20, "pwm_steps": 60_000}
    sections = {"experiment": {"capture": "mcu"}, "simulation": board}
    faint = Injection("duty", 5e-5, 10)
    with live_bench(tmp_path, BOOST, **sections) as (bench, _), held(bench) as rig:
        with pytest.raises(station.DesignError):
            _identified(rig, rig.converter.inject(faint), most=5e-5)
        plant = _identified(rig, rig.converter.inject(faint), most=0.02)
    omega = np.array([0.001, 0.03])
    assert plant.response(omega) == pytest.approx(BOOST.plant().response(omega), rel=0.25)


@pytest.mark.parametrize(
    ("unexplained", "amplitudes"),
    [
        pytest.param(lambda share: share, [1, 1 / 3, 1 / 9], id="distortion"),
        pytest.param(lambda share: share**-0.4, [1, 1 / 3, 1], id="the steps of a coarse PWM"),
    ],
)
def test_a_gentler_signal_is_kept_only_if_less_of_it_is_unexplained(
    regulating, monkeypatch, unexplained, amplitudes
):
    tried = {}

    def never_known(sequence, *arguments, **options):
        amplitude = tried[len(sequence)] = np.abs(sequence).max()
        residual = amplitude * unexplained(amplitude / tried[min(tried)])
        measured = measure_sensitivity(sequence, *arguments, **options)
        return replace(measured, deviation=0.1, residual=residual)

    monkeypatch.setattr(loop_measurement, "measure_sensitivity", never_known)
    monkeypatch.setattr(Loop, "most_first_bits", 9)  # for speed alone
    assert not station.verify(regulating[0]).passed
    shares = [each / tried[min(tried)] for each in tried.values()]
    assert shares == pytest.approx(amplitudes, rel=0.2)


def test_a_sequence_that_proves_too_short_is_played_again_longer(tmp_path, monkeypatch):
    bits = []

    def too_short_at_first(rig, injection, *arguments):
        bits.append(injection.bits)
        if len(bits) == 1:
            raise station.DesignError("Use a longer PRBS.", "narrow-excitation")
        return record_on_mcu(rig, injection, *arguments)

    monkeypatch.setattr("station.tuning.measure.experiment.record_on_mcu", too_short_at_first)
    record = station.capture(write_bench(tmp_path, BOOST, experiment={"capture": "mcu"}))
    assert len(record.u) == 2 ** bits[1] - 1 > 4 * 2 ** bits[0]

    bits.clear()
    own_choice = {"capture": "mcu", "prbs_bits": 9}
    with pytest.raises(station.DesignError, match="longer PRBS"):
        station.capture(write_bench(tmp_path, BOOST, experiment=own_choice))
