"""From records to gains, and the evidence for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from station.engine.analysis import advice
from station.engine.analysis.assessment import Assessment, close_loop, evaluate, peak_sensitivity
from station.engine.analysis.command import require_before_the_peak
from station.engine.analysis.limits import option_of, usage
from station.engine.arrays import Array
from station.engine.converter import conduction, current_mode, sepic
from station.engine.converter.corners import worst_corner
from station.engine.converter.line_corners import within_the_points
from station.engine.converter.power_stage import power_stage
from station.engine.converter.topologies import may_have_coupling
from station.engine.data.sweep import Measurement
from station.engine.errors import DesignError, InputError
from station.engine.identification import identify
from station.engine.identification.plant import Plant
from station.engine.lti.population import Controllers
from station.engine.lti.toeplitz import toeplitz_norm
from station.engine.specification import LoopLimits, NumDen, Specification
from station.engine.structures import STRUCTURES
from station.engine.structures.controller import Compensator, structure_label
from station.engine.synthesis import objectives
from station.engine.synthesis.breaches import first_breach, no_safe_gains, require_damped_corners
from station.engine.synthesis.problem import Problem
from station.engine.synthesis.robust_vrft import (
    Deviations,
    PublishedMs,
    Target,
    constrain,
    speed_targets,
    targets,
)
from station.engine.synthesis.simplest import simplest
from station.engine.synthesis.starts import safe_starts
from station.engine.synthesis.watching import first_watched, under_all_cases
from station.engine.twin.figures import Sheet

_BINDS = 0.97
"""A limit holds the gains back if they use this share of it."""


@dataclass(frozen=True)
class Stage:
    """The gains after one step of the design."""

    controller: Compensator
    ms: float
    """The worst of all operating points; infinite if a loop is unstable."""


@dataclass(frozen=True, eq=False)
class Design:
    """Gains that the data shows to be safe. Ms figures are the worst of all operating points."""

    sample_time: float
    specification: Specification
    controller: Compensator
    ms: float
    ms_bound: float
    """The largest Ms that the data allows. It is within the limit."""
    ms_toeplitz: float
    """A cross-check: the Toeplitz norm of S's impulse response, by the chosen estimator."""
    plants: tuple[Plant, ...]
    assessments: tuple[Assessment, ...]
    """One for each plant."""
    limiting_point: int
    """The index of the plant with the highest bound."""
    warnings: tuple[str, ...]
    ms_corners: float
    """The highest Ms predicted at any corner of line and parts; infinite if one is unstable."""
    limited_by: str | None
    """The limit that the gains are at, or else the wish or the objective that holds them back."""
    vrft: Stage | None = None
    """Plain VRFT, before the constraint. This and what follows are None for given gains."""
    robust: Stage | None = None
    """VRFT under the constraint."""
    reference_model: NumDen | None = None
    convergence: Array | None = None
    """The swarm's least cost after each iteration; None too if plain VRFT met the limit."""
    sheet: Sheet | None = None
    """What the twin says, if a circuit was stated."""


def design(
    records: Sequence[Measurement],
    specification: Specification,
    plants: Sequence[Plant] | None = None,
    structures: Sequence[str] = tuple(STRUCTURES),
) -> Design:
    """One controller for all records, each an operating point.

    `plants` are the records', if they are identified already. The controller "best" is chosen from
    `structures`. Raises DesignError if the data supports no safe controller.
    """
    plants = plants_of(records if plants is None else plants, specification)
    _check_effort(Problem(plants, specification))
    require_damped_corners(plants, specification.limits)
    data = [Deviations.of(*point) for point in zip(records, plants, strict=True)]

    def attempt(name: str) -> tuple[Design, float]:
        return _solved(
            first_watched(Problem(plants, replace(specification, controller=name))), data
        )

    names = structures if specification.controller == "best" else [specification.controller]
    try:
        return replace(simplest(names, attempt), specification=specification)
    except _UnmetError as unmet:
        raise _with_its_cure(unmet) from None


class _UnmetError(DesignError):
    """No gains of one structure meet the limits in volts."""

    def __init__(self, refusal: DesignError, problem: Problem, nearest: Compensator) -> None:
        super().__init__(str(refusal), refusal.kind)
        self.problem, self.nearest = problem, nearest


