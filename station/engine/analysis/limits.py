"""The limits on a loop, and how near to each a controller comes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from station.engine.arrays import Array
from station.engine.converter.corner import Case
from station.engine.converter.corners import corners
from station.engine.identification.plant import Plant
from station.engine.lti.population import Controllers, Margins, is_stable, margins, peaks
from station.engine.lti.response import Response
from station.engine.specification import LoopLimits

LimitName = Literal[
    "ms",
    "effort",
    "phase-margin",
    "gain-margin",
    "duty-noise",
    "ms-corners",
    "ms-range",
    "phase-margin-range",
    "gain-margin-range",
]
Usage = dict[LimitName, Array]

_IN_RANGE: dict[LimitName, LimitName] = {
    "phase-margin": "phase-margin-range",
    "gain-margin": "gain-margin-range",
}
_CORNER_DOUBT = 1.1
"""A corner's predicted Ms meets its limit, and its bound this times the limit."""
_HOPELESS = 1.15
"""A candidate this far over one limit is not worth judging by the others."""


def option_of(name: LimitName) -> str:
    """The option that sets this limit."""
    return name.removesuffix("-range")


def usage(limits: LoopLimits, plant: Plant, controllers: Controllers) -> Usage:
    """Each controller's bound over each limit: met up to 1, and infinite if unstable."""
    found = _at_the_point(limits, plant, controllers) | _at_corners(limits, plant, controllers)
    for case in cases_of(limits, [plant]):
        for name, share in in_a_case(limits, case, controllers).items():
            found[name] = np.maximum(found.get(name, 0), share)
    return found


def worst_usage(
    limits: LoopLimits, plants: Sequence[Plant], cases: Sequence[Case], controllers: Controllers
) -> Array:
    """The highest of `usage`; or any value well above 1, where that is quicker.

    Of a twin's cases, only those that are given count.
    """
    worst = np.max([x for g in plants for x in _at_the_point(limits, g, controllers).values()], 0)
    (hopeful,) = np.nonzero(worst < _HOPELESS)
    if len(hopeful):
        rows = controllers.rows(hopeful)
        found = [_at_corners(limits, plant, rows) for plant in plants]
        found += (in_a_case(limits, case, rows) for case in cases)
        worst[hopeful] = np.max([worst[hopeful], *(x for each in found for x in each.values())], 0)
    return np.asarray(worst)


def cases_of(limits: LoopLimits, plants: Sequence[Plant]) -> list[Case]:
    """All that a twin predicts from these plants, and that the limits bind."""
    shares = [plant.twin for plant in plants if plant.twin]
    found = [case for share in shares if limits.over_range for case in share.cases]
    return found + [case for share in shares if limits.at_corners for case in share.corners]


def in_a_case(limits: LoopLimits, case: Case, controllers: Controllers) -> Usage:
    """As `usage`. Margins are wishes, so only the likeliest circuit is held to them."""
    if case.kind == "corner":
        return {"ms-corners": _at_a_corner(limits, case.response, controllers)}
    peak = peaks(controllers, case.response)
    usage: Usage = {"ms-range": np.where(peak.stable, peak.ms_bound / limits.ms, np.inf)}
    if case.kind == "range" and (limits.phase_margin or limits.gain_margin):
        found = dict(_of_margins(limits, margins(controllers, case.likely)))
        usage |= {_IN_RANGE[name]: share for name, share in found.items()}
    return usage


def _at_the_point(limits: LoopLimits, plant: Plant, controllers: Controllers) -> Usage:
    peak = peaks(controllers, plant.bounded)
    stable = peak.stable & is_stable(controllers, plant.model)
    usage: Usage = {"ms": np.where(stable, peak.ms_bound / limits.ms, np.inf)}
    if limits.effort is not None:
        usage["effort"] = peak.effort_bound / limits.effort
    if limits.phase_margin or limits.gain_margin or limits.duty_noise:
        found = margins(controllers, plant.likely)
        usage.update(_of_margins(limits, found))
        if limits.duty_noise:
            usage["duty-noise"] = found.noise_gain * plant.sensor_noise / limits.duty_noise
    return usage


def _of_margins(limits: LoopLimits, found: Margins) -> Iterator[tuple[LimitName, Array]]:
    if limits.phase_margin:
        yield "phase-margin", limits.phase_margin / np.maximum(found.phase_deg, 1e-9)
    if limits.gain_margin:
        yield "gain-margin", found.gain_at_180 * 10 ** (limits.gain_margin / 20)


def _at_corners(limits: LoopLimits, plant: Plant, controllers: Controllers) -> Usage:
    """But for a twin's, which are among its cases."""
    if plant.twin or not limits.at_corners:
        return {}
    found = corners(plant, limits.tolerance, limits.line_tolerance)
    return {"ms-corners": np.max([_at_a_corner(limits, x.response, controllers) for x in found], 0)}


def _at_a_corner(limits: LoopLimits, response: Response, controllers: Controllers) -> Array:
    peak = peaks(controllers, response)
    ms = np.maximum(peak.ms, peak.ms_bound / _CORNER_DOUBT)
    return np.where(peak.stable, ms, math.inf) / limits.ms_corners
