"""The published method's two steps: VRFT on the records, then a swarm under the constraint."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array
from station.engine.data.sweep import Measurement, Sweep
from station.engine.identification.plant import Plant
from station.engine.identification.pooling import unbroken
from station.engine.lti.impulse import impulse_response
from station.engine.lti.toeplitz import ToeplitzEstimator
from station.engine.lti.transfer import TransferFunction, hidden_delay, lfilter
from station.engine.structures.structure import GAINS, Shape, Structure
from station.engine.synthesis.optimizers import Box, minimise, penalised, spawn
from station.engine.synthesis.problem import Problem
from station.engine.synthesis.reference import (
    disturbance_model,
    flexible_start,
    pole_for_settling,
    tracking_model,
)
from station.engine.synthesis.vrft import Quadratic, flexible_vrft, vdft, vrft, whitening_filter

_STEP_SPECTRUM = TransferFunction([1, 0], [1, -1])
_SPEEDS = 9
"""Their time constants lie two to three times apart. The last step searches between them."""


class Deviations(NamedTuple):
    """The data as the controller would see it: deviations, with all of the loop's delay."""

    u: Array
    y: Array
    instrument: Array
    """The model's response to the excitation, which holds none of y's noise."""
    omega: Array | None = None
    """For a sweep, the signals are lines at these frequencies, as `vrft` takes them."""

    @classmethod
    def of(cls, measurement: Measurement, plant: Plant) -> Deviations:
        """The signals of a record or a sweep, with the instrument from its fitted `plant`."""
        if isinstance(measurement, Sweep):
            from station.engine.identification.swept import lines_of  # a record starts faster

            omega, response = lines_of(measurement, plant.added_delay)
            white = np.sqrt(np.gradient(omega)) + 0j  # each line stands for the band around it
            u, y, x = ((white * g).view(float) for g in (1, response, plant.response(omega)))
            return cls(u, y, x, omega)
        record = unbroken(measurement, plant)
        u, y = record.u - record.u.mean(), record.y - record.y.mean()
        seen = hidden_delay(record.delay).filter(y)

        def excited(x: Array) -> Array:
            if record.r is None:
                return x
            r = record.r - record.r.mean()
            return lfilter(impulse_response(r, x, min(100, len(x) // 4)).taps, [1], r)

        # An unstable model cannot be run on its own.
        return cls(
            u, seen, excited(seen) if plant.needs_feedback else plant.model.filter(excited(u))
        )

    def whitened(self) -> Deviations:
        if self.omega is not None:
            return self
        return Deviations(*lfilter(whitening_filter(self.u), [1], self[:3]))


@dataclass(frozen=True, eq=False)
class Target:
    """A wanted response, and the cost J of missing it."""

    model: TransferFunction
    """Td or Qd, at the first operating point."""
    structure: Structure
    shape: Shape
    cost: Quadratic

    @property
    def gains(self) -> Array:
        """Those of plain VRFT."""
        return np.asarray(self.structure.candidates(self.cost.minimiser, self.shape)[0])


def targets(problem: Problem, data: Sequence[Deviations]) -> list[Target]:
    """The VRFT problems to solve: for the user's reference model, or else for several speeds.

    There is one for each of the structure's first shapes.
    """
    if problem.specification.reference_model is None:
        return speed_targets(problem, data)
    td = TransferFunction(*problem.specification.reference_model)
    white = [signals.whitened() for signals in data]
    shapes = problem.structure.first_shapes
    return [_named_target(problem, white, td / td.dc_gain, shape) for shape in shapes]


def speed_targets(problem: Problem, data: Sequence[Deviations]) -> list[Target]:
    """VRFT problems for built reference models, from nearly deadbeat to slower than open loop."""
    white = [signals.whitened() for signals in data]
    poles = np.exp(-1 / np.geomspace(0.7, 20 + problem.memory, _SPEEDS)).tolist()
    if problem.settling_aim is not None:
        samples = problem.settling_aim / problem.plants[0].sample_time
        asked = min(pole_for_settling(plant, samples) for plant in problem.plants)
        poles += (asked ** np.array([1, 1.05, 1.15, 1.4, 2])).tolist()
    shapes = problem.structure.first_shapes
    return [_built_target(problem, white, pole, shape) for pole in poles for shape in shapes]


class PublishedMs:
    """The paper's estimate of Ms, from ζ → u, at the worst operating point."""

    def __init__(self, problem: Problem, data: Sequence[Deviations], near: Array) -> None:
        self._count = problem.structure.gain_count
        basis = problem.structure.basis(near[GAINS:].tolist())
        length = min(100, min(len(signals.u) for signals in data) // 4)
        self._estimators = [
            ToeplitzEstimator(u, y, basis, near[: self._count], length) for u, y, *_ in data
        ]

    def __call__(self, candidates: Array) -> Array:
        rho = candidates[:, : self._count]
        return np.asarray(np.max([estimator(rho) for estimator in self._estimators], axis=0))


def constrain(
    problem: Problem, target: Target, safe: Array, published: PublishedMs | None
) -> tuple[Array, Array]:
    """The paper's step 2: the safe candidate of least J, and the swarm's cost at each iteration.

    The swarm starts around the candidate `safe`, and minimises J with a penalty on Ms. That Ms is
    the bound, or the `published` estimate if it is given. The result is then scaled down until it
    is safe.
    """
    wanted, centre = problem.specification, safe[: problem.structure.gain_count]
    # In these coordinates J is a sphere, and a step of 1 is as large as the safe gains are.
    scale = np.diag(target.cost.curvature) ** -0.5
    eigenvalues, axes = np.linalg.eigh(target.cost.curvature * scale * scale[:, None])
    axes = (scale[:, None] * axes / np.sqrt(np.maximum(eigenvalues, 1e-6))).T
    axes *= np.linalg.norm(np.linalg.solve(axes.T, centre))
    unit = float(target.cost(centre)) + 1e-300

    # A regulator's gains are searched again under every limit, so its swarm can be short, and
    # heed Ms alone.
    regulates = wanted.objective == "regulation"
    guide = replace(problem, ms_alone=True) if regulates else problem

    def candidates(positions: Array) -> Array:
        return problem.signed(problem.structure.candidates(centre + positions @ axes, target.shape))

    def cost(positions: Array) -> Array:
        return target.cost(candidates(positions)[:, : len(centre)]) / unit

    def ms(positions: Array) -> Array:
        bound = problem.aims.ms * guide.usage(candidates(positions))
        if published is not None and (stable := np.isfinite(bound)).any():
            reading = published(candidates(positions[stable]))
            bound[stable] = np.where(reading >= 1, reading, bound[stable])  # no loop has Ms < 1
        return bound

    rng, box = np.random.default_rng(wanted.seed), Box(-10.0, 10.0)
    start = spawn(np.zeros(len(centre)), 0.5, box, rng)
    start[0] = 0
    iterations = 30 if regulates else 100
    optimum = minimise(
        wanted.optimizer, penalised(cost, ms, problem.aims.ms), start, box, iterations, rng
    )
    found = problem.back_off(candidates(optimum.position))[0]
    best = min(found, safe, key=lambda row: target.cost(row[: len(centre)]) if row[1] else np.inf)
    return best, optimum.history * unit


def _named_target(
    problem: Problem, data: Sequence[Deviations], td: TransferFunction, shape: Shape
) -> Target:
    basis = problem.structure.basis(shape)
    if problem.specification.flexible:
        td = flexible_start(td, problem.plants[0])
        fits = [
            flexible_vrft(u, y, td, basis, instrument=x, whiten=False, omega=omega)
            for u, y, x, omega in data
        ]
    else:
        fits = [
            (td, vrft(u, y, td, basis, instrument=x, whiten=False, omega=omega))
            for u, y, x, omega in data
        ]
    return Target(fits[0][0], problem.structure, shape, _total([cost for _, cost in fits]))


def _built_target(
    problem: Problem, data: Sequence[Deviations], pole: float, shape: Shape
) -> Target:
    basis = problem.structure.basis(shape)
    models, costs = [], []
    for (u, y, x, omega), plant in zip(data, problem.plants, strict=True):
        if problem.specification.objective == "tracking":
            model = tracking_model(plant, pole)
            cost = vrft(
                u, y, model, basis, instrument=x, whiten=False, omega=omega, weight=_STEP_SPECTRUM
            )
        else:
            model = disturbance_model(plant, pole, len(basis) - 1)
            cost = vdft(u, y, model, basis, instrument=x, whiten=False, omega=omega)
        models.append(model)
        costs.append(cost)
    return Target(models[0], problem.structure, shape, _total(costs))


def _total(costs: Sequence[Quadratic]) -> Quadratic:
    """Each point counts alike, whatever its amplitude: a controller of zero costs it 1."""
    return reduce(operator.add, (j * (1 / float(j(np.zeros(len(j.minimiser))))) for j in costs))
