"""A few circuits that stand for all which the data allows."""

from __future__ import annotations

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
    for step in _DEVIATIONS * directions[:count] @ root.T:
        for x in fit.x + step, fit.x - step:
            with suppress(NetlistError, ValueError):  # no converter has such parts
                found.append(fit.search.sample(x))
    return found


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
