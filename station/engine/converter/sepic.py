"""A SEPIC's second resonance, which a notch cancels at one duty and no longer at another.

Where the data shows it, the averaged circuit is fitted to the response's roots, and says how they
move. Where it does not, the response gets room for every such resonance that the noise could hide.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.converter.power_stage import Doublet, Pair, PowerStage, power_stage
from station.engine.identification.plant import Plant

_PLACES = 0.5, 13.0
"""The second resonance over the first. Stages that are sized by their ripple give 1.4 to 9."""
HIGHEST = 0.45
"""Radians a sample: a SEPIC is built to resonate below a fourteenth of its switching frequency."""
_INDUCTOR_RATIOS = 0.5, 2.0
"""The range of L2/L1. Both inductors see the same voltage, so they are mostly made alike."""
_UNSEEN_ENERGY = 20.0
"""A mode with less, over the noise's variance, can fail to pay BIC's price for four parameters."""
_GOOD_FIT, _AS_LIKELY = 30.0, 4.0
"""Sums of the squared `_errors`: five deviations and more, and two deviations."""


class Roots(NamedTuple):
    """Of the averaged circuit's response from duty to output."""

    low: Pair
    high: Pair
    notch: Pair
    rhp_zero: float
    gain: float


@dataclass(frozen=True, eq=False)
class AveragedSepic:
    """An averaged SEPIC that has a plant's roots. Time is in samples, and the load is 1 Ω."""

    parameters: Array
    """The logarithms of L1, L2, the coupling and the output capacitor, and each inductor's
    resistance; the coupling capacitor's resistance over that; and the load's conductance."""
    duty: float
    esr_zero: float
    doublet: Doublet
    """The plant's, to which it was fitted."""

    @property
    def impedance_zero(self) -> float:
        """r/L of both inductors together, each weighted by the square of its current."""
        first, second, _, _, r = np.exp(self.parameters[:5]).tolist()
        weight = (self.duty / (1 - self.duty)) ** 2
        return float(r * (weight + 1) / (weight * first + second))

    def roots(self, line: float = 1, inductance: float = 1, capacitance: float = 1) -> Roots:
        """The poles and zeros, with factors on the input voltage, both L and the output C."""
        moved = self.parameters.copy()
        moved[:4] += np.log([inductance, inductance, 1, capacitance])
        ratio = self.duty / (1 - self.duty)
        ratio /= effective_line(line, math.exp(self.parameters[4]) * ratio**2)
        found = _roots(moved[None], ratio / (1 + ratio), self.esr_zero / capacitance)
        low, high, notch, (inverse_zero, gain) = found[0].tolist()
        return Roots(Pair(*low), Pair(*high), Pair(*notch), 1 / inverse_zero, gain)


def effective_line(line: float, loss: float) -> float:
    """The factor on a lossless stage's input that needs the same duty, for a step-up stage.

    `loss` is the inductor's loss over the output power. Past the peak output there is no answer,
    and that peak is given.
    """
    half = line * (1 + loss) / 2
    return half + math.sqrt(max(half**2 - loss, 0))


@lru_cache(maxsize=32)
def fitted_circuits(plant: Plant) -> tuple[AveragedSepic, ...]:
    """The SEPIC circuits that explain the plant's second resonance about equally: up to two."""
    stage = power_stage(plant)
    fits = [fit for doublet in stage.doublets if stage.resonance for fit in _fits(stage, doublet)]
    fits.sort(key=lambda fit: fit[0])
    good = [circuit for error, circuit in fits if error < min(fits[0][0] + _AS_LIKELY, _GOOD_FIT)]
    if len(good) > 1 and np.abs(good[0].parameters - good[1].parameters).max() < 0.1:
        del good[1]
    return tuple(good[:2])


def hidden_height(plant: Plant) -> Array:
    """The largest share of the response at `plant.omega` that an unseen resonance could add."""
    stage, nothing = power_stage(plant), np.zeros(len(plant.omega))
    if plant.clarity is None or not stage.resonance or fitted_circuits(plant):
        return nothing
    damping, duty = _damping(stage, plant.omega), stage.duty
    energy = plant.clarity * np.minimum(np.pi * damping / 0.1, 1)
    # Pole and notch part by half the square of this mismatch, as a share of their frequency.
    mismatch = max(abs((1 - duty) * ratio**0.5 - duty / ratio**0.5) for ratio in _INDUCTOR_RATIOS)
    height = np.minimum(np.sqrt(_UNSEEN_ENERGY / (energy + 1e-9)), _parting(mismatch) / damping)
    return np.where(_may_lie_at(stage, plant.omega), height, nothing)


def opened_height(stage: PowerStage, omega: Array, height: Array, line: float) -> Array:
    """What a hidden resonance of this `height` can grow to, with this factor on the input."""
    damping = _damping(stage, omega)
    shift = 2 * stage.duty * (1 - stage.duty) * abs(math.log(line))
    parting = (np.sqrt(height * damping) + shift / math.sqrt(2)) ** 2 + _parting(shift)
    return np.asarray(np.where(_may_lie_at(stage, omega), parting / damping, 0))


def _parting(mismatch: float) -> float:
    """The load adds the linear term: 0.12 covers 37 random stages' corners."""
    return mismatch**2 / 2 + 0.12 * mismatch


def _damping(stage: PowerStage, omega: Array) -> Array:
    """The second resonance carries no load current, so only the inductors damp it."""
    return stage.inductor_decay("sepic") / omega


def _may_lie_at(stage: PowerStage, omega: Array) -> Array:
    assert stage.resonance
    lowest, highest = (place * stage.resonance.frequency for place in _PLACES)
    return np.asarray((omega > lowest) & (omega < min(highest, HIGHEST)))