def _with_its_cure(unmet: _UnmetError) -> DesignError:
    from station.engine.sizing import what_would_meet

    assert unmet.problem.plants[0].twin
    twin, wanted = unmet.problem.plants[0].twin.twin, unmet.problem.specification
    return DesignError(f"{unmet} {what_would_meet(twin, unmet.nearest, wanted)}", unmet.kind)


class _Steps(NamedTuple):
    """The candidates of the published method, on the way to the final one."""

    target: Target
    robust: Array
    convergence: Array | None
    safe: Array


def _published(problem: Problem, data: Sequence[Deviations]) -> _Steps:
    options, safe = _made_safe(problem, targets(problem, data))
    chosen = int(_shortfalls(problem, options, safe).argmin())
    target, published = options[chosen], problem.specification.ms_estimator == "toeplitz"
    robust, convergence = target.gains, None
    if not np.array_equal(robust, safe[chosen]):
        guide = PublishedMs(problem, data, safe[chosen]) if published else None
        robust, convergence = constrain(problem, target, safe[chosen], guide)
    return _Steps(target, robust, convergence, safe)


def _as_wished(problem: Problem, data: Sequence[Deviations], steps: _Steps) -> Array:
    specification, (target, robust, _, safe) = problem.specification, steps
    if specification.reference_model is not None:
        return objectives.follow_model(
            problem,
            robust,
            target.model,
            lambda: _made_safe(problem, speed_targets(problem, data))[1],
        )
    if problem.settling_aim is not None:
        return objectives.settle_in_time(problem, robust, safe, problem.settling_aim)
    if specification.crossover is not None:
        return objectives.cross_over_at(problem, np.vstack([robust, safe]), specification.crossover)
    return objectives.fastest(problem, np.vstack([robust, safe]))


def _solved(problem: Problem, data: Sequence[Deviations]) -> tuple[Design, float]:
    """The design for one structure, and how far it is from what the user asked for."""
    specification, rounds = problem.specification, list[_Steps]()
    published = specification.ms_estimator == "toeplitz"
    wishes = specification.reference_model, specification.settling_time, specification.crossover

    def search(watching: Problem, last: Array | None) -> Array:
        if last is not None and not (any(wishes) or watching.needs_feedback):
            starts = watching.back_off(np.vstack([last, rounds[0].safe]), digits=1)
            if starts[:, 1].any():
                return objectives.fastest(watching, starts[starts[:, 1] != 0])
        rounds.append(_published(watching, data))
        return _as_wished(watching, data, rounds[-1])

    problem, final = under_all_cases(problem, search)
    target, robust, convergence, _ = rounds[-1]
    whole = replace(problem, watched=None) if problem.watched else problem
    final, is_moved = whole.without_idle_terms(final), False
    if share := problem.plants[0].twin:
        from station.engine.synthesis.in_volts import within_the_steps
        from station.engine.synthesis.unmet import step_breach

        first, final = final, within_the_steps(problem, final)
        is_moved, nearest = final is not first, problem.structure.compensator(final)
        whose = f"the nearest gains of a safe {structure_label(nearest.type)}"
        if refusal := step_breach(share.twin, nearest, whose):
            raise _UnmetError(refusal, problem, nearest)

    unmet = objectives.unmet(problem, final, target.model, held_back=convergence is not None)
    result = assess(problem.plants, problem.structure.compensator(final), specification)
    if published:
        reading = PublishedMs(problem, data, final)(final[None])[0]
        result = replace(result, ms_toeplitz=float(reading))
    result = replace(
        result,
        vrft=_stage(problem, target.gains),
        robust=_stage(problem, robust),
        reference_model=(tuple(target.model.num.tolist()), tuple(target.model.den.tolist())),
        convergence=convergence,
        warnings=(*unmet, *result.warnings),
        limited_by="requirements"
        if is_moved
        else result.limited_by or _held_back_by(problem, result.controller),
    )
    return result, objectives.cost(problem, final, target.model)


def assess(
    points: Sequence[Measurement | Plant], controller: Compensator, specification: Specification
) -> Design:
    """The design's figures for a given compensator, on measurements or fitted plants.

    Raises DesignError unless every loop is stable and within the specification's limits.
    """
    plants = plants_of(points, specification)
    limits = specification.limits
    require_damped_corners(plants, limits)
    if breach := first_breach(plants, controller, limits):
        raise breach
    return predict(plants, controller, specification)


