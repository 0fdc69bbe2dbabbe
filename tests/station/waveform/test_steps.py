import numpy as np
import pytest

from judges.gates import prbs_duty
from station.waveform.steps import period_starts, staircase_starts


def staircase(period, noise, wander=0.0):
    """Steps of 0.02, and the instant of each."""
    count = np.arange(4000)
    starts = 7.3 + period * (count + wander * np.sin(2 * np.pi * count / 3000))
    steps = np.searchsorted(starts, np.arange(int(starts[-1])))
    levels = prbs_duty(len(count), 0.01)[steps]
    return levels + noise * np.random.default_rng(1).standard_normal(len(levels)), starts


@pytest.mark.parametrize(("period", "wander"), [(25.0, 0), (25.49, 1.0), (24.53, 0)])
def test_the_clock_of_a_staircase_is_followed_through_noise(period, wander):
    volts, starts = staircase(period, noise=0.008, wander=wander)
    found = period_starts(volts, 25.0)
    first = np.argmin(np.abs(starts - found[0]))
    assert len(found) > 3990
    assert found == pytest.approx(starts[first : first + len(found)], abs=0.1 * period)


@pytest.mark.parametrize(("period", "noise"), [(21.0, 0.008), (12.5, 0.0), (25.0, 1.0)])
def test_no_clock_is_made_up(period, noise):
    assert period_starts(staircase(period, noise)[0], 25.0) is None


def test_a_hundred_steps_are_enough_and_a_few_are_not():
    volts, starts = staircase(25.3, noise=0.004)
    found = staircase_starts(volts[:2530], 25.0)
    assert np.abs(found[:, None] - starts).min(axis=1).max() < 2.5
    assert staircase_starts(volts[:100], 25.0) is None
