"""Which further operating point is worth measuring, and safe to go to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from station.engine.analysis.sheet import over_the_range
from station.engine.data_sheet import OperatingPoint, Span
from station.engine.lti.population import Controllers, peaks
from station.engine.structures.controller import Compensator
from station.engine.twin.coverage import held
from station.engine.twin.steps import Run, steps_of
from station.engine.twin.transients import Event
from station.engine.twin.twin import FINE, Twin

_WORSE = 1.02
"""Times the Ms of the points that were measured. A trial could not tell less."""
_CLEAR = 1.4
"""Times the load, either way. A test signal crosses an edge of conduction that is nearer."""
_SLOWEST = 1000
"""Control periods. The longest sequence outlasts a response with this time constant."""
_HEADROOM = 0.03
"""Of the command's span: room for a test signal."""
_BEARABLE_MS = 3.0


def worst_point(
    twin: Twin, controller: Compensator, volts: Span | None, amps: Span | None
) -> OperatingPoint | None:
    """That of the highest Ms which a bench can set and measure, if it is worse than those measured.

    The bench reaches these `volts` and `amps`. With None, it stays at its first point's.
    """
    if not (twin.region and twin.requirements.has_range):
        return None

    def within(values: Sequence[float], reach: Span | None, own: float) -> list[float]:
        return [x for x in values if reach[0] <= x <= reach[1]] if reach else [own]

    def ms(point: OperatingPoint) -> float:
        case = twin.case_at(point)
        return float(peaks(Controllers.of(controller), case.response).ms[0]) if case else 0.0

    here = twin.measured_at[0]
    lines = within(twin.region.lines(FINE[0]), volts, here.volts)
    loads = within(twin.region.loads(FINE[1]), amps, here.amps)
    points = sorted((OperatingPoint(*each) for each in product(lines, loads)), key=ms, reverse=True)
    least = _WORSE * max(map(ms, twin.measured_at))
    return next((x for x in points if ms(x) > least and _is_measurable(twin, x)), None)


def bears_the_move(twin: Twin, running: Compensator, point: OperatingPoint) -> bool:
    """Whether a loop that must go on running holds over the range, and through the load's step."""
    if any(each.ms > _BEARABLE_MS for each in over_the_range(twin, running)):
        return False
    steps, there = steps_of(twin), point._replace(amps=twin.measured_at[0].amps)
    firmware, stated = steps.firmware._replace(is_direct=True), steps.firmware.stated
    runs = (Run(Event("load", *x), twin.sample, firmware) for x in ((there, point), (point, there)))
    band = stated.loop.band(stated.setpoint, stated.trip)
    return all(steps.outcome(run, running).peak < band for run in runs)


def _is_measurable(twin: Twin, point: OperatingPoint) -> bool:
    linear = held(twin.sample, point, twin.clamps)
    around = (twin.sample.at(point._replace(amps=point.amps * x)) for x in (1 / _CLEAR, _CLEAR))
    if not linear or any(each and each.regime != linear.regime for each in around):
        return False
    room = min(linear.command - twin.clamps[0], twin.clamps[1] - linear.command)
    decay = -math.log(float(np.abs(linear.poles[0]))) * linear.sampled.pulses
    return room > _HEADROOM * twin.plants[0].loop.span(linear.command) and decay > 1 / _SLOWEST
