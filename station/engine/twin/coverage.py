"""The operating points that stand for a range of line and load."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from station.engine.data_sheet import OperatingPoint, Span
from station.engine.twin.hypothesis import Sample
from station.engine.twin.replica import Linear

_HALVINGS = 4
"""They find an edge to within a tenth of its load, over which Ms moves by about 1%."""


class Region(NamedTuple):
    volts: Span
    amps: Span

    def lines(self, count: int) -> list[float]:
        return _spread(self.volts, count)

    def loads(self, count: int) -> list[float]:
        return _spread(self.amps, count)


def _spread(ends: Span, count: int) -> list[float]:
    between = np.geomspace(*ends, count)[1:-1].tolist() if ends[0] < ends[1] else []
    return sorted({*ends, *between})


def held(sample: Sample, point: OperatingPoint, clamps: Span) -> Linear | None:
    """None unless a command within the `clamps` holds the setpoint there."""
    linear = sample.at(point)
    return linear if linear and clamps[0] <= linear.command <= clamps[1] else None


def cover(
    sample: Sample, region: Region, clamps: Span, lines: int, loads: int
) -> Iterator[tuple[OperatingPoint, Linear]]:
    """A grid, and on each line both sides of any edge: of conduction, or of the command's reach.

    The response jumps at an edge, so the worst point is often just beside one.
    """

    def regime(point: OperatingPoint) -> tuple[int, bool] | None:
        linear = held(sample, point, clamps)
        return linear.regime if linear else None

    def with_edges(
        one: OperatingPoint, other: OperatingPoint, halvings: int
    ) -> Iterator[OperatingPoint]:
        if regime(one) == regime(other):
            return
        if not halvings:
            yield from (one, other)
            return
        middle = OperatingPoint(one.volts, math.sqrt(one.amps * other.amps))
        yield from with_edges(one, middle, halvings - 1)
        yield from with_edges(middle, other, halvings - 1)

    for volts in region.lines(lines):
        grid = [OperatingPoint(volts, amps) for amps in reversed(region.loads(loads))]
        edges = [point for pair in pairwise(grid) for point in with_edges(*pair, _HALVINGS)]
        for point in dict.fromkeys([*grid, *edges]):
            if linear := held(sample, point, clamps):
                yield point, linear
