"""What the optimizers are compared on: the result of VRFT, and the constraint of step 2."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from station.compare.examples import Example
from station.engine.arrays import Array, ComplexArray
from station.engine.data.record import Record
from station.engine.design import design
from station.engine.errors import InputError
from station.engine.identification import identify
from station.engine.identification.plant import Plant
from station.engine.lti.impulse import ImpulseResponse, impulse_response
from station.engine.lti.population import is_stable, peaks
from station.engine.lti.response import Response
from station.engine.lti.toeplitz import ToeplitzEstimator
from station.engine.lti.transfer import TransferFunction
from station.engine.specification import Specification
from station.engine.structures.controller import pid_basis
from station.engine.structures.pid import pid_polynomials
from station.engine.synthesis.optimizers import Box, Cost, penalised, spawn
from station.engine.synthesis.problem import Problem
from station.engine.synthesis.robust_vrft import Deviations, Target, targets
from station.engine.synthesis.vrft import Quadratic, flexible_vrft, vrft

Ms = Callable[[Array], Array]
"""From rows of gains to the maximum sensitivity of each."""

_PAPER_BOX, _PAPER_RADIUS = Box(0.0, 10.0), 5.0
_PENALTY = 100.0
"""The weight c of the penalty, in units of J(0), the cost of having no controller. The paper gives
none; with this one its first example ends as far over the limit as it does there."""
_HIGHEST_MS = 100.0
"""What an unstable loop is charged for. Being finite, it leaves J to lead a swarm of such loops."""
_BROKEN = 1.1
"""How far over the limit VRFT should land. The paper's examples are 20% and 60% over."""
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
    """What guides the search: the Toeplitz estimate, or the fitted response's bound."""
    judge: Ms
    """Infinite for an unstable loop."""
    judged_on: str
    reach: Array
    """The far corner of a box that is scaled by the data."""
    paper_box: bool

    @property
    def cost(self) -> Cost:
        weight = _PENALTY * float(self.j(0 * self.reach))
        return penalised(self.j, self._charged_ms, self.specification.ms, weight)

    def _charged_ms(self, rho: Array) -> Array:
        return np.minimum(self.estimate(rho), _HIGHEST_MS)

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
    _require_pi_or_pid(wanted)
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
    judge = partial(_judged_ms, example.plant, _OMEGA, example.plant.response(_OMEGA))
    reach = _reach(j, j.minimiser)
    return Case(
        name, wanted, _impulse(u, y), td, j, estimate, judge, "true plant", reach, paper_box
    )


def record_case(record: Record, wanted: Specification, paper_box: bool) -> Case:
    """The plant and the cost are those of a design. The fastest safe loop gives the scale."""
    _require_pi_or_pid(wanted)
    fastest = design([record], Specification(wanted.controller, wanted.ms, objective="tracking"))
    (plant,), gains = fastest.plants, fastest.controller
    problem, data = Problem((plant,), wanted), Deviations.of(record, plant)
    target = _demanding_target(problem, data)
    safe = problem.structure.candidate(gains)[: problem.structure.gain_count]
    return Case(
        record.name,
        wanted,
        _impulse(data.u, data.y, plant.memory),
        target.model,
        target.cost,
        _estimator(wanted, data.u, data.y, safe, lambda: plant),
        partial(_judged_ms, plant.model, plant.omega, plant.values),
        "fitted plant",
        _reach(target.cost, safe),
        paper_box,
    )


def _demanding_target(problem: Problem, data: Deviations) -> Target:
    """The user's; or else the slowest on which VRFT breaks the limit, so that step 2 has work."""
    options, wanted = targets(problem, [data]), problem.specification
    if wanted.reference_model is not None or wanted.settling_time is not None:
        return options[0]
    (unsafe,) = np.nonzero(problem.usage(np.array([option.gains for option in options])) > _BROKEN)
    return options[int(unsafe.max(initial=0))]


def _require_pi_or_pid(wanted: Specification) -> None:
    if wanted.controller not in ("pi", "pid"):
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
    return partial(_ms_bound, plant.model, plant.omega, plant.values, plant.radius)


def _ms_bound(
    plant: TransferFunction, omega: Array, response: ComplexArray, radius: Array, rho: Array
) -> Array:
    controllers = pid_polynomials(rho)
    found = peaks(controllers, Response(omega, response, radius)).ms_bound
    return np.where(is_stable(controllers, plant), found, np.inf)


def _judged_ms(plant: TransferFunction, omega: Array, response: ComplexArray, rho: Array) -> Array:
    """A run may end on the box's wall at ki = 0. A trace of ki keeps that from reading unstable."""
    trace = np.eye(rho.shape[1])[1] * 1e-8 / plant.dc_gain
    return _ms_bound(plant, omega, response, np.zeros(len(omega)), rho + trace)


def _reach(j: Quadratic, rho: Array) -> Array:
    """Twice each gain, or twice what it would take to act alone as strongly as `rho` does."""
    alone = np.sqrt(rho @ j.curvature @ rho / np.diag(j.curvature))
    return np.asarray(2 * np.sign(rho[1]) * np.maximum(alone, np.abs(rho)))
