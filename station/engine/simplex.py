"""Nelder and Mead's simplex search, for a few parameters of a smooth cost."""

import math
from collections.abc import Callable

import numpy as np

from station.engine.arrays import Array


def nelder_mead(
    cost: Callable[[Array], float], start: Array, tolerance: float, iterations: int = 200
) -> Array:
    """The point of least `cost` near `start`, by Nelder and Mead's simplex.

    It starts with steps of 1, and ends when the simplex's costs agree within `tolerance`.
    """

    def vertex(x: Array) -> tuple[float, Array]:
        value = cost(x)
        return math.inf if math.isnan(value) else value, x

    simplex = [vertex(x) for x in (start, *(start + np.eye(len(start))))]
    for _ in range(iterations):
        simplex.sort(key=lambda point: point[0])
        (least, best), (most, worst) = simplex[0], simplex[-1]
        if most - least < tolerance:
            break
        centre = np.sum([x for _, x in simplex[:-1]], axis=0) / len(start)
        trial = vertex(2 * centre - worst)
        if trial[0] < least:
            trial = min(trial, vertex(3 * centre - 2 * worst), key=lambda point: point[0])
        elif trial[0] >= simplex[-2][0]:
            to_beat, towards = trial if trial[0] < most else simplex[-1]
            trial = vertex((centre + towards) / 2)
            if trial[0] >= to_beat:
                simplex[1:] = [vertex((best + x) / 2) for _, x in simplex[1:]]
                continue
        simplex[-1] = trial
    return min(simplex, key=lambda point: point[0])[1]
