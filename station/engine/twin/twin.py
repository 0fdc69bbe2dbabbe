"""A fitted circuit, and the responses that it predicts over a range and at its corners."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from cext.circuit.assembly import Circuit
from station.engine.arrays import Array
from station.engine.converter.corner import Case, Where
from station.engine.converter.line_corners import line_ends
from station.engine.data_sheet import OperatingPoint, Requirements, Span
from station.engine.errors import DesignError
from station.engine.identification.plant import Plant
from station.engine.lti.transfer import TransferFunction
from station.engine.specification import Specification
from station.engine.twin.carrying import Anchor, anchor, carried, runaway, unanchored
from station.engine.twin.coverage import Region, cover, distance, held
from station.engine.twin.doubts import doubted
from station.engine.twin.evidence import evidence_of
from station.engine.twin.fit import Fit
from station.engine.twin.hypothesis import Sample
from station.engine.twin.omissions import Fits, fits_of, is_suspect
from station.engine.twin.replica import Linear
from station.engine.twin.unknowns import at_tolerance

FINE, _COARSE = (5, 6), (3, 3)
"""Lines and loads: for the likeliest circuit, and for each of the others."""
_TRUSTED = 0.1
"""The most that a circuit may miss of the response, rms, of each scale, and of the command."""
_MISSES = 3.0
"""Deviations, on any line. The right circuit seldom leaves so many."""
_MORE_LOSS = 0.4
"""Deviations: a resistance that is fitted a fifth above its marking."""
_DECAYS = 1 - 1e-6
"""A pole nearer to 1 than this is lost in a polynomial's rounding."""


class Share(NamedTuple):
    """The part of a twin's predictions that starts from one of its plants."""

    twin: Twin
    number: int

    @property
    def cases(self) -> list[Case]:
        return self.twin.in_range[self.number]

    @property
    def corners(self) -> list[Case]:
        return self.twin.at_corners[self.number]


