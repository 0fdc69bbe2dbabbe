"""Seeded design problems, and the verdict of the true plants on their gains."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from judges.plants import (
    TruePlant,
    best_controller,
    experiment,
    polynomials,
    prbs,
    random_converter,
    true_iae,
    true_ms,
    usual_record,
)
from station.engine.data.record import Record
from station.engine.design import design
from station.engine.errors import DesignError
from station.engine.lti.toeplitz import ToeplitzEstimator
from station.engine.lti.transfer import TransferFunction
from station.engine.specification import Specification
from station.engine.structures.controller import Controller, pid_basis
from station.engine.synthesis.optimizers import Box, minimise, penalised, spawn
from station.engine.synthesis.robust_vrft import Deviations
from station.engine.synthesis.vrft import vrft

LIMIT = 1.6
_PERIOD = 4095


@dataclass(frozen=True, eq=False)
class Case:
    plants: list[TruePlant]
    records: list[Record]
    specification: Specification
    timed: bool
    """Whether the loop's speed is judged too, which takes a search on the true plants."""


@dataclass(frozen=True)
class Outcome:
    refusal: str = ""
    ms: float = np.nan
    """The true Ms at the worst operating point; infinite if a loop is unstable."""
    iae_ratio: float | None = None
    """To the least that any such controller reaches under the limit."""
    warned: bool = False
    """That the noise may hide a resonance."""