def _fits(stage: PowerStage, doublet: Doublet) -> list[tuple[float, AveragedSepic]]:
    """Levenberg-Marquardt from both sides of the cancelling L2/L1, whose frequencies are alike."""
    x = _starts(stage, doublet)
    count, size = x.shape
    caution, steps = np.full(count, 1.0), 1e-5 * np.vstack([np.zeros(size), np.eye(size)])

    def linearised(points: Array) -> tuple[Array, Array]:
        errors = _errors((points[:, None] + steps).reshape(-1, size), stage, doublet)
        errors = errors.reshape(count, size + 1, -1)
        return errors[:, 0], (errors[:, 1:] - errors[:, :1]) / 1e-5

    error, jacobian = linearised(x)
    for _ in range(25):
        normal = jacobian @ jacobian.mT + caution[:, None, None] * np.eye(size)
        step = -np.linalg.solve(normal, jacobian @ error[..., None])[..., 0]
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        new_error, new_jacobian = linearised(x + step)
        gain = (error**2).sum(axis=1) - (new_error**2).sum(axis=1)
        won = gain > 0
        x[won], error[won], jacobian[won] = (x + step)[won], new_error[won], new_jacobian[won]
        caution *= np.where(won, 0.3, 10)
        if np.abs(gain).max() < 0.01:
            break
    ends = zip((error**2).sum(axis=1).tolist(), x, strict=True)
    return [(cost, AveragedSepic(row, stage.duty, stage.esr_zero, doublet)) for cost, row in ends]


def _starts(stage: PowerStage, doublet: Doublet) -> Array:
    assert stage.resonance
    duty, first = stage.duty, stage.resonance
    parting = max(doublet.poles.frequency**2 / doublet.zeros.frequency**2 - 1, 1e-3) ** 0.5
    capacitor = 1 / (2 * np.clip(stage.load_decay("sepic"), 0.05 * first.decay, first.decay))
    parallel, starts = (1 - duty) ** 2 / (first.frequency**2 * capacitor), []
    for mismatch in -parting, parting:
        root = (mismatch + math.sqrt(mismatch**2 + 4 * duty * (1 - duty))) / (2 * (1 - duty))
        one, other = parallel * (1 + root**-2), parallel * (1 + root**2)
        coupling = 1 / (doublet.zeros.frequency**2 * (one + other))
        resistance = doublet.poles.decay * (one + other)
        starts.append([*np.log([one, other, coupling, capacitor, resistance]), 0, 1])
    return np.array(starts)


def _errors(parameters: Array, stage: PowerStage, doublet: Doublet) -> Array:
    """How far each row's circuit is from the plant's roots, over what those are good to."""
    assert stage.resonance
    pairs = sorted([stage.resonance, doublet.poles], key=lambda pair: pair.frequency)
    wanted = np.array([*pairs, doublet.zeros])
    found = _roots(parameters, stage.duty, stage.esr_zero)
    scales = wanted[:, 1:] * [0.004, 0.003] + np.abs(wanted[:, :1]) * [0.03, 0]
    # Sampling shifts the zero by up to a quarter of a period's worth of phase.
    zero = (found[:, 3, 0] - 1 / stage.rhp_zero) / (0.25 + 0.1 / stage.rhp_zero)
    # Priors: a resistive load and a coupling capacitor of low ESR, unless the roots need others.
    coupling_r = parameters[:, 5]
    priors = (
        np.where(coupling_r > 0, coupling_r / 3, coupling_r / 0.4),
        (parameters[:, 6] - 1) / 0.7,
    )
    roots = ((found[:, :3] - wanted) / scales).reshape(len(found), -1)
    return np.column_stack([roots, zero, *priors])


def _roots(parameters: Array, duty: float, esr_zero: float) -> Array:
    """For each row: both pole pairs and the notch as Pairs, then 1/rhp_zero and the DC gain."""
    storage, r = np.exp(parameters[:, :4]), np.exp(parameters[:, 4])
    on, off, coupling_r = duty, 1 - duty, r * parameters[:, 5]
    a = np.zeros((len(r), 4, 4))
    a[:] = [[0, 0, -off, -off], [0, 0, on, -off], [off, -on, 0, 0], [off, off, 0, 0]]
    a[:, 0, 0], a[:, 1, 1] = -r - off * coupling_r, -r - on * coupling_r
    a[:, :2, :2] -= (off / (esr_zero * storage[:, 3]))[:, None, None]
    a[:, 3, 3] = -parameters[:, 6]
    # At 1 V and 1 A out, the switch blocks 1/D and carries 1/(1 − D).
    volts = (1 + r) / on
    b = np.column_stack([volts, volts, np.full((len(r), 2), -1 / off)]) / storage
    a /= storage[:, :, None]
    poles = _eigenvalues(a)
    held_output = a[:, :3, :3] - b[:, :3, None] * a[:, None, 3, :3] / b[:, 3, None, None]
    zeros = _eigenvalues(held_output)
    pairs = np.stack([poles[:, :2], poles[:, 2:], zeros[:, 1:]], axis=1)
    gain = -np.linalg.solve(a, b[..., None])[:, 3, 0]
    found = np.stack([-pairs.sum(axis=2).real / 2, np.abs(pairs.prod(axis=2)) ** 0.5], axis=2)
    return np.concatenate([found, np.column_stack([1 / zeros[:, 0].real, gain])[:, None]], axis=1)


def _eigenvalues(matrices: Array) -> ComplexArray:
    """By rising frequency, so that conjugates stand together."""
    roots = np.linalg.eigvals(matrices).astype(complex)
    return np.take_along_axis(roots, np.argsort(np.abs(roots.imag), axis=1), axis=1)