def predict(
    plants: Sequence[Plant], controller: Compensator, specification: Specification
) -> Design:
    """The figures of any compensator on these plants, whether it meets the limits or not."""
    limits = specification.limits
    assessments = tuple(evaluate(plant, controller) for plant in plants)
    limiting = int(np.argmax([assessment.ms_bound for assessment in assessments]))
    ms_corners, factors = worst_corner(plants, controller, limits.tolerance, limits.line_tolerance)
    sheet, findings = _sheet(plants, controller, specification)
    return Design(
        plants[0].sample_time,
        specification,
        controller,
        ms=max(assessment.ms for assessment in assessments),
        ms_bound=assessments[limiting].ms_bound,
        ms_toeplitz=max(map(_ms_toeplitz, plants, [controller] * len(plants), assessments)),
        plants=tuple(plants),
        assessments=assessments,
        limiting_point=limiting,
        warnings=(
            *findings,
            *advice.about_corners(ms_corners, factors, limits),
            *advice.about_points(plants, assessments, limits),
        ),
        ms_corners=ms_corners,
        limited_by=_binding(limits, plants, controller),
        sheet=sheet,
    )


def _sheet(
    plants: Sequence[Plant], controller: Compensator, specification: Specification
) -> tuple[Sheet | None, list[str]]:
    """What the twin says, and its warnings."""
    if specification.circuit is None:
        return None, []
    from station.engine.analysis.sheet import about_the_sheet, sheet_of
    from station.engine.twin.attaching import twin_of
    from station.engine.twin.findings import findings

    twin = twin_of(plants, specification)
    sheet = sheet_of(twin, controller)
    return sheet, [*findings(twin), *about_the_sheet(twin, controller, sheet)]


def _binding(limits: LoopLimits, plants: Sequence[Plant], controller: Compensator) -> str | None:
    alone = Controllers.of(controller)
    each = [(u[0], name) for plant in plants for name, u in usage(limits, plant, alone).items()]
    most, name = max(each)
    return option_of(name) if most > _BINDS else None


def _held_back_by(problem: Problem, controller: Compensator) -> str | None:
    """What decided on gains that are at none of the specification's limits."""
    objectives = "crossover", "settling_time", "reference_model"
    asked = (name.replace("_", "-") for name in objectives if getattr(problem.specification, name))
    otherwise = "objective" if problem.specification.objective == "regulation" else None
    return _binding(problem.aims, problem.plants, controller) or next(asked, otherwise)


def plants_of(
    points: Sequence[Measurement | Plant], specification: Specification
) -> tuple[Plant, ...]:
    """The plant of each operating point, identified if need be, with the user's topology."""
    if not points:
        raise InputError("A design needs one record at least.", "bad-record")
    periods = [point.sample_time for point in points]
    if max(periods) > 1.01 * min(periods):
        raise InputError(
            f"The records' sample times differ, from {min(periods):g} s to {max(periods):g} s. "
            "Gains hold for one control rate: capture every point at the same.",
            "bad-sample-time",
        )
    plants = tuple(_plant(points, index, specification) for index in range(len(points)))
    if any(plant.swept for plant in plants):
        _check_needs_no_record(specification)
    if len({plant.sign for plant in plants}) > 1:
        raise DesignError(
            "The gain is positive at one operating point and negative at another, so no controller "
            "serves both. Check each record's polarity, and that no duty is past the peak output.",
            "opposite-gains",
        )
    require_before_the_peak(plants, specification.topology)
    plants = tuple(_with_topology(plant, specification) for plant in plants)
    plants = _with_line_corners(plants, specification)
    plants = tuple(
        replace(plant, has_continuous_peer=True)
        if conduction.is_measured_beyond_the_edge(plant, plants)
        else plant
        for plant in plants
    )
    if specification.circuit is None:
        return plants
    # The solver takes longer to import than a design with no twin takes.
    from station.engine.twin.attaching import with_twin

    return with_twin(plants, specification)


def _with_line_corners(plants: Sequence[Plant], wanted: Specification) -> tuple[Plant, ...]:
    """A line tolerance that the user gives holds on both sides of every point."""
    ends = within_the_points(plants) if wanted.line_tolerance is None else [None] * len(plants)
    return tuple(
        plant if plant.line_corners == own else replace(plant, line_corners=own)
        for plant, own in zip(plants, ends, strict=True)
    )


