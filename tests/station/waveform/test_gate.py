import numpy as np
import pytest
from scipy.signal import max_len_seq

from judges.gates import prbs_duty, sampled_gate
from station.engine.errors import InputError
from station.waveform import decode_gate

ALIGNMENTS = ["trailing", "leading", "centre"]


@pytest.mark.parametrize("alignment", ALIGNMENTS)
@pytest.mark.parametrize(
    ("period", "edge", "shape", "duty_error"),
    [
        (10.37, 1.5, "ramp", 0.007),
        (61.37, 0.01, "ramp", 0.008),
        (100.003, 0.01, "ramp", 0.005),
        (137.3, 1, "ringing", 0.004),
    ],
)
def test_finds_every_period_and_its_duty(alignment, period, edge, shape, duty_error):
    duty = prbs_duty(1500)
    volts, starts = sampled_gate(duty, period, alignment, edge=edge, shape=shape, noise=0.1)
    pwm = decode_gate(volts)
    assert pwm.alignment == alignment
    assert pwm.period == pytest.approx(period, rel=1e-5)
    assert pwm.starts == pytest.approx(starts, abs=0.3)
    assert np.sqrt(np.mean((pwm.duty - duty) ** 2)) < duty_error


def test_follows_a_drifting_clock_for_100_000_periods():
    duty = prbs_duty(100_000)
    volts, starts = sampled_gate(duty, 10.37, edge=1.5, drift=1e-3, noise=0.05)
    pwm = decode_gate(volts)
    assert np.abs(pwm.starts - starts).max() < 0.1
    assert np.abs(pwm.duty - duty).max() < 0.015


def test_reports_the_noise_that_the_sampling_adds():
    duty = prbs_duty(2000)
    pwm = decode_gate(sampled_gate(duty, 37.313)[0])
    assert pwm.noise == pytest.approx(np.std(pwm.duty - duty), rel=0.05)


@pytest.mark.parametrize("alignment", ALIGNMENTS)
def test_inverted_gate(alignment):
    duty = prbs_duty(300)
    pwm = decode_gate(3 - sampled_gate(duty, 50.3, alignment, edge=2)[0], inverted=True)
    assert pwm.duty == pytest.approx(duty, abs=1e-3)


def test_period_may_be_centred_on_the_pause():
    duty = prbs_duty(300)
    volts, starts = sampled_gate(duty, 50.3, "centre", edge=2)
    pwm = decode_gate(-volts)
    assert pwm.starts == pytest.approx(starts, abs=0.05)
    assert pwm.duty == pytest.approx(1 - duty, abs=1e-3)


def test_spikes_are_not_pulses():
    duty = prbs_duty(300)
    volts, starts = sampled_gate(duty, 100.37, edge=2)
    volts[(starts + 70).astype(int)] = 12
    volts[(starts[::7] + 20).astype(int)] = -3
    assert decode_gate(volts).duty == pytest.approx(duty, abs=1e-3)


def test_skipped_pulses_keep_their_periods():
    duty = prbs_duty(300)
    volts, starts = sampled_gate(duty, 50.3, edge=2)
    volts[int(starts[100]) - 3 : int(starts[103]) - 3] = duty[100:103] = 0
    assert decode_gate(volts).duty == pytest.approx(duty, abs=1e-3)


@pytest.mark.parametrize(
    "volts",
    [
        np.ones(1000),
        np.random.default_rng(0).standard_normal(5000),
        np.sin(np.arange(5000) / 7),
        np.repeat(max_len_seq(9)[0], 20),
        np.repeat([0, 1, 0], 100),
        np.tile([0, 0, 1, 1], 100),
        np.tile([0, 1, np.nan], 100),
        [],
    ],
    ids=["flat", "noise", "sine", "prbs", "one pulse", "undersampled", "nan", "empty"],
)
def test_refuses_what_is_not_pwm(volts):
    with pytest.raises(InputError, match="not PWM"):
        decode_gate(volts)
