"""What another limit on Ms would buy."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array
from station.engine.design import Design
from station.engine.errors import DesignError
from station.engine.structures.structure import scaled
from station.engine.synthesis.problem import Problem
from station.engine.synthesis.refinement import refine
from station.engine.synthesis.watching import first_watched, under_all_cases

_LIMITS = 1.2, 1.4, 1.6, 1.8, 2.0, 2.4
"""From very cautious to beyond the usual most of 2."""


class Tradeoff(NamedTuple):
    """The fastest loop under each limit, at its worst operating point."""

    ms_limit: Array
    iae: Array
    """After the step that the design's objective names."""
    settling_time: Array
    """Seconds."""
    own_iae: float
    """This and the next are of the design's own gains."""
    own_settling_time: float


def tradeoff(design: Design) -> Tradeoff:
    """The least IAE, and its settling time, under each of several limits on Ms.

    Each is a short search from the last one's result. A limit that no gains meet is left out.
    """
    wanted = replace(design.specification, controller=design.controller.type)
    as_designed, own = Problem(design.plants, wanted), wanted.ms
    gains = as_designed.structure.candidate(design.controller)[None]
    limits = sorted({own, *_LIMITS})
    rows, problem = {}, first_watched(as_designed)
    for side in limits[limits.index(own) :: -1], limits[limits.index(own) + 1 :]:
        best = gains[0]
        for limit in side:
            try:
                problem = replace(problem, specification=replace(wanted, ms=limit))
                problem, best = under_all_cases(problem, partial(_fastest_near, best))
            except DesignError:
                break
            rows[limit] = limit, problem.iae(best[None])[0], problem.settling_time(best[None])[0]
    ms, iae, settling = np.array(sorted(rows.values())).reshape(-1, 3).T
    own_figures = as_designed.iae(gains)[0], as_designed.settling_time(gains)[0]
    return Tradeoff(ms, iae, settling, *own_figures)


def _fastest_near(gains: Array, problem: Problem, last: Array | None) -> Array:
    start = problem.back_off(scaled(gains if last is None else last, np.array([1, 1.5])), digits=2)
    if not start[:, 1].all():
        raise DesignError("No gains meet this limit.")
    return refine(problem, problem.iae, start, spread=0.3, generations=15)
