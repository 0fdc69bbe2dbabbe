"""From the gains of least error to those that meet the limits in volts, on the switched twin."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import DesignError
from station.engine.structures.structure import scaled
from station.engine.synthesis.objectives import fastest
from station.engine.synthesis.problem import Problem
from station.engine.synthesis.refinement import refine
from station.engine.synthesis.starts import safe_starts
from station.engine.synthesis.watching import first_watched, under_all_cases
from station.engine.twin.steps import Outcome, Run, Steps, steps_of

_AIM = 0.98
"""Of each limit, so that a board's rounding of the gains cannot break one."""
_ROUNDS, _GENERATIONS = 4, 20
"""Each round adds the worst run for each limit. More of either gained under 1%."""


def within_the_steps(problem: Problem, candidate: Array) -> Array:
    """The candidate if it meets them; else the one of least error that does, or the nearest."""
    assert problem.plants[0].twin
    steps, runs = steps_of(problem.plants[0].twin.twin), list[Run]()
    for _ in range(_ROUNDS):
        likeliest, others = steps.outcomes(problem.structure.compensator(candidate))
        found = [*likeliest, *others]
        more = [run for run in _worst_runs(found) if not any(run == each for each in runs)]
        if max((each.worst for each in found), default=0) <= (1 + _AIM) / 2 or not more:
            break
        firsts = np.vstack([candidate, *([] if runs else _regulators(problem))])
        runs += more
        problem, candidate = under_all_cases(problem, partial(_search, steps, runs, firsts))
        candidate = replace(problem, watched=None).without_idle_terms(candidate)
    return candidate


def _regulators(problem: Problem) -> list[Array]:
    """The gains of least error after a load step, if the search was for something else.

    A requirement outranks a wish, and may be met only far from the gains that grant it.
    """
    wanted = problem.specification
    plain = replace(
        wanted, objective="regulation", crossover=None, settling_time=None, reference_model=None
    )
    try:
        return [] if plain == wanted else [quickest(Problem(problem.plants, plain))[1]]
    except DesignError:  # regulation has limits of its own
        return []


def quickest(problem: Problem) -> tuple[Problem, Array]:
    """As `under_all_cases` gives the gains of least error. With no data, it starts from a grid."""
    return under_all_cases(first_watched(problem), lambda each, _: fastest(each, safe_starts(each)))


def _worst_runs(found: Sequence[Outcome]) -> list[Run]:
    names = {name for each in found for name, share in each.usage.items() if share > _AIM}
    return [max(found, key=lambda x: x.usage.get(name, 0)).run for name in sorted(names)]


def _search(
    steps: Steps, runs: Sequence[Run], firsts: Array, problem: Problem, last: Array | None
) -> Array:
    brief = [x._replace(firmware=x.firmware._replace(longest=steps.decisive)) for x in runs]

    def cost(rows: Array) -> Array:
        usage = np.full(len(rows), np.inf)
        for n in np.flatnonzero(problem.is_safe(rows)):
            controller = problem.structure.compensator(rows[n])
            usage[n] = max(_AIM, *(steps.outcome(run, controller).worst for run in brief))
        return np.asarray(usage * problem.iae(rows) ** 0.02)

    # Less integral gain leaves more room for the others, which alone act on a dip.
    starts = np.tile(firsts[-1] if last is None else last, (6, 1))
    starts[:, 1] *= np.geomspace(1, 0.1, 6)
    starts = np.vstack([scaled(starts, 1.3), starts, firsts])
    starts = problem.back_off(starts, digits=1)
    return refine(problem, cost, starts[starts[:, 1] != 0], spread=0.4, generations=_GENERATIONS)