@dataclass(frozen=True, eq=False)
class Twin:
    """Nothing is computed until it is asked for."""

    plants: tuple[Plant, ...]
    specification: Specification
    derived: tuple[Twin, Callable[[Circuit], Circuit]] | None = None
    """Another twin, and a change to its board, if this is no fit of its own."""

    @cached_property
    def fits(self) -> Fits:
        """Raises DesignError if the stated circuit cannot be the converter at all."""
        if self.derived:
            return self.derived[0].fits
        evidence = evidence_of(self.plants, self.specification)
        if found := fits_of(evidence):
            return found
        point, output, _ = evidence.settings[0]
        raise DesignError(
            f"The stated circuit was not found to give {output:.3g} V with {point}, under any "
            "command. Check its input voltage, its load, its turns ratio and the units of its "
            "parts, and the topology.",
            "circuit-mismatch",
        )

    @property
    def fit(self) -> Fit:
        return self.fits.likely[0]

    @cached_property
    def sample(self) -> Sample:
        """The likeliest circuit."""
        return self.fit.sample.changed(self.derived[1]) if self.derived else self.fit.sample

    @property
    def is_trusted(self) -> bool:
        fit = self.fit
        errors = (abs(x) for x in (*(miss.command for miss in fit.misses), *fit.scales.values()))
        return max(fit.misfit, *errors) < _TRUSTED

    @property
    def misses(self) -> bool:
        """Whether it leaves more of the response than the data's doubt explains."""
        return any(np.abs(x.errors / x.doubt).max() > _MISSES for x in self.fit.misses)

    @property
    def requirements(self) -> Requirements:
        return self.specification.requirements or Requirements()

    @cached_property
    def measured_at(self) -> list[OperatingPoint]:
        return [setting.point for setting in self.fit.hypothesis.settings]

    @cached_property
    def clamps(self) -> Span:
        """Of the command, in its own unit."""
        digital, loop = self.fit.hypothesis.stated.digital, self.plants[0].loop
        if digital.clamps:
            return digital.clamps
        if loop.has_inner_loop and not digital.limits.full_scale:  # amps, of no known scale
            return 0.0, digital.limits.current or math.inf
        return loop.command_limits(digital.limits, math.inf)

    @cached_property
    def region(self) -> Region | None:
        """Over which the limits hold."""
        return Region.of(self.requirements, self.measured_at)

    @cached_property
    def others(self) -> list[Sample]:
        """The circuits that the data allows beside the likeliest."""
        if self.derived:
            return [each.changed(self.derived[1]) for each in self.derived[0].others]
        ends = product(*self.region) if self.region else self.measured_at
        points = [OperatingPoint(*each) for each in dict.fromkeys(ends)]
        return [*doubted(self.fit, points), *(each.sample for each in self.fits.likely[1:])]

    @cached_property
    def in_range(self) -> list[list[Case]]:
        """For each plant: the likeliest circuit over the range, and then the others."""
        if (region := self.region) is None:
            return [[] for _ in self.plants]
        found = [*self._cases("range", self.sample, region, FINE)]
        found += (x for each in self.others for x in self._cases("doubt", each, region, _COARSE))
        for marked in self._marked if self.fit.search.data and not self.derived else ():
            found += self._cases("marked", marked, region, _COARSE)
        return self._by_plant(found)

    @property
    def _marked(self) -> Iterator[Sample]:
        """Circuits that the gains must suit even if the measurement is wrong.

        A short or a distorted record reads a resonance as better damped than it is. And where data
        and circuit disagree, either may be at fault.
        """
        fit, stated = self.fit, self.fits.as_stated
        is_loss = fit.search.is_resistance | [x == "load_slope" for x in fit.hypothesis.spreads]
        if fit.x[is_loss].max() > _MORE_LOSS:
            yield fit.search.sample(np.where(is_loss, np.minimum(fit.x, 0), fit.x))
        if self.misses or is_suspect(fit):
            yield stated.search.sample(0 * stated.x)

    def case_at(self, point: OperatingPoint) -> Case | None:
        """Of the likeliest circuit. None where it does not hold its output."""
        alone = Region((point.volts,) * 2, (point.amps,) * 2)
        return next((case for _, case in self._cases("range", self.sample, alone, (1, 1))), None)

    @cached_property
    def at_corners(self) -> list[list[Case]]:
        """For each plant: the likeliest circuit with its parts at their tolerances."""
        limits, found = self.specification.limits, list[tuple[int, Case]]()
        ends = 1 - limits.tolerance, 1 + limits.tolerance
        # Between the ends of a tolerance may lie the edge of conduction, which a range has already.
        between = [] if self.requirements.output_current else [(1.0, ends[0]), (1.0, ends[1])]
        for inductance, capacitance in dict.fromkeys([*product(ends, ends), *between]):
            change = partial(at_tolerance, inductance=inductance, capacitance=capacitance)
            sample = self.sample.changed(change)
            for region in self._corner_regions:
                found += self._cases("corner", sample, region, _COARSE, (inductance, capacitance))
        return self._by_plant(found)

    @property
    def _corner_regions(self) -> list[Region]:
        tolerance, region = self.specification.limits.line_tolerance, self.region
        if region and self.requirements.input_voltage:
            return [region]
        found = []
        for plant, (volts, amps) in zip(self.plants, self.measured_at, strict=False):
            low, high = (factor * volts for factor in line_ends(plant, tolerance))
            lines = (low, high, *(region.volts if region else ()))
            found.append(Region((min(lines), max(lines)), region.amps if region else (amps, amps)))
        return found

    def require_reach(self) -> None:
        """Raises DesignError where the stage cannot hold its output, whatever its gains."""
        loop, sample = self.plants[0].loop, self.sample
        for volts in self.region.lines(FINE[0]) if self.region else ():
            assert self.region
            point = OperatingPoint(volts, self.region.amps[1])
            if held(sample, point, self.clamps):
                continue
            cause = (
                f"no {loop.command} gives the setpoint. Narrow [requirements], or change the stage"
            )
            if linear := sample.at(point):
                cause = (
                    f"it needs a {loop.command} of {loop.level(linear.command)}, outside its "
                    f"limits. Narrow [requirements], or widen [limits] {loop.limits_key}"
                )
            raise DesignError(f"With {point}, the twin shows that {cause}.", "out-of-range")

    @cached_property
    def load_paths(self) -> list[tuple[TransferFunction, Array]]:
        """The plant, and the impedance over its denominator, at each end of a load step.

        Empty where a polynomial cannot stand for the circuit.
        """
        sample, region = self.sample, self.region
        if region is None or sample.replica.modulator.modulation.sets_period:
            return []
        step = self.requirements.load_step or (region.amps[1] / 2, region.amps[1])
        amps = {max(each, region.amps[0]) for each in step}
        found = []
        for point in product(sorted({*region.volts}), sorted(amps)):
            if linear := held(sample, OperatingPoint(*point), self.clamps):
                if abs(linear.poles[2:]).max(initial=0) > _DECAYS:
                    return []
                plant, impedance = linear.transfers()
                sign = self.plants[0].sign * self.plants[0].loop.sign
                sensing = sample.sensing.transfer
                found.append((plant * sensing * sign, np.convolve(impedance.b, sensing.a)))
        return found

    def _by_plant(self, found: Sequence[tuple[int, Case]]) -> list[list[Case]]:
        return [[case for index, case in found if index == n] for n in range(len(self.plants))]

    def _cases(
        self,
        kind: str,
        sample: Sample,
        region: Region,
        counts: tuple[int, int],
        factors: tuple[float, float] = (1, 1),
    ) -> Iterator[tuple[int, Case]]:
        # A corner's parts are another unit's, and with no measurement none is known to be right.
        is_this_unit = kind == "doubt" and bool(self.fit.search.data)
        anchors = self._own_anchors
        if is_this_unit:
            pairs = zip(anchors, self._anchors(sample), strict=False)
            anchors = [own._replace(quotient=its.quotient) for own, its in pairs]
        if kind == "marked":
            anchors = [unanchored(each) for each in anchors]
        for point, linear in cover(sample, region, self.clamps, *counts) if anchors else ():
            index = self._nearest(point, linear)
            response = carried(anchors[index], linear, sample.sensing)
            if kind == "doubt":  # whose error is independent of the data's
                response = replace(response, radius=response.radius / 2)
            yield index, Case(kind, Where(point, *factors), response, runaway(linear))

    @cached_property
    def _own_anchors(self) -> list[Anchor]:
        return self._anchors(self.sample)

    def _anchors(self, sample: Sample) -> list[Anchor]:
        """Empty for a circuit that cannot hold a point that was measured, and so is not this."""
        here = [*filter(None, map(sample.as_measured, range(len(self.plants))))]
        if len(here) < len(self.plants):
            return []
        return [anchor(g, x, sample.sensing) for g, x in zip(self.plants, here, strict=True)]

    def _nearest(self, point: OperatingPoint, linear: Linear) -> int:
        """The measured point in the same mode of conduction, if there is one."""

        def apart(index: int) -> tuple[bool, float]:
            here = self.sample.as_measured(index)
            return not here or here.regime != linear.regime, distance(
                point, self.measured_at[index]
            )

        return min(range(len(self.plants)), key=apart) if self.plants[1:] else 0