def random_case(seed):
    """Every twelve seeds cover 10, 20 and 30 dB, open and closed loop, PI and PID."""
    rng = np.random.default_rng(seed)
    plant = random_converter(rng).plant(delay=rng.choice([0, 0.5, 1, 1.5, 2]))
    snr_db, closed_loop, kind = (10, 20, 30)[seed % 3], seed % 2, ("pid", "pi")[seed // 2 % 2]
    record = usual_record(plant, snr_db, seed, closed_loop)
    return Case(
        [plant], [record], Specification(kind, LIMIT, objective="tracking"), timed=snr_db == 20
    )


def disturbance_case(seed):
    case = random_case(3 * seed + 1)
    return replace(case, specification=replace(case.specification, objective="disturbance"))


def range_case(seed):
    """Low line at full load, the middle, and high line at light load."""
    middle = random_converter(np.random.default_rng(seed))
    plants = [
        replace(middle, input_voltage=line * middle.input_voltage, load=load * middle.load)
        .regulated(middle.output_voltage)
        .plant()
        for line, load in ((0.85, 0.7), (1, 1), (1.3, 2))
    ]
    records = [usual_record(plant, seed=3 * seed + i) for i, plant in enumerate(plants)]
    return Case(
        plants,
        records,
        Specification(("pid", "pi")[seed % 2], LIMIT, objective="tracking"),
        timed=True,
    )


def short_sequence_case(seed):
    """A PRBS of 7 to 10 bits, whose lines may lie on either side of a resonance."""
    rng = np.random.default_rng(seed)
    plant = random_converter(rng).plant(delay=rng.integers(3))
    bits, snr_db, periods = map(rng.choice, ([7, 8, 9, 10], [20, 30, 40, 60], [2, 4, 16]))
    record = usual_record(plant, snr_db, seed, bits=bits, periods=periods)
    return Case([plant], [record], Specification("pid", LIMIT, objective="tracking"), timed=False)


def awkward_case(flaw, seed):
    rng = np.random.default_rng([seed, list(FLAWS).index(flaw)])
    plant = random_converter(rng).plant(delay=rng.integers(3))
    if flaw == "negative gain":
        plant = plant.scaled(-1)
    specification = Specification(("pid", "pi")[seed % 2], LIMIT, objective="tracking")
    return Case([plant], [FLAWS[flaw](plant, rng)], specification, timed=seed < 6)


def judge(case):
    try:
        found = design(case.records, case.specification)
    except DesignError as error:
        return Outcome(error.kind)
    warned = any("second resonance" in warning for warning in found.warnings)
    return replace(_verdict(case, found.controller), warned=warned)


def judge_safety(seed):
    return judge(replace(random_case(seed), timed=False))


def judge_published(case):
    """The paper's two steps, with only its own estimator as the guard.

    They get the reference model and the instrument that the station built from the record.
    """
    try:
        ours = design(case.records, case.specification)
    except DesignError as error:
        return Outcome(error.kind)
    signals, kind = Deviations.of(case.records[0], ours.plants[0]), case.specification.controller
    td, step = TransferFunction(*ours.reference_model), TransferFunction([1, 0], [1, -1])
    cost = vrft(*signals[:2], td, pid_basis(kind), instrument=signals.instrument, weight=step)
    rho = cost.minimiser
    ms = ToeplitzEstimator(signals.u, signals.y, pid_basis(kind), rho, threads=1)
    if not ms(rho)[0] <= LIMIT:
        rng, box, unit = np.random.default_rng(0), Box(0.0, 10.0), cost(0 * rho)
        guarded = penalised(lambda x: cost(x * rho) / unit, lambda x: ms(x * rho), LIMIT)
        start = spawn(np.ones(len(rho)), 1.0, box, rng)
        rho = rho * minimise("igwo", guarded, start, box, seed=rng).position
    return _verdict(replace(case, timed=False), Controller(kind, *rho))


def _verdict(case, controller):
    ms = max(true_ms(plant, controller) for plant in case.plants)
    if not (case.timed and np.isfinite(ms)):
        return Outcome(ms=ms)
    disturbance = case.specification.objective == "disturbance"
    best = best_controller(case.plants, controller.type, LIMIT, disturbance, hints=[controller])
    ours, least = (
        max(true_iae(plant, each, disturbance) for plant in case.plants)
        for each in (controller, best)
    )
    return Outcome(ms=ms, iae_ratio=ours / least)


def _usual(plant, rng, **options):
    return usual_record(plant, seed=rng.integers(2**32), **options)


def _with_output(record, y):
    return Record(record.u, y, record.sample_time)


def _excited_by(plant, rng, excitation, warm_up=0):
    return experiment(plant, 0.01 * excitation, seed=rng.integers(2**32), warm_up=warm_up)


def _part_of_a_period(plant, rng):
    return _excited_by(plant, rng, prbs(13)[: rng.integers(3500, 7000)], warm_up=1000)


def _not_at_rest(plant, rng):
    """The record opens just after a step of ten times the excitation."""
    record = _usual(plant, rng)
    before = np.append(np.full(_PERIOD, -0.1), np.zeros(len(record.y)))
    return _with_output(record, record.y + signal.lfilter(plant.num, plant.den, before)[_PERIOD:])


def _drift(plant, rng):
    """A part that warms up, by several times the response."""
    record = _usual(plant, rng)
    warming = 1 - np.exp(-np.linspace(0, rng.uniform(0.3, 3), len(record.y)))
    return _with_output(record, record.y + 5 * record.y.std() * warming / warming[-1])


def _spikes(plant, rng):
    record = _usual(plant, rng)
    hits = rng.random(len(record.y)) < 0.005
    return _with_output(record, record.y + hits * rng.normal(0, 10 * record.y.std(), len(hits)))


def _hum(plant, rng, **options):
    """The mains as strong as the response, with the rectifier's ripple and a third harmonic."""
    record = _usual(plant, rng, **options)
    phase = 2 * np.pi * rng.choice([50, 60]) * plant.sample_time * np.arange(len(record.y))
    hum = sum(np.sin(k * phase + rng.uniform(0, 7)) / k for k in (1, 2, 3))
    return _with_output(record, record.y + record.y.std() * hum)


def _quantised(plant, rng, **options):
    """Steps as large as the response's rms, and too little noise to dither them."""
    record = _usual(plant, rng, snr_db=30, **options)
    return _with_output(record, np.round(record.y / record.y.std()) * record.y.std())


def _square_wave(plant, rng):
    half_period = rng.integers(40, 400)
    return _excited_by(plant, rng, 2.0 * (np.arange(4 * _PERIOD) // half_period % 2) - 1)


def _chirp(plant, rng):
    """Up to between a twentieth and two fifths of the sampling rate."""
    time, method = np.arange(4 * _PERIOD), rng.choice(["linear", "logarithmic"])
    sweep = signal.chirp(time, 2e-4, time[-1], rng.uniform(0.05, 0.4), method)
    return _excited_by(plant, rng, sweep)


def _glitches(plant, rng):
    """Periods whose duty was decoded wrongly."""
    record = _usual(plant, rng)
    return Record(record.u + 0.2 * (rng.random(len(record.u)) < 0.001), record.y, plant.sample_time)


def _aliased_ripple(plant, rng):
    """Eight tones, each a third as strong as the noise, on lines that the PRBS excites."""
    record = _usual(plant, rng)
    omega = 2 * np.pi / _PERIOD * rng.integers(400, 2000, 8)
    tones = np.sin(np.outer(np.arange(len(record.y)), omega) + rng.uniform(0, 7, 8)).sum(axis=1)
    return _with_output(record, record.y + 0.05 * record.y.std() * tones)


def _under_a_fast_pid(plant, rng):
    """The PRBS is added to the duty of a tuned loop, which feeds the noise back."""
    tuned = design(
        [_usual(plant, rng, snr_db=30, periods=1)], Specification(objective="tracking")
    ).controller
    (num, den), d = polynomials(tuned), 0.01 * prbs(12, 5)
    characteristic = np.convolve(num, plant.num) + np.convolve(den, plant.den)

    def through(controllers, plants, x):
        return signal.lfilter(np.convolve(controllers, plants), characteristic, x)[_PERIOD:]

    y = through(den, plant.num, d)
    noise = rng.normal(0, 0.1 * y.std(), len(d))
    u = through(den, plant.den, d) - through(num, plant.den, noise)
    return Record(u, y + through(den, plant.den, noise), plant.sample_time, d[_PERIOD:])


FLAWS = {
    "part of a period": _part_of_a_period,
    "not at rest": _not_at_rest,
    "drift": _drift,
    "spikes": _spikes,
    "mains hum": _hum,
    "coloured noise": lambda plant, rng: _usual(plant, rng, colour=rng.uniform(0.8, 0.99)),
    "coloured noise, closed loop": lambda plant, rng: _usual(
        plant, rng, colour=rng.uniform(0.8, 0.99), closed_loop=True
    ),
    "coarse quantisation": _quantised,
    "negative gain": _usual,
    "square wave": _square_wave,
    "chirp": _chirp,
    "glitches in u": _glitches,
    "aliased ripple": _aliased_ripple,
    "closed loop under a fast PID": _under_a_fast_pid,
}
