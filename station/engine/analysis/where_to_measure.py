"""Which operating points are worth measuring, and safe to go to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product, takewhile
from typing import NamedTuple

import numpy as np

from station.engine.analysis.sheet import over_the_range
from station.engine.data_sheet import OperatingPoint, Span
from station.engine.lti.population import Controllers, peaks
from station.engine.structures.controller import Compensator
from station.engine.twin.coverage import Region, distance, held
from station.engine.twin.hypothesis import Sample
from station.engine.twin.steps import Run, steps_of
from station.engine.twin.transients import Event
from station.engine.twin.twin import FINE, Twin

_WORSE = 1.02
"""Times the Ms of the points that were measured. A trial could not tell less."""
_CLEARANCES = 1.2, 1.4, 1.7
"""Times the load, either way, to an edge of conduction. A test signal crosses one that is nearer
than the second. By the markings it takes the third, since they may put the edge a fifth off."""
_SLOWEST = 1000
"""Control periods. The longest sequence outlasts a response with this time constant."""
_HEADROOM = 0.03
"""Of the command's span: room for a test signal."""
_BEARABLE_MS = 3.0


class Reach(NamedTuple):
    """What a bench can set. With None, it stays as it is."""

    volts: Span | None
    amps: Span | None

    def points(self, region: Region, here: OperatingPoint) -> list[OperatingPoint]:
        def within(values: Sequence[float], ends: Span | None, own: float) -> list[float]:
            return [x for x in values if ends[0] <= x <= ends[1]] if ends else [own]

        lines = within(region.lines(FINE[0]), self.volts, here.volts)
        loads = within(region.loads(FINE[1]), self.amps, here.amps)
        return [OperatingPoint(*each) for each in product(lines, loads)]


def first_point(
    marked: Sample, clamps: Span, region: Region, here: OperatingPoint, reach: Reach
) -> OperatingPoint | None:
    """The nearest that is clear of the edge of conduction, if the bench is `here` at that edge.

    Continuous conduction comes first, since its resonance shows more of the parts.
    """

    def merit(point: OperatingPoint) -> tuple[float, int, float]:
        linear = marked.at(point)
        states = linear.regime[0] if linear else 0
        return _clearance(marked, point), states, -distance(point, here)

    if not marked.at(here) or (own := _clearance(marked, here)) == _CLEARANCES[-1]:
        return None
    points = [x for x in reach.points(region, here) if _has_room(marked, clamps, x)]
    return max((x for x in points if _clearance(marked, x) > own), key=merit, default=None)


def worst_point(twin: Twin, controller: Compensator, reach: Reach) -> OperatingPoint | None:
    """That of the highest Ms which a bench can measure, if it is worse than those measured."""
    if not (twin.region and twin.requirements.has_range):
        return None

    def ms(point: OperatingPoint) -> float:
        case = twin.case_at(point)
        return float(peaks(Controllers.of(controller), case.response).ms[0]) if case else 0.0

    def is_measurable(point: OperatingPoint) -> bool:
        has_room = _has_room(twin.sample, twin.clamps, point)
        return has_room and _clearance(twin.sample, point) >= _CLEARANCES[1]

    points = sorted(reach.points(twin.region, twin.measured_at[0]), key=ms, reverse=True)
    least = _WORSE * max(map(ms, twin.measured_at))
    return next((x for x in points if ms(x) > least and is_measurable(x)), None)


def bears_the_move(twin: Twin, running: Compensator, point: OperatingPoint) -> bool:
    """Whether a loop that must go on running holds over the range, and through the load's step."""
    if any(each.ms > _BEARABLE_MS for each in over_the_range(twin, running)):
        return False
    steps, there = steps_of(twin), point._replace(amps=twin.measured_at[0].amps)
    firmware, stated = steps.firmware._replace(is_direct=True), steps.firmware.stated
    runs = (Run(Event("load", *x), twin.sample, firmware) for x in ((there, point), (point, there)))
    band = stated.loop.band(stated.setpoint, stated.trip)
    return all(steps.outcome(run, running).peak < band for run in runs)


def _clearance(sample: Sample, point: OperatingPoint) -> float:
    """The highest of the factors on the load that leave the mode of conduction as it is, or 1."""

    def is_clear(factor: float) -> bool:
        around = (sample.at(point._replace(amps=point.amps * x)) for x in (1 / factor, 1, factor))
        return len({each.regime for each in around if each}) == 1

    return max(takewhile(is_clear, _CLEARANCES), default=1)


def _has_room(sample: Sample, clamps: Span, point: OperatingPoint) -> bool:
    """For a test signal: in the command, and in the length of the sequence."""
    if (linear := held(sample, point, clamps)) is None:
        return False
    room = min(linear.command - clamps[0], clamps[1] - linear.command)
    decay = -math.log(float(np.abs(linear.poles[0]))) * linear.sampled.pulses
    return room > _HEADROOM * linear.modulator.loop.span(linear.command) and decay > 1 / _SLOWEST
