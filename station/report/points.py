"""What the charts against frequency need of each operating point."""

import math
from typing import NamedTuple

import numpy as np

from station.engine.analysis.assessment import Assessment
from station.engine.arrays import Array, ComplexArray
from station.engine.identification.plant import Plant
from station.report import drawing as draw
from station.results.result import PointVerification, Result

TALL = 430
"""Pixels, for a chart of several panels."""


class Point(NamedTuple):
    name: str
    colour: str
    plant: Plant
    predicted: Assessment
    measured: PointVerification | None
    controller: ComplexArray
    """C at the plant's frequencies."""

    @property
    def hertz(self) -> Array:
        return self.in_hertz(self.plant.omega)

    @property
    def loop_gain(self) -> ComplexArray:
        return self.controller * self.plant.values

    def in_hertz(self, omega: Array) -> Array:
        return omega / (math.tau * self.plant.sample_time)


def points_of(result: Result) -> list[Point]:
    design, verified = result.design, result.verification.points if result.verification else ()
    return [
        Point(
            name,
            draw.point_colour(i),
            plant,
            design.assessments[i],
            verified[i] if i < len(verified) else None,
            design.controller.response(plant.omega),
        )
        for i, (name, plant) in enumerate(zip(result.point_names, design.plants, strict=True))
    ]


def frequency_axis(result: Result) -> draw.Props:
    """From well below the slowest crossover to half the control rate."""
    nyquist = 0.5 / result.sample_time
    crossovers = [loop.crossover_hz for loop in result.design.assessments if loop.crossover_hz > 0]
    lowest = min([nyquist / 600, *(crossover / 15 for crossover in crossovers)])
    return draw.FREQUENCY | {"range": [math.log10(lowest), math.log10(nyquist)]}


def degrees(response: ComplexArray) -> Array:
    """The unwrapped phase. A negative gain starts at +180°, whichever side rounding puts it."""
    phase = np.degrees(np.unwrap(np.angle(response)))
    return phase + 360 if phase[0] < -150 else phase


def degrees_near(response: ComplexArray, guide: Array) -> Array:
    """The phase within half a turn of `guide`. Scattered points cannot be unwrapped."""
    return np.asarray(guide + (np.angle(response, deg=True) - guide + 180) % 360 - 180)
