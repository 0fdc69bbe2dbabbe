"""Safe gains to search from, for a plant that needs feedback.

A stable plant is safe under any gains that are low enough. One that integrates or is unstable is
not: its loop also fails when the gain is too low, so gains cannot be scaled down until they pass.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from station.engine.analysis.limits import option_of, usage
from station.engine.arrays import Array
from station.engine.errors import DesignError
from station.engine.lti.population import peaks
from station.engine.structures.controller import structure_label
from station.engine.structures.structure import GAINS
from station.engine.synthesis.problem import Problem
from station.engine.synthesis.refinement import AGENTS

_CROSSOVERS = np.geomspace(3e-4, 1.0, 46)
"""Radians a sample, 20% apart: a loop that is only just possible is safe in a narrow range."""
_INTEGRAL_CORNERS = 0.003, 0.05, 0.25
"""Over the crossover: from an integrator that costs no phase to one that costs 14°."""
_LEADS = 0.0, 0.3, 1.0, 3.0
"""The derivative's term over the proportional one, at the crossover. A resonance needs the last."""


def safe_starts(problem: Problem) -> Array:
    """Safe candidates to search from. Raises DesignError, with the cause, if there is none."""
    if len(safe := safe_grid(problem)):
        return safe
    nearest = _nearest_to_the_limits(problem, _grid(problem))
    if problem.is_safe(nearest[None])[0]:
        return nearest[None]
    raise _out_of_reach(problem, nearest)


@lru_cache(maxsize=2)
def safe_grid(problem: Problem) -> Array:
    """The safe candidates among a grid of crossovers and shapes."""
    grid = _grid(problem)
    return np.asarray(grid[problem.is_safe(grid)])


def _grid(problem: Problem) -> Array:
    structure = problem.structure
    leads = _LEADS[: None if structure.gain_count > 2 else 1]
    omega, corner, lead = np.array([*product(_CROSSOVERS, _INTEGRAL_CORNERS, leads)]).T
    difference = 1 - np.exp(-1j * omega)
    # No gain is quite zero, so that a search can scale it.
    gains = np.array([np.ones(len(omega)), corner * omega, (lead + 0.01) / omega])
    gains = gains[: structure.gain_count]
    response = (gains * [difference**0, 1 / difference, difference][: len(gains)]).sum(axis=0)
    gain = np.abs(response * problem.plants[0].response(omega))
    return structure.candidates((problem.sign * gains / gain).T, structure.first_shapes[0])


def _nearest_to_the_limits(problem: Problem, grid: Array) -> Array:
    """The candidate that comes nearest to the limits, by a short random search from the grid's."""
    rng = np.random.default_rng(problem.specification.seed)
    best = grid[problem.usage(grid).argmin()]
    for spread in np.geomspace(0.5, 0.03, 12):
        trials = np.tile(best, (AGENTS, 1))
        trials[:, :GAINS] *= np.exp(spread * rng.standard_normal((AGENTS, GAINS)) * [1, 2, 2])
        trials[0] = best
        best = trials[problem.usage(trials).argmin()]
    return np.asarray(best)


def _out_of_reach(problem: Problem, nearest: Array) -> DesignError:
    alone, wanted = problem.structure.polynomials(nearest[None]), problem.specification
    usages = [usage(problem.aims, plant, alone) for plant in problem.plants]
    worst, limit = max((each[name][0], option_of(name)) for each in usages for name in each)
    found = [peaks(alone, plant.bounded) for plant in problem.plants]
    ms, bound = max(peak.ms[0] for peak in found), max(peak.ms_bound[0] for peak in found)
    cause = "The converter integrates or is unstable, so its loop cannot simply be made slower, and"
    kind = structure_label(wanted.controller)
    if np.isinf(worst) and np.isinf(bound):
        return DesignError(
            f"{cause} the data shows no {kind} that surely holds it. Capture for longer with a "
            "stronger excitation, or choose a richer --controller."
        )
    doubt = " A longer record with a stronger excitation may help too." * bool(bound > 1.1 * ms)
    return DesignError(
        f"{cause} no {kind} meets the limit of --{limit}. The nearest has Ms = {ms:.2f}, and the "
        f"data allows up to {bound:.2f}. Relax that limit, choose a richer --controller, or give "
        f"the converter more output capacitance or less delay.{doubt}"
    )
