import numpy as np
import pytest

from judges.gates import prbs_duty, sampled_gate
from station.engine.errors import DesignError
from station.waveform import decode_gate
from station.waveform.duty import excitation_doubt, expected_duty


def apparent_gain(decoded, true):
    """What a least-squares fit makes of a plant whose gain is 1."""
    return np.polyfit(decoded, true, 1)[0]


@pytest.mark.parametrize(("alignment", "period"), [("trailing", 31.237), ("centre", 43.913)])
@pytest.mark.parametrize("hold", [1, 3])
def test_two_levels_are_recovered_from_a_coarse_gate(alignment, period, hold):
    duty = prbs_duty(2000, hold=hold)
    pwm = decode_gate(sampled_gate(duty, period, alignment, noise=0.1)[0])
    assert apparent_gain(pwm.duty, duty) < 0.9
    assert apparent_gain(expected_duty(pwm), duty) == pytest.approx(1, abs=0.02)
    assert np.std(expected_duty(pwm) - duty) < 0.1 * np.std(duty)


def test_a_few_outliers_do_not_hide_the_noise():
    duty = prbs_duty(2000, amplitude=0.01)
    duty[500:505] = 0.05
    estimate = expected_duty(decode_gate(sampled_gate(duty, 61.37)[0]))
    assert estimate[500:505] == pytest.approx(0.05, abs=0.01)
    assert estimate[505:] == pytest.approx(duty[505:], abs=1e-3)


def test_a_duty_of_many_levels_is_left_without_bias():
    duty = 0.4 + 0.02 * np.random.default_rng(0).standard_normal(3000)
    pwm = decode_gate(sampled_gate(duty, 47.313)[0])
    assert apparent_gain(pwm.duty, duty) < 0.93
    assert apparent_gain(expected_duty(pwm), duty) == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("period", [21.373, 23.713, 31.737])
def test_sharp_edges_show_a_sequence_that_moves_them_by_less_than_a_sample(period):
    duty = prbs_duty(4000, amplitude=0.01)
    pwm = decode_gate(sampled_gate(duty, period, noise=0.1)[0])
    assert apparent_gain(pwm.duty, duty) < 0.6
    assert apparent_gain(expected_duty(pwm), duty) == pytest.approx(1, abs=excitation_doubt(pwm))
    assert excitation_doubt(pwm) < 0.12


@pytest.mark.parametrize(
    ("amplitude", "period", "gate", "kind"),
    [
        (0, 40.313, {}, "no-excitation"),
        (0.01, 13.713, {}, "coarse-gate"),
        (0.01, 21.322, {"edge": 0.3, "shape": "ringing"}, "coarse-gate"),
        (0.01, 45.45, {"edge": 0.4, "alignment": "centre"}, "coarse-gate"),
    ],
)
def test_refuses_a_duty_that_it_cannot_see_vary(amplitude, period, gate, kind):
    pwm = decode_gate(sampled_gate(prbs_duty(2000, amplitude), period, noise=0.1, **gate)[0])
    with pytest.raises(DesignError) as refusal:
        expected_duty(pwm)
    assert refusal.value.kind == kind
