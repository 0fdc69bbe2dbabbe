"""Reference models that a plant can follow, built from its delay, its zeros and its poles."""

import numpy as np

from station.engine.analysis.advice import has_unstable_zero
from station.engine.analysis.assessment import settling_samples
from station.engine.arrays import ComplexArray, with_roots
from station.engine.identification.plant import Plant
from station.engine.lti.transfer import TransferFunction, is_slowest


def tracking_model(plant: Plant, pole: float) -> TransferFunction:
    """The reference model Td: a first-order lag at `pole`, times what cannot be inverted.

    That is the plant's delay, its unstable zeros as an all-pass, and the zeros that sampling leaves
    on the negative axis. Td has unit gain.
    """
    zeros = plant.model.zeros
    unstable, sampling = zeros[(zeros.real > 0) & (np.abs(zeros) > 1)], zeros[zeros.real < 0]
    num = with_roots([*unstable, *sampling])
    den = with_roots([pole, *(1 / unstable)])
    td = TransferFunction(num, den).delayed(len(sampling) + plant.model.relative_degree - 1)
    return td / td.dc_gain


def disturbance_model(plant: Plant, pole: float, movable: int) -> TransferFunction:
    """The wanted response Qd = G·Sd to a disturbance at the plant's input, for VDFT.

    The integrator's pole, and up to `movable` of the plant's dominant ones, are placed at `pole`.
    """
    model = plant.model
    if plant.needs_feedback:
        return _with_free_poles_placed(model, pole)
    dominant = _dominant_poles(model)[:movable]
    if abs(dominant.sum().imag) > 1e-9:
        dominant = dominant[:-1]
    slow = dominant[np.abs(dominant) > pole]
    sd = TransferFunction(with_roots([1, *slow]), with_roots([pole] * (len(slow) + 1)))
    return model * sd


def _with_free_poles_placed(model: TransferFunction, pole: float) -> TransferFunction:
    """Sd's zeros must cancel an unstable pole exactly, so both are left out."""
    kept = model.poles[~is_slowest(model.poles)]
    den = model.den[0] * with_roots([*kept, *[pole] * (len(model.poles) - len(kept) + 1)])
    return TransferFunction(np.convolve(model.num, [1, -1]), den)


def flexible_start(td: TransferFunction, plant: Plant) -> TransferFunction:
    """The first Td for flexible VRFT: `td` with the plant's delay, and a zero to adapt.

    An unstable zero starts at 1.01, as in the paper.
    """
    td = td.delayed(max(plant.model.relative_degree - td.relative_degree, 0))
    if has_unstable_zero(plant.model) and not has_unstable_zero(td):
        return td * TransferFunction([-100, 101], [1, 0])
    return td if len(td.den) > 2 else td * TransferFunction([1, 0], [1, 0])


def pole_for_settling(plant: Plant, samples: float) -> float:
    """The slowest pole with which Td settles within `samples`, or else the fastest."""
    fast, slow = 0.0, float(np.exp(-3.9 / samples))
    for _ in range(20):
        pole = (fast + slow) / 2
        error = 1 - tracking_model(plant, pole).step(int(min(2 * samples, 1e5)) + 50)
        in_time = samples > 5e4 or settling_samples(error) <= samples
        fast, slow = (pole, slow) if in_time else (fast, pole)
    return fast


def _dominant_poles(model: TransferFunction) -> ComplexArray:
    """By the height of the peak that each adds to the response."""
    poles = model.poles[model.poles != 0]
    residues = np.polyval(model.num, poles) / (np.polyval(np.polyder(model.den), poles) + 1e-300)
    return np.asarray(poles[np.argsort(-np.abs(residues) / (1 - np.abs(poles)))])
