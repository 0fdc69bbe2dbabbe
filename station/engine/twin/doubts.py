"""A few circuits that stand for all which the data allows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from cext.circuit.schematic import NetlistError
from station.engine.arrays import Array
from station.engine.data_sheet import OperatingPoint
from station.engine.twin.fit import Fit
from station.engine.twin.hypothesis import Sample

_DEVIATIONS = 2.0
"""Each way. The data's own doubt is added to each of these circuits."""
_TOLERANCE = -math.log(0.8)
_MOST_DEVIATIONS = 4.0
"""Those of four parts that are all at an end of that tolerance."""
_MOST_DIRECTIONS, _SLIGHT = 3, 0.007
"""A direction that moves the predictions by less, rms for a deviation, is within their radius."""
_OMEGA = np.geomspace(3e-3, 1.5, 16)
"""Radians a sample: where loops cross over."""
_LARGEST_EFFECT = 0.3
"""For a deviation. More is the flank of a sharp resonance, or the edge of conduction."""


def doubted(fit: Fit, points: Sequence[OperatingPoint]) -> list[Sample]:
    """On both sides of the fit, along the directions whose doubt moves most at these points.

    The data fixes some combinations of parts and not others, and only some of those others matter.
    """
    centre = _predictions(fit, fit.sample, points)
    effects = np.transpose(
        [(_predictions(fit, each, points) / centre - 1) / by for each, by in fit.nudged()]
    )
    root = np.linalg.cholesky(fit.covariance)
    effects = np.nan_to_num(effects) @ root
    effects /= np.maximum(np.abs(effects).max(axis=1, keepdims=True) / _LARGEST_EFFECT, 1)
    _, sizes, directions = np.linalg.svd(np.vstack([effects.real, effects.imag]), False)
    count = min(int(np.sum(sizes > _SLIGHT * np.sqrt(len(effects)))), _MOST_DIRECTIONS)
    found = []
    for direction in directions[:count] @ root.T:
        for step in direction, -direction:
            with suppress(NetlistError, ValueError):  # no converter has such parts
                found.append(fit.search.sample(fit.x + _reach(fit, step) * step))
    return found


def _reach(fit: Fit, step: Array) -> float:
    """How many of these deviations the board may lie from the fit.

    A marking rules out nothing within its tolerance, though several parts that are off the same way
    are unlikely. So only the data ends the doubt there.
    """
    here, there = (fit.hypothesis.moves(x) for x in (fit.x, fit.x + step))
    stores = (x.name for x in fit.hypothesis.parts.unknowns if x.is_marked and x.unit in ("H", "F"))
    changes = [(here[name], there[name] - here[name]) for name in stores]
    within = min(((math.copysign(_TOLERANCE, by) - at) / by for at, by in changes if by), default=0)
    unseen = _DEVIATIONS / max(fit.seen_by_the_data(step), _DEVIATIONS / _MOST_DEVIATIONS)
    return max(_DEVIATIONS, min(within, unseen)) if fit.search.data else _DEVIATIONS


def _predictions(fit: Fit, sample: Sample, points: Sequence[OperatingPoint]) -> Array:
    """The response over the measured point's, and the output impedance; NaN where not held."""
    here, rows = sample.as_measured(0), []
    for point in points:
        if here is None or (there := sample.at(point)) is None:
            rows.append(np.full((2, len(_OMEGA)), np.nan))
            continue
        base = here.response(_OMEGA) if fit.search.data else 1 / sample.sensing.response(_OMEGA)
        rows.append(np.array([there.response(_OMEGA) / base, there.impedance(_OMEGA)]))
    return np.ravel(rows)