def _check_needs_no_record(specification: Specification) -> None:
    if specification.duty_noise is not None:
        raise InputError(
            "A frequency response does not show the sensor's noise, which --duty-noise needs. "
            "Give --effort in its place: the duty's noise is at most that times the sensor's.",
            "bad-option",
        )
    if specification.ms_estimator == "toeplitz":
        raise InputError(
            "--ms-estimator toeplitz needs a record against time. Leave it out.", "bad-option"
        )


def _with_topology(plant: Plant, specification: Specification) -> Plant:
    """A SEPIC gets room for a second resonance that the data does not show."""
    if plant.topology != specification.topology:
        plant = replace(plant, topology=specification.topology, hidden_height=None)
    if current_mode.applies(plant):
        return plant
    # Under the other objectives, a guess from the data only gives a warning.
    is_known = plant.topology is not None or specification.objective == "regulation"
    if (
        is_known
        and plant.hidden_height is None
        and may_have_coupling(*power_stage(plant).topologies)
    ):
        height = sepic.hidden_height(plant)
        return replace(plant, hidden_height=height) if height.any() else plant
    return plant


def _plant(points: Sequence[Measurement | Plant], index: int, wanted: Specification) -> Plant:
    point = points[index]
    # The other objectives keep the room for a SEPIC, and with it the gains of earlier releases.
    is_no_sepic = not may_have_coupling(wanted.topology) and wanted.objective == "regulation"
    try:
        return point if isinstance(point, Plant) else identify(point, not is_no_sepic)
    except DesignError as error:
        if len(points) == 1:
            raise
        raise DesignError(f"{advice.point_name(points, index)}: {error}", error.kind) from error


def _check_effort(problem: Problem) -> None:
    """At DC, C·S is 1/G whatever the gains."""
    settled = [plant for plant in problem.plants if not plant.needs_feedback]
    least = max((1 / (abs(plant.dc_gain) - plant.radius[0]) for plant in settled), default=0)
    if (limit := problem.limits.effort) is not None and limit <= least:
        raise DesignError(
            f"No loop with an integrator can keep the effort below {limit:.3g}: merely to hold its "
            f"output, this converter needs up to {least:.3g} "
            f"{problem.plants[0].loop.gain_in_words}. Raise --effort.",
            "effort-too-low",
        )


def _made_safe(problem: Problem, options: Sequence[Target]) -> tuple[list[Target], Array]:
    """The options whose gains can be scaled down until they are safe, and those safe gains.

    Where lower gains are no safer, each option gets the safe start that has its least cost.
    """
    if problem.needs_feedback:
        starts = safe_starts(problem)
        costs = np.array(
            [option.cost(starts[:, : problem.structure.gain_count]) for option in options]
        )
        return list(options), starts[costs.argmin(axis=1)]
    safe = problem.back_off(problem.signed(np.array([o.gains for o in options])), digits=1)
    (usable,) = np.nonzero(safe[:, 1])
    if not len(usable):
        raise no_safe_gains(problem, problem.signed(options[-1].gains))
    return [options[i] for i in usable.tolist()], safe[usable]


def _shortfalls(problem: Problem, options: Sequence[Target], safe: Array) -> Array:
    """How far each option's safe candidate is from what the user asked for."""
    if problem.specification.reference_model is not None:
        rho = safe[:, : problem.structure.gain_count]
        return np.array([option.cost(row) for option, row in zip(options, rho, strict=True)])
    if problem.settling_aim is not None:
        return objectives.lateness(problem, safe, problem.settling_aim)
    return problem.iae(safe)


def _stage(problem: Problem, candidate: Array) -> Stage:
    controller = problem.structure.compensator(candidate)
    return Stage(controller, max(peak_sensitivity(plant, controller) for plant in problem.plants))


def _ms_toeplitz(plant: Plant, controller: Compensator, assessment: Assessment) -> float:
    """A section converges from below, so it is several times as long as the response."""
    if not assessment.stable:
        return np.inf
    length = min(max(6 * assessment.memory, 256), 8192)
    return toeplitz_norm(close_loop(plant, controller).sensitivity.impulse(length))
