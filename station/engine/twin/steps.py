"""The events that a data sheet is held to, and how near a compensator comes to each limit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from station.engine.arrays import Array
from station.engine.data_sheet import OperatingPoint
from station.engine.loops.kind import REGULATION
from station.engine.specification import LINE_TOLERANCE
from station.engine.structures.controller import Compensator
from station.engine.twin.coverage import Region, held
from station.engine.twin.hypothesis import Sample
from station.engine.twin.transients import Event, Firmware, respond
from station.engine.twin.twin import Twin
from station.engine.twin.unknowns import output_farads

StepLimit = Literal["dip", "recovery", "overshoot", "trip", "settling"]

_SHORTEST, _LONGEST = 1000, 30_000
"""Control periods: past the dip of any loop, and past the recovery of any useful one."""
_DECAYING = 0.95
"""An error is dying away if each stretch has less than this share of the one before."""
_SOFT_START = 1024, 50, 20
"""The least that the library's manual gives: control periods, cycles of the resonance, and RC."""


class Run(NamedTuple):
    """One event, on one circuit, under one form of the compensator."""

    event: Event
    sample: Sample
    firmware: Firmware


class Outcome(NamedTuple):
    run: Run
    change: Array
    """Volts, in each control period."""
    usage: dict[StepLimit, float]
    """Each limit that the event is held to is met up to 1."""

    @property
    def peak(self) -> float:
        """Volts either way; for a start-up, upwards."""
        change = self.change if self.run.event.kind == "start" else np.abs(self.change)
        return float(change.max(initial=0))

    @property
    def periods(self) -> float:
        """Until the output stays within the band; infinite if it never does."""
        (outside,) = np.nonzero(np.abs(self.change) > self.run.firmware.band)
        last = int(outside.max(initial=-1)) + 1
        return math.inf if last > len(self.change) - self.tail else last

    @property
    def tail(self) -> int:
        """The last periods, in which a run that has settled is quiet."""
        return len(self.change) // (16 if self.run.event.kind == "start" else 4)

    @property
    def worst(self) -> float:
        return max(self.usage.values(), default=0)


@dataclass(frozen=True, eq=False)
class Steps:
    twin: Twin

    @cached_property
    def firmware(self) -> Firmware:
        stated, twin = self.twin.fit.hypothesis.stated, self.twin
        periods = self.soft_start / twin.plants[0].sample_time
        band = twin.requirements.band or REGULATION * stated.setpoint
        return Firmware(stated, twin.clamps, periods, band, max(_LONGEST, self.decisive))

    @property
    def decisive(self) -> int:
        """Control periods, which show whether a step meets its limits."""
        periods = (self.twin.requirements.recovery or 0) / self.twin.plants[0].sample_time
        return round(min(max(_SHORTEST, 2 * periods), 64 * _LONGEST))

    @cached_property
    def soft_start(self) -> float:
        """Seconds: as stated, or else the least that would do at the stated load."""
        stated, (least, cycles, decays) = self.twin.fit.hypothesis.stated, _SOFT_START
        farads = output_farads(stated.marked)
        return stated.digital.soft_start or max(
            least * self.twin.plants[0].sample_time,
            cycles * math.tau * math.sqrt(stated.marked.inductance * farads),
            decays * stated.marked.load * farads,
        )

    @cached_property
    def runs(self) -> list[Run]:
        """On the likeliest circuit. Firmware that is not the library may have either form."""
        forms = [self.firmware]
        forms += [self.firmware._replace(is_direct=True)] * bool(
            self.firmware.stated.digital.is_own
        )
        return [Run(event, self.twin.sample, form) for event in self._events() for form in forms]

    def outcome(self, run: Run, controller: Compensator) -> Outcome:
        found = Outcome(run, respond(run.sample, run.event, controller, run.firmware), {})
        return found._replace(usage=dict(self._usage(found)))

    def outcomes(self, controller: Compensator) -> tuple[list[Outcome], list[Outcome]]:
        """On the likeliest circuit; and on the others, for each event that is required."""
        return _outcomes(self, controller)

    def is_required(self, event: Event) -> bool:
        """Else it is only looked at."""
        wanted = self.twin.requirements
        asked = {"load": wanted.load_step, "line": wanted.line_step, "start": wanted.overshoot}
        return asked[event.kind] is not None

    def _usage(self, found: Outcome) -> Iterator[tuple[StepLimit, float]]:
        wanted, (event, sample, firmware) = self.twin.requirements, found.run
        if not (len(found.change) and self.is_required(event)):
            return
        stated = firmware.stated
        yield "trip", float(found.change.max()) / (stated.trip - stated.setpoint)
        if held(sample, event.after, firmware.clamps):
            size, tail = np.abs(found.change), found.tail
            last, before = float(size[-tail:].max()), float(size[-2 * tail : -tail].max())
            yield "settling", last / max(firmware.band, _DECAYING * before)
        if event.kind == "start":
            yield "overshoot", found.peak / (wanted.overshoot or math.inf)
            return
        if wanted.dip:
            yield "dip", found.peak / wanted.dip
        if wanted.recovery:
            # Unlike the time itself, what is left by then moves smoothly with the gains.
            first = min(
                int(wanted.recovery / self.twin.plants[0].sample_time), len(found.change) - 1
            )
            yield "recovery", float(np.abs(found.change[first:]).max()) / firmware.band

    def _events(self) -> Iterator[Event]:
        twin, wanted = self.twin, self.twin.requirements
        if twin.specification.requirements is None:
            return
        region = twin.region or Region(*((each, each) for each in twin.measured_at[0]))
        (low, high), (_, full) = region
        for volts, step in product(region.lines(3), filter(None, [wanted.load_step])):
            light, heavy = (OperatingPoint(volts, amps) for amps in step)
            yield Event("load", self._lightest_held(light, heavy), heavy)
            yield Event("load", heavy, light)
        share = 1 + LINE_TOLERANCE
        usual = (low, share * low), (high / share, high)
        for ends in [wanted.line_step] if wanted.line_step else usual:
            lower, higher = (OperatingPoint(volts, full) for volts in ends)
            yield Event("line", lower, higher)
            yield Event("line", higher, lower)
        # With nothing to drain the output, a light load on a high line overshoots most as a rule.
        starts = product(*region) if wanted.overshoot else [(high, region.amps[0])]
        for volts, amps in dict.fromkeys(starts):
            point = self._lightest_held(OperatingPoint(volts, amps), OperatingPoint(volts, full))
            yield Event("start", point, point)

    def _lightest_held(self, light: OperatingPoint, heavy: OperatingPoint) -> OperatingPoint:
        """Below it the command is at its limit, and the output cannot rest at the setpoint."""
        loads = np.geomspace(max(light.amps, heavy.amps / 100), heavy.amps, 16).tolist()
        points = (light._replace(amps=amps) for amps in (light.amps or loads[0], *loads))
        return next((x for x in points if held(self.twin.sample, x, self.twin.clamps)), heavy)


@lru_cache(maxsize=4)
def steps_of(twin: Twin) -> Steps:
    return Steps(twin)


@lru_cache(maxsize=8)
def _outcomes(steps: Steps, controller: Compensator) -> tuple[list[Outcome], list[Outcome]]:
    likeliest = [steps.outcome(run, controller) for run in steps.runs]
    required = [each.run for each in likeliest if each.usage]
    others = [run._replace(sample=sample) for sample, run in product(steps.twin.others, required)]
    return likeliest, [steps.outcome(run, controller) for run in others]
