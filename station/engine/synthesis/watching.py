"""A search under all of a twin's cases, which looks only at those that have stood in its way."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from station.engine.analysis.limits import cases_of, in_a_case
from station.engine.arrays import Array
from station.engine.converter.corner import Case
from station.engine.synthesis.problem import Problem

_NEAR = 0.97
"""A case that uses this share of a limit is likely to bind next."""
_AT_ONCE = 3
"""Cases for each limit in a round. Neighbours are much alike."""
_SLIGHT = 1.01
"""Gains that miss a limit by less are lowered, and not searched for again."""


def under_all_cases(
    problem: Problem, search: Callable[[Problem, Array | None], Array]
) -> tuple[Problem, Array]:
    """A candidate that is safe in every case, and the problem that gave it.

    `search` takes a problem, and the candidate of the round before. Each round watches more cases,
    so the rounds end.
    """
    whole, found = replace(problem, watched=None), None
    while True:
        found = search(problem, found)
        worst, more = _overlooked(problem, found)
        if worst <= 1 or not more:
            return problem, found
        problem = replace(problem, watched=(*(problem.watched or ()), *more))
        if worst < _SLIGHT and not problem.needs_feedback:
            lower = problem.back_off(found[None], digits=3)
            if lower[0, 1] / found[1] > 0.95 and whole.is_safe(lower)[0]:
                return problem, lower[0]


def first_watched(problem: Problem) -> Problem:
    """With the likeliest circuit at the ends of its range."""
    cases = [case for case in cases_of(problem.limits, problem.plants) if case.kind == "range"]
    ends = {
        pick(cases, key=lambda case: (sign * case.where.point.volts, case.where.point.amps)): None
        for pick in (min, max) * bool(cases)
        for sign in (1, -1)
    }
    return replace(problem, watched=tuple(ends))


def _overlooked(problem: Problem, candidate: Array) -> tuple[float, list[Case]]:
    """The highest usage among the cases that are not watched, and the worst few for each limit."""
    alone, watched = problem.structure.polynomials(candidate[None]), set(problem.cases)
    by_limit: dict[tuple[str, str], list[tuple[float, Case]]] = {}
    for case in cases_of(problem.limits, problem.plants):
        for name, share in (
            {} if case in watched else in_a_case(problem.aims, case, alone)
        ).items():
            by_limit.setdefault((name, case.kind), []).append((float(share[0]), case))
    worst = [
        each
        for found in by_limit.values()
        for each in sorted(found, key=lambda each: -each[0])[:_AT_ONCE]
    ]
    highest = float(np.max([0, *(share for share, _ in worst)]))
    return highest, [*dict.fromkeys(case for share, case in worst if share > _NEAR)]
