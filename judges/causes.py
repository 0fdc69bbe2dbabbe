"""Random records that must give no gains, each with its true cause; and some that must."""

import re
from dataclasses import replace

import numpy as np
from scipy import signal

from judges.plants import OMEGA, experiment, prbs, random_converter
from station.engine.data.record import Record
from station.engine.errors import DesignError
from station.engine.identification import identify


def _plant(rng, delay=None):
    return random_converter(rng).plant(rng.integers(2) if delay is None else delay)


def _excitation(rng, samples):
    kind = rng.choice(["prbs", "held", "noise", "chirp", "square"], p=[0.4, 0.15, 0.15, 0.15, 0.15])
    k = np.arange(samples)
    if kind == "noise":
        return 0.01 * rng.standard_normal(samples)
    if kind == "chirp":
        return 0.014 * signal.chirp(k, 0.0003, samples, 0.2, "logarithmic")
    if kind == "square":
        return 0.01 * (-1.0) ** (k // rng.integers(300, 500))
    return 0.01 * np.resize(
        np.roll(prbs(), rng.integers(4095)).repeat(1 + 3 * (kind == "held")), samples
    )


def open_loop(rng, plant=None):
    excitation = _excitation(rng, int(rng.integers(3000, 7000)))
    return experiment(plant or _plant(rng), excitation, rng.uniform(15, 45), rng, warm_up=500)


def running_controller(rng, plant):
    """A P, I, PI or PID, scaled until Ms is below 2."""
    poles = np.roots(plant.den)
    slowest = poles[np.abs(poles).argmax()]
    pair = np.poly([slowest, slowest.conjugate()]).real
    shapes = [([1, 0], [1, 0]), ([1, 0], [1, -1]), ([1, -rng.uniform(0.8, 0.99)], [1, -1])]
    shapes += [(pair, [1, -1, 0]), (pair, np.poly([1, rng.uniform(0, 0.6)]))]
    num, den = (np.array(x, float) for x in shapes[rng.choice(5, p=[0.1, 0.15, 0.35, 0.2, 0.2])])
    loop = signal.freqz(num, den, OMEGA)[1] * plant.response()
    for gain in np.geomspace(100, 1e-5, 60) / plant.norm:
        roots = np.roots(np.convolve(den, plant.den) + gain * np.convolve(num, plant.num))
        if np.abs(roots).max() < 1 and np.abs(1 + gain * loop).min() > 0.5:
            return rng.uniform(0.4, 1) * gain * num, den
    raise AssertionError("no gain is low enough")


def running_loop(rng, excited=False):
    """Under load steps, a wandering line, hum or noise alone; logged as firmware would."""
    plant, samples = _plant(rng), int(rng.integers(2000, 6000))
    num, den = running_controller(rng, plant)
    k = np.arange(samples + 500)
    disturbance = [
        0.01 * rng.standard_normal(len(k) // 400 + 1).repeat(400)[: len(k)],
        signal.lfilter([3e-4], [1, -0.999], rng.standard_normal(len(k))),
        0.01 * np.sin(2 * np.pi * 100 * plant.sample_time * k),
        0 * k,
    ][rng.integers(4)]
    noise = plant.output * 10 ** rng.uniform(-4, -2.7) * rng.standard_normal(len(k))
    added = 0.01 * np.resize(prbs(), len(k)) * excited
    if excited:
        disturbance, noise = 0 * k, noise / 4
    characteristic = np.convolve(den, plant.den) + np.convolve(num, plant.num)
    y = signal.lfilter(np.convolve(den, plant.num), characteristic, disturbance + added)
    y += signal.lfilter(np.convolve(den, plant.den), characteristic, noise)
    u = plant.duty + added - signal.lfilter(num, den, y)
    steps = rng.choice([4096, 30_000, 1e7])
    late = 0 if excited else rng.integers(2)  # the duty that was applied, not the one computed
    u = np.round(np.roll(u, late) * steps) / steps
    return Record(u[500:], plant.output + y[500:], plant.sample_time)


def _swapped(record):
    return replace(record, u=record.y, y=record.u)


def _own_row(rng):
    """One slow pole, as in discontinuous conduction, with y read after the new duty has acted."""
    pole, samples = rng.uniform(0.6, 0.95), int(rng.integers(1000, 5000))
    u = 0.01 * (np.resize(prbs(), samples) if rng.random() < 0.7 else rng.uniform(-1, 1, samples))
    y = signal.lfilter([40 * (1 - pole)], [1, -pole], u)
    y += y.std() * 10 ** -rng.uniform(1, 2.5) * rng.standard_normal(samples)
    return Record(0.4 + u, 12 + y, 1e-5)


def _early(rng):
    record = experiment(_plant(rng), 0.01 * prbs(), rng.uniform(25, 45), rng, warm_up=500)
    rows = int(rng.integers(4, 12))
    return replace(record, u=record.u[:-rows], y=record.y[rows:])


def _noise(rng):
    record = open_loop(rng)
    noise = signal.lfilter([0.01], [1, -rng.choice([0, 0.9])], rng.standard_normal(len(record.u)))
    return replace(record, y=12 + noise)


def _clipped(rng):
    record = open_loop(rng)
    return replace(record, y=np.minimum(record.y, np.quantile(record.y, rng.uniform(0.7, 0.9))))


def _one_sine(rng):
    sine = 0.01 * np.sin(rng.uniform(0.01, 0.3) * np.arange(5000))
    return experiment(_plant(rng), sine, rng.uniform(15, 45), rng, warm_up=1000)


CAUSES = {
    # name: how to draw one, and words that a true refusal holds; None where gains are right
    "open loop": (open_loop, None),
    "excited loop, r not logged": (lambda rng: running_loop(rng, excited=True), None),
    "running loop": (running_loop, "no excitation"),
    "running loop, with --delay 1": (
        lambda rng: replace(running_loop(rng), delay=1),
        "no excitation",
    ),
    "running loop, swapped": (lambda rng: _swapped(running_loop(rng)), "no excitation|is constant"),
    "swapped": (lambda rng: _swapped(open_loop(rng)), "look swapped"),
    "own row": (_own_row, "own row"),
    "output early": (_early, "not aligned"),
    "noise": (_noise, "only noise"),
    "clipped": (_clipped, "clipped at the top"),
    "one sine": (_one_sine, "few frequencies"),
}


def verdict(name, seed):
    """ "right", or else what was said of this random case."""
    draw, words = CAUSES[name]
    try:
        plant = identify(draw(np.random.default_rng([seed, len(name)])))
    except DesignError as error:
        return "right" if words and re.search(words, str(error)) else str(error)
    return "accepted" if words else "".join(plant.warnings) or "right"
