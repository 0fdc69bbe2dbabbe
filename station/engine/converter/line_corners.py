"""Over which input voltages each operating point is judged."""

from collections.abc import Sequence

from station.engine.identification.plant import Plant
from station.engine.specification import LINE_TOLERANCE

_SETTING = 0.002
"""Voltages that are typed to three digits, or read back from a supply, are off by this share."""


def within_the_points(plants: Sequence[Plant]) -> list[tuple[float, float] | None]:
    """For each plant, the factors on its input voltage at its low and its high corners.

    Every point is judged over a whole tolerance of the line, since no other point is known to have
    its load. Where the points span that tolerance, their lowest and highest voltages are the line's
    ends, and a point's stretch is shifted to lie between them. None stands for the tolerance on
    both sides: the points do not span it, or this one's voltage is not known.
    """
    known = [plant.input_voltage for plant in plants if plant.input_voltage]
    lowest, highest = min(known, default=1), max(known, default=1)
    low, high = 1 - LINE_TOLERANCE, 1 + LINE_TOLERANCE
    is_spanned = highest / lowest >= (1 - _SETTING) * high / low

    def shifted(volts: float | None) -> tuple[float, float] | None:
        if not (is_spanned and volts):
            return None
        if low * volts < lowest:
            return lowest / volts, lowest / volts * high / low
        if high * volts > highest:
            return highest / volts * low / high, highest / volts
        return None

    return [shifted(plant.input_voltage) for plant in plants]


def line_ends(plant: Plant, line_tolerance: float) -> tuple[float, float]:
    """The factors on the plant's input voltage at its low and its high corners."""
    return plant.line_corners or (1 - line_tolerance, 1 + line_tolerance)


def line_in_words(plants: Sequence[Plant], line_tolerance: float) -> str:
    """Such as "±10%"; or each point's own stretch, as "9 to 11 V, 13.1 to 16 V"."""
    if not any(plant.line_corners for plant in plants):
        return f"±{100 * line_tolerance:.3g}%"
    return ", ".join(dict.fromkeys(_stretch(plant, line_tolerance) for plant in plants))


def _stretch(plant: Plant, line_tolerance: float) -> str:
    low, high = line_ends(plant, line_tolerance)
    if low == high:
        return "±0%"
    if volts := plant.input_voltage:
        return f"{low * volts:.3g} to {high * volts:.3g} V"
    return f"±{100 * line_tolerance:.3g}%"
