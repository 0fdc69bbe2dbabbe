"""The limits on a loop, and how near to each a controller comes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from station.engine.arrays import Array
from station.engine.converter.corners import corners
from station.engine.identification.plant import Plant
from station.engine.lti.population import Controllers, is_stable, margins, peaks
from station.engine.specification import LoopLimits

LimitName = Literal["ms", "effort", "phase-margin", "gain-margin", "duty-noise", "ms-corners"]

_CORNER_DOUBT = 1.1
"""A corner's predicted Ms meets its limit, and its bound this times the limit."""
_HOPELESS = 1.15
"""A candidate this far over one limit is not worth judging by the others."""


def usage(limits: LoopLimits, plant: Plant, controllers: Controllers) -> dict[LimitName, Array]:
    """Each controller's bound over each limit: met up to 1, and infinite if unstable."""
    return _at_the_point(limits, plant, controllers) | _at_corners(limits, plant, controllers)


def worst_usage(limits: LoopLimits, plant: Plant, controllers: Controllers) -> Array:
    """The highest of `usage`; or any value well above 1, where that is quicker."""
    worst = np.max([*_at_the_point(limits, plant, controllers).values()], axis=0)
    (hopeful,) = np.nonzero(worst < _HOPELESS)
    if len(hopeful):
        for share in _at_corners(limits, plant, controllers.rows(hopeful)).values():
            worst[hopeful] = np.maximum(worst[hopeful], share)
    return np.asarray(worst)


def _at_the_point(
    limits: LoopLimits, plant: Plant, controllers: Controllers
) -> dict[LimitName, Array]:
    peak = peaks(controllers, plant.bounded)
    stable = peak.stable & is_stable(controllers, plant.model)
    usage: dict[LimitName, Array] = {"ms": np.where(stable, peak.ms_bound / limits.ms, np.inf)}
    if limits.effort is not None:
        usage["effort"] = peak.effort_bound / limits.effort
    if limits.phase_margin or limits.gain_margin or limits.duty_noise:
        usage.update(_of_margins(limits, plant, controllers))
    return usage


def _of_margins(
    limits: LoopLimits, plant: Plant, controllers: Controllers
) -> Iterator[tuple[LimitName, Array]]:
    found = margins(controllers, plant.likely)
    if limits.phase_margin:
        yield "phase-margin", limits.phase_margin / np.maximum(found.phase_deg, 1e-9)
    if limits.gain_margin:
        yield "gain-margin", found.gain_at_180 * 10 ** (limits.gain_margin / 20)
    if limits.duty_noise:
        yield "duty-noise", found.noise_gain * plant.sensor_noise / limits.duty_noise


def _at_corners(
    limits: LoopLimits, plant: Plant, controllers: Controllers
) -> dict[LimitName, Array]:
    if not limits.at_corners:
        return {}
    worst = np.zeros(len(controllers.b))
    for corner in corners(plant, limits.tolerance, limits.line_tolerance):
        peak = peaks(controllers, corner.response)
        ms = np.maximum(peak.ms, peak.ms_bound / _CORNER_DOUBT)
        worst = np.maximum(worst, np.where(peak.stable, ms, math.inf))
    return {"ms-corners": worst / limits.ms_corners}
