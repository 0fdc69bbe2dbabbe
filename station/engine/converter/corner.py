"""One corner of a plant, however it was predicted."""

from itertools import product
from typing import NamedTuple

from station.engine.converter.line_corners import line_ends
from station.engine.identification.plant import Plant
from station.engine.lti.response import Response


class Factors(NamedTuple):
    """What a corner multiplies the nominal values by."""

    line: float
    inductance: float
    capacitance: float

    def __str__(self) -> str:
        return _in_words(("the line", "L", "C"), self)


NOMINAL = Factors(1, 1, 1)


class Scaling(NamedTuple):
    """What a corner multiplies the measured response by, where no circuit says more."""

    gain: float
    frequencies: float

    def __str__(self) -> str:
        return _in_words(("the plant's gain", "its frequencies"), self)


class Corner(NamedTuple):
    factors: Factors | Scaling
    response: Response


def corner_factors(plant: Plant, tolerance: float, line_tolerance: float) -> list[Factors]:
    """Every combination of the ends of the plant's line, and of the tolerance of L and of C."""
    parts = {1 - tolerance, 1 + tolerance}
    ends = set(line_ends(plant, line_tolerance)), parts, parts
    return [Factors(*each) for each in product(*map(sorted, ends))]


def _in_words(names: tuple[str, ...], factors: tuple[float, ...]) -> str:
    named = zip(names, factors, strict=True)
    moved = [f"{name} {factor - 1:+.0%}" for name, factor in named if factor != 1]
    return ", ".join(moved) or "nominal parts"
