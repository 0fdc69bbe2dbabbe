"""One corner of a plant, however it was predicted."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

from station.engine.converter.line_corners import line_ends
from station.engine.data_sheet import OperatingPoint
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


class Where(NamedTuple):
    """An operating point of a twin, and what its parts are multiplied by there."""

    point: OperatingPoint
    inductance: float = 1
    capacitance: float = 1

    def __str__(self) -> str:
        is_nominal = self.inductance == self.capacitance == 1
        return str(self.point) + ("" if is_nominal else f", {_in_words(('L', 'C'), self[1:])}")


Place = Factors | Scaling | Where


class Corner(NamedTuple):
    factors: Place
    response: Response
    in_place: tuple[complex, ...] = ()
    """The roots of each further resonance of the plant that this corner has not moved."""


@dataclass(frozen=True, eq=False)
class Case:
    """A response that a twin predicts."""

    kind: str
    """Its parts: "range" for the likeliest, "doubt" for others that the data allows, "marked",
    or "corner"."""
    where: Where
    response: Response
    runaway: complex | None
    """A pole, over a switching period, that grows under any gains."""

    @cached_property
    def likely(self) -> Response:
        """With half of the doubt, as a plant's."""
        return replace(self.response, radius=self.response.radius / 2)


def corner_factors(plant: Plant, tolerance: float, line_tolerance: float) -> list[Factors]:
    """Every combination of the ends of the plant's line, and of the tolerance of L and of C."""
    parts = {1 - tolerance, 1 + tolerance}
    ends = set(line_ends(plant, line_tolerance)), parts, parts
    return [Factors(*each) for each in product(*map(sorted, ends))]


def _in_words(names: tuple[str, ...], factors: tuple[float, ...]) -> str:
    named = zip(names, factors, strict=True)
    moved = [f"{name} {factor - 1:+.0%}" for name, factor in named if factor != 1]
    return ", ".join(moved) or "nominal parts"
