"""What the optimizers are compared on: the result of VRFT, and the constraint of step 2."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from station.compare.examples import Example
from station.engine.arrays import Array, ComplexArray
from station.engine.design import design
from station.engine.errors import InputError
from station.engine.identification import identify
from station.engine.impulse import ImpulseResponse, impulse_response
from station.engine.optimizers import Box, Cost, penalised, spawn
from station.engine.plant import Plant
from station.engine.population import Controllers, is_stable, peaks
from station.engine.record import Record
from station.engine.specification import Specification
from station.engine.toeplitz import ToeplitzEstimator
from station.engine.transfer import TransferFunction, pid_basis
from station.engine.virtual import Signals
from station.engine.vrft import Quadratic, flexible_vrft, vrft

Ms = Callable[[Array], Array]
"""From rows of gains to the maximum sensitivity of each."""

_PAPER_BOX, _PAPER_RADIUS = Box(0.0, 10.0), 5.0
_PENALTY = 1e3
"""The weight c of the penalty, in units of J(0): the cost of having no controller."""
_UNSTABLE = 100.0
"""What an unstable loop reads. Being finite, it leaves J to lead a swarm that has no other."""
_OMEGA = np.append(0, np.geomspace(1e-3, np.pi, 4096))


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    specification: Specification
    impulse: ImpulseResponse
    """The plant's, from the data."""
    td: TransferFunction
    j: Quadratic
    estimate: Ms
    """What guides the search."""
    judge: Ms
    """Infinite for an unstable loop."""
    judged_on: str
    reach: Array
    """The far corner of a box that is scaled by the data."""
    paper_box: bool

    @property
    def cost(self) -> Cost:
        weight = _PENALTY * float(self.j(0 * self.reach))
        return penalised(self.j, self.estimate, self.specification.ms, weight)

    @property
    def box(self) -> Box:
        scaled = Box(np.minimum(self.reach, 0), np.maximum(self.reach, 0))
        return _PAPER_BOX if self.paper_box else scaled

    def spawn(self, agents: int, rng: np.random.Generator) -> Array:
        if self.paper_box:
            return spawn(self.j.minimiser, _PAPER_RADIUS, self.box, rng, agents, both_sides=False)
        return spawn(self.reach / 2, self.reach / 2, self.box, rng, agents)


def example_case(name: str, example: Example, wanted: Specification, paper_box: bool) -> Case:
    """One experiment gives the data, and its repetition the instrument."""
    _refuse_pidf(wanted)
    if wanted.reference_model is None:
        raise InputError("The paper's examples take a reference model, not a settling time.")
    rng = np.random.default_rng(wanted.seed)
    (u, y), (_, again) = example.experiment(rng), example.experiment(rng)
    td, basis = TransferFunction(*wanted.reference_model), pid_basis(wanted.controller)
    if wanted.flexible:
        td, j = flexible_vrft(u, y, td, basis, instrument=again)
    else:
        j = vrft(u, y, td, basis, instrument=again)
    estimate = _estimator(wanted, u, y, j.minimiser, lambda: identify(Record(u, y, 1.0)))
    judge = partial(_ms, example.plant, _OMEGA, example.plant.response(_OMEGA))
    reach = _reach(j, j.minimiser)
    return Case(
        name, wanted, _impulse(u, y), td, j, estimate, judge, "true plant", reach, paper_box
    )


def record_case(record: Record, wanted: Specification, paper_box: bool) -> Case:
    """A design gives the plant, the scale of safe gains and, unless one is named, Td."""
    _refuse_pidf(wanted)
    found = design([record], replace(wanted, ms_estimator="response"))
    assert found.reference_model is not None
    plant, td = found.plants[0], TransferFunction(*found.reference_model)
    basis, (u, y, instrument) = pid_basis(wanted.controller), Signals.of(record, plant)
    j = vrft(u, y, td, basis, instrument=instrument)
    safe = np.array([found.controller.kp, found.controller.ki, found.controller.kd])[: len(basis)]
    estimate = _estimator(wanted, u, y, safe, lambda: plant)
    judge = partial(_ms, plant.model, plant.omega, plant.values)
    reach = _reach(j, safe)
    impulse = _impulse(u, y, plant.memory)
    name = record.name or "record"
    return Case(name, wanted, impulse, td, j, estimate, judge, "fitted plant", reach, paper_box)


def _refuse_pidf(wanted: Specification) -> None:
    if wanted.controller == "pidf":
        raise InputError("The study needs a controller that is linear in its gains: pi or pid.")


def _impulse(u: Array, y: Array, length: int = 200) -> ImpulseResponse:
    return impulse_response(u, y, min(length, len(u) // 4, 1000))


def _estimator(
    wanted: Specification, u: Array, y: Array, near: Array, identified: Callable[[], Plant]
) -> Ms:
    if wanted.ms_estimator == "toeplitz":
        # Whole runs are shared among the cores, so one estimate keeps to its thread.
        basis, length = pid_basis(wanted.controller), min(100, len(u) // 4)
        return ToeplitzEstimator(u, y, basis, near, length, threads=1)
    plant = identified()
    return lambda rho: np.minimum(_ms(plant.model, plant.omega, plant.values, rho), _UNSTABLE)


def _ms(plant: TransferFunction, omega: Array, response: ComplexArray, rho: Array) -> Array:
    controllers = Controllers.pid(rho)
    return np.where(is_stable(controllers, plant), peaks(controllers, omega, response).ms, np.inf)


def _reach(j: Quadratic, rho: Array) -> Array:
    """Twice each gain, or twice what it would take to act alone as strongly as `rho` does."""
    alone = np.sqrt(rho @ j.curvature @ rho / np.diag(j.curvature))
    return np.asarray(2 * np.sign(rho[1]) * np.maximum(alone, np.abs(rho)))
