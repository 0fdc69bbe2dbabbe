"""The user's earlier loop beside the new one, both predicted on the same plants."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from station import readable
from station.engine.analysis.assessment import Assessment, evaluate, load_step, worst_case
from station.engine.converter.corners import worst_corner
from station.engine.design import Design
from station.engine.structures.controller import Compensator

_CLEARLY_SLOWER = 1.5
"""In IAE. It is well above the 20% by which a predicted ratio of two loops may be off."""


class Figures(NamedTuple):
    """Of one compensator, at the worst operating point. An unstable loop's are infinite."""

    loop: Assessment
    ms_corners: float
    load_iae: float
    """The area of the error after a step of the load, to a scale that only the plant decides."""
    dip: float
    """The deepest error, to a scale of its own."""


def figures(design: Design, controller: Compensator) -> Figures:
    """Those that any compensator would have on a design's plants."""
    limits = design.specification.limits
    loops = tuple(evaluate(plant, controller) for plant in design.plants)
    if not all(loop.stable for loop in loops):
        return Figures(worst_case(loops), math.inf, math.inf, math.inf)
    corners = worst_corner(design.plants, controller, limits.tolerance, limits.line_tolerance)[0]
    falls = [
        np.abs(load_step(plant, controller, 4 * max(plant.memory, loop.memory, 256)))
        for plant, loop in zip(design.plants, loops, strict=True)
    ]
    area = max(fall.sum() for fall in falls) if controller.integral_gain else math.inf
    return Figures(worst_case(loops), corners, area, max(fall.max() for fall in falls))


def side_by_side(design: Design, before: Compensator) -> Iterator[tuple[str, str, str]]:
    """Rows of a label, the earlier loop's figure and the new one's.

    The load step's size and the noise on the command are shares of the earlier loop's.
    """
    theirs, ours = figures(design, before), figures(design, design.controller)
    earlier, new = (
        _column(each, theirs if theirs.loop.stable else ours) for each in (theirs, ours)
    )
    return ((label, earlier[label], new[label]) for label in new)


def about_a_slower_loop(design: Design, before: Compensator | None) -> Iterator[str]:
    """A warning, if the earlier loop seems robust enough and regulates clearly better."""
    if before is None or design.specification.objective != "regulation":
        return
    limits = design.specification.limits
    theirs, ours = figures(design, before), figures(design, design.controller)
    is_robust = theirs.loop.ms <= limits.ms and theirs.ms_corners <= limits.ms_corners
    if is_robust and ours.load_iae > _CLEARLY_SLOWER * theirs.load_iae:
        yield (
            f"The earlier loop regulates better: a step of the load leaves this one "
            f"{ours.load_iae / theirs.load_iae:.1f} times its error. Its own Ms is predicted at "
            f"{theirs.loop.ms:.2f}. Keep it, unless you want this one for its lower noise or gain."
        )


def _column(own: Figures, unit: Figures) -> dict[str, str]:
    loop = own.loop
    column = {
        **readable.margins(loop.crossover_hz, loop.phase_margin_deg, loop.gain_margin_db),
        "Ms": readable.ms(loop.ms),
        "Ms at corners": readable.ms(own.ms_corners),
        "Load-step recovery": readable.si(loop.recovery_time, "s"),
        "Load-step dip": readable.figure(own.dip / unit.dip, "{:.0%}"),
        "Load-step IAE": readable.figure(own.load_iae / unit.load_iae, "{:.0%}"),
        "Noise": readable.figure(loop.duty_noise / unit.loop.duty_noise, "{:.0%}"),
    }
    return column if loop.stable else dict.fromkeys(column, "unstable")
