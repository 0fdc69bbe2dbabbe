"""Random plants that integrate or are unstable, and records of the loops that hold them."""

import numpy as np
from scipy import signal

from judges.plants import TruePlant, polynomials, prbs, true_ms
from judges.validation import LIMIT, Case
from station.engine.data.record import Record
from station.engine.specification import Specification
from station.engine.structures.controller import Controller

KINDS = "integrating", "unstable", "unstable", "unstable resonance"
SAMPLE_TIME = 1e-5


def _between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_plant(rng, kind):
    """On a constant power: a current source into a capacitor, or a Buck's undamped filter."""
    if kind == "unstable resonance":
        omega = _between(rng, 0.015, 0.08)
        poles = np.exp(omega * (_between(rng, 0.003, 0.1) + np.array([1j, -1j])))
        zeros, gain = [-rng.uniform(0.3, 1)], _between(rng, 5, 50) * omega**2
    else:
        slow = _between(rng, 3e-4, 0.015) * (kind == "unstable")
        poles = [np.exp(slow), rng.uniform(-0.45, 0.5)]  # the second is the current loop's
        zeros = [np.exp(_between(rng, 0.2, 2))] * (rng.random() < 0.6)  # a Boost's
        zeros += [np.exp(-_between(rng, 0.15, 2))] * (not zeros and rng.random() < 0.6)  # an ESR's
        gain = _between(rng, 0.05, 2) * (1 - poles[1])
    num = np.atleast_1d(np.poly(zeros))
    den = np.pad(np.poly(poles).real, (0, rng.integers(len(zeros), 3)))
    return TruePlant.of(gain * num / num.sum(), den, SAMPLE_TIME, 0.5, 24.0)


def running_gains(rng, plant, kind):
    """Gains such as one finds by trial: they hold the loop, with an Ms of up to 2.5."""
    while True:
        omega = _between(rng, 0.005, 0.3)
        lead = rng.uniform(1, 3) / omega if kind == "unstable resonance" else 0
        shape = Controller("pid", 1, omega * _between(rng, 0.02, 0.3), lead)
        size = abs(signal.freqz(*polynomials(shape), [omega])[1][0] * plant.response([omega])[0])
        gains = Controller("pid", shape.kp / size, shape.ki / size, shape.kd / size)
        if true_ms(plant, gains) < 2.5:
            return gains


def closed_loop_record(plant, gains, rng, snr_db=30, on_setpoint=False, log=("r",), bits=12):
    """Four periods of a PRBS, with the noise fed back. `log` has "r", "running" or both."""
    (num, den), period = polynomials(gains), 2**bits - 1
    characteristic = np.convolve(num, plant.num) + np.convolve(den, plant.den)

    def through(controllers, plants, x):
        return signal.lfilter(np.convolve(controllers, plants), characteristic, x)[period:]

    entry = num if on_setpoint else den
    r = prbs(bits, 5)
    r *= 0.015 / through(entry, plant.den, r).std()
    y = through(entry, plant.num, r)
    noise = rng.normal(0, y.std() * 10 ** (-snr_db / 20), len(r))
    return Record(
        plant.duty + through(entry, plant.den, r) - through(num, plant.den, noise),
        plant.output + y + through(den, plant.den, noise),
        plant.sample_time,
        on_setpoint * plant.output + r[period:] if "r" in log else None,
        running=(num, den) if "running" in log else None,
    )


def unsteady_case(seed):
    """The default objective, on every kind of plant, noise, test signal and log in turn."""
    rng, kind = np.random.default_rng([seed, 14]), KINDS[seed % 4]
    plant = random_plant(rng, kind)
    log = [("r",), ("r",), ("r", "running"), ("running",)][rng.integers(4)]
    gains = running_gains(rng, plant, kind)
    record = closed_loop_record(plant, gains, rng, (20, 30, 40)[seed % 3], rng.integers(2), log)
    controller = "pi" if kind != "unstable resonance" and rng.integers(2) else "pid"
    return Case([plant], [record], Specification(controller, LIMIT), timed=False)
