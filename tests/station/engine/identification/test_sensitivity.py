import numpy as np
import pytest
from scipy import signal

from judges.plants import CONVERTERS, Converter, polynomials, prbs, true_ms
from station.engine.errors import DesignError
from station.engine.identification.sensitivity import measure_sensitivity
from station.engine.structures.controller import Controller

LOOPS = {
    "fast PID": ("boost-12v", Controller("pid", 0.0066, 0.0026, 0.48)),
    "PID near Ms 3": ("boost-12v", Controller("pid", 0.012, 0.0047, 0.87)),
    "PI, with a sharp peak": ("sepic-12v", Controller("pi", 0.00028, 0.00014)),
    "slow PI": ("boost-40v", Controller("pi", 0.00012, 0.00003)),
}
SHARP_PEAK = (
    Converter("sepic", 8.6, 0.5436, 76e-6, 0.011, 4.1e-3, 2.2, 58.7e3, 96.4e-6, 56.7e-6).plant(2),
    Controller("pid", 0.018, 0.00167, 4.8),
)
"""A second resonance with a Q of 80 lifts Ms from 1.5 to about 2."""


def measured(plant, controller, noise, bits=11, seed=0):
    """Two periods of the duty, with `noise` volts in the sensor, after three to warm up."""
    d, (num, den) = 0.01 * prbs(bits, 5), polynomials(controller)
    sensor = np.random.default_rng(seed).normal(0, noise, len(d))
    characteristic = np.convolve(num, plant.num) + np.convolve(den, plant.den)
    u = signal.lfilter(np.convolve(den, plant.den), characteristic, d)
    u -= signal.lfilter(np.convolve(num, plant.den), characteristic, sensor)
    return measure_sensitivity(d[: 2**bits - 1], 0.5 + u.reshape(5, -1)[3:])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("name", "controller"), LOOPS.values(), ids=LOOPS)
def test_ms_is_measured_and_known_to_five_percent(name, controller, seed):
    plant = CONVERTERS[name].plant()
    found, ms = measured(plant, controller, 0.002, seed=seed), true_ms(plant, controller)
    assert abs(found.ms - ms) <= 3 * found.deviation <= 0.05 * ms


@pytest.mark.parametrize("bits", [9, 10, 11])
@pytest.mark.parametrize("noise", [2e-5, 1e-4, 5e-4])
def test_a_peak_narrower_than_the_lines_is_found_or_leaves_doubt(bits, noise):
    plant, controller = SHARP_PEAK
    found = measured(plant, controller, noise, bits)
    is_right = found.ms == pytest.approx(true_ms(plant, controller), rel=0.05)
    assert is_right or 3 * found.deviation > 0.05 * found.ms


def test_nothing_is_claimed_below_the_first_line():
    name, controller = LOOPS["slow PI"]
    assert measured(CONVERTERS[name].plant(), controller, 0.002).omega[0] >= 2 * np.pi / 2047


def test_heavy_noise_shows_in_the_deviation():
    name, controller = LOOPS["fast PID"]
    found = measured(CONVERTERS[name].plant(), controller, 0.1)
    assert 3 * found.deviation > 0.05 * found.ms
    assert found.residual > 0.01


def test_a_duty_that_stands_still_is_refused():
    with pytest.raises(DesignError, match="did not move"):
        measure_sensitivity(prbs(9), np.full((2, 511), 0.8))
