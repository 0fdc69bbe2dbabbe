"""The operating points that stand for a range of line and load."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from station.engine.data_sheet import OperatingPoint, Requirements, Span
from station.engine.twin.hypothesis import Sample
from station.engine.twin.replica import Linear

_HALVINGS = 4
"""They find an edge to within a tenth of its load, over which Ms moves by about 1%."""
_LIGHTEST = 0.01
"""Of full load. With less, a diode stage skips pulses, and a synchronous one is no different."""


class Region(NamedTuple):
    volts: Span
    amps: Span

    @classmethod
    def of(cls, wanted: Requirements, measured_at: Sequence[OperatingPoint]) -> Region | None:
        """What the requirements leave open is as it was measured. None if that is everything."""
        volts, amps = wanted.input_voltage or wanted.line_step, wanted.output_current
        if not (volts or amps or wanted.load_step):
            return None
        lines, loads = zip(*measured_at, strict=True)
        loads = amps or (*loads, *(wanted.load_step or ()))
        lightest = max(min(loads), _LIGHTEST * max(loads))
        return cls(volts or (min(lines), max(lines)), (lightest, max(loads)))

    def lines(self, count: int) -> list[float]:
        return _spread(self.volts, count)

    def loads(self, count: int) -> list[float]:
        return _spread(self.amps, count)


def _spread(ends: Span, count: int) -> list[float]:
    between = np.geomspace(*ends, count)[1:-1].tolist() if ends[0] < ends[1] else []
    return sorted({*ends, *between})


def distance(one: OperatingPoint, other: OperatingPoint) -> float:
    """The line counts twice, since a response moves with its square."""
    return 2 * abs(math.log(one.volts / other.volts)) + abs(math.log(one.amps / other.amps))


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
