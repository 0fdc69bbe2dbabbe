"""What a twin says, in the words of both the terminal and the page."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from station import readable
from station.engine.twin.figures import FittedPart, Promise, Sheet

_FIGURES = {
    # a promise's name: its label, its unit, and whether its limit is a most
    "ms": ("Ms over range", "", True),
    "phase-margin": ("Least PM", "°", False),
    "gain-margin": ("Least GM", "dB", False),
    "lightest-load": ("Lightest load", "A", True),
    "dip": ("Load dip", "V", True),
    "recovery": ("Load recovery", "s", True),
    "line-dip": ("Line dip", "V", True),
    "line-recovery": ("Line recovery", "s", True),
    "overshoot": ("Start overshoot", "V", True),
}


class Worded(NamedTuple):
    label: str
    value: str
    bound: str
    """Empty where it is the value itself."""
    limit: str
    """Empty where there is none."""
    promise: Promise


def worded(sheet: Sheet) -> Iterator[Worded]:
    for promise in sheet.promises:
        label, unit, is_most = _FIGURES[promise.name]
        value, bound = (_written(each, unit) for each in (promise.value, promise.bound))
        limit = (
            ""
            if promise.limit is None
            else f"{'≤' if is_most else '≥'} {_written(promise.limit, unit)}"
        )
        yield Worded(label, value, bound * (bound != value), limit, promise)


def beside_its_marking(part: FittedPart) -> tuple[str, str, str]:
    """Its marked value, its fitted one with a deviation, and the one as a share of the other."""
    fitted = f"{_in(part.value, part.unit)} ± {part.deviation:.0%}"
    if part.marked is None:
        return "not given", fitted, ""
    return _in(part.marked, part.unit), fitted, f"{part.value / part.marked:.0%}"


def _in(value: float, unit: str) -> str:
    return readable.si(value, unit) if unit else f"{value:.3g}"


def _written(value: float, unit: str) -> str:
    if not unit:
        return readable.ms(value)
    if unit in ("°", "dB"):
        return readable.figure(value, "{:.1f}°" if unit == "°" else "{:.1f} dB")
    return readable.si(value, unit) if math.isfinite(value) else "too long to tell"
