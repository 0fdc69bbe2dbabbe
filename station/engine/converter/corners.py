"""A plant at the corners of its input voltage, its inductance and its output capacitance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Literal

from station.engine.converter.corner import NOMINAL, Corner, Place
from station.engine.converter.further_resonances import with_further_resonances
from station.engine.converter.law_corners import law_corners
from station.engine.converter.line_corners import line_in_words
from station.engine.converter.scaled_corners import scaled_corners, scalings
from station.engine.converter.topologies import follows_the_laws
from station.engine.identification.plant import Plant
from station.engine.lti.population import Controllers, peaks
from station.engine.structures.controller import Compensator

if TYPE_CHECKING:
    from station.engine.converter.circuit_corners import Solved

Basis = Literal["twin", "laws", "circuit", "scaling"]


def basis(plant: Plant) -> Basis:
    """What its corners rest on. Those by "scaling" predict nothing of the line or the parts."""
    if plant.twin:
        return "twin"
    if follows_the_laws(plant):
        return "laws"
    # The solver and its optimiser take longer to import than a Boost takes to design.
    from station.engine.converter.circuit_corners import is_explained

    return "circuit" if is_explained(plant) else "scaling"


@lru_cache(maxsize=32)
def corners(plant: Plant, tolerance: float, line_tolerance: float) -> tuple[Corner, ...]:
    """The responses with L and C off by the share `tolerance`, and the input by `line_tolerance`.

    A plant's own `line_corners` take the place of `line_tolerance`. A circuit that explains the
    plant only in part may still know where its conduction changes, so its corners are kept too.
    Scaling also stands in for a corner towards which a circuit has no steady state at all.
    """
    if plant.twin:  # which was made for these tolerances
        return tuple(Corner(case.where, case.response) for case in plant.twin.corners)
    spread = plant, tolerance, line_tolerance
    if basis(plant) == "laws":
        return with_further_resonances(plant, law_corners(*spread), tolerance)
    from station.engine.converter.circuit_corners import circuit_corners

    is_unsolved = any(each.there is each.fit.here for each in circuits_at_corners(*spread))
    scaled = scaled_corners(*spread) if is_unsolved or basis(plant) == "scaling" else ()
    return with_further_resonances(plant, (*circuit_corners(*spread), *scaled), tolerance)


def circuits_at_corners(plant: Plant, tolerance: float, line_tolerance: float) -> Sequence[Solved]:
    """Those that are among its corners."""
    if plant.twin or follows_the_laws(plant):
        return []
    from station.engine.converter.circuit_corners import solved_corners

    return solved_corners(plant, tolerance, line_tolerance)


def corners_in_words(
    plants: Sequence[Plant], tolerance: float, line_tolerance: float, *, is_brief: bool = False
) -> str:
    """To follow "with". It claims no more than the weakest of the plants' bases gives."""
    scaled = [plant for plant in plants if basis(plant) == "scaling"]
    if not scaled:
        line, parts = line_in_words(plants, line_tolerance), f"L and C ±{tolerance:.0%}"
        if plants[0].twin and plants[0].twin.twin.requirements.input_voltage:
            return f"{parts} over the range"
        return f"line {line}, {parts}" if is_brief else f"the input voltage {line}, and {parts}"
    each = zip(
        *(x for plant in scaled for x in scalings(plant, tolerance, line_tolerance)), strict=True
    )
    gain, speed = (f"{min(factors) - 1:+.0%} to {max(factors) - 1:+.0%}" for factors in each)
    return f"the plant's gain scaled by {gain}, and its frequencies by {speed}"


def worst_corner(
    plants: Sequence[Plant], controller: Compensator, tolerance: float, line_tolerance: float
) -> tuple[float, Place]:
    """The highest Ms at any corner of any plant, infinite for an unstable loop; and that corner."""
    alone, found = Controllers.of(controller), []
    for plant in plants:
        for corner in corners(plant, tolerance, line_tolerance):
            peak = peaks(alone, corner.response)
            found.append((float(peak.ms[0]) if peak.stable[0] else math.inf, corner.factors))
    return max(found, key=lambda each: each[0], default=(1.0, NOMINAL))
