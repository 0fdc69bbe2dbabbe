"""The ends of [limits] command, where they are written with a unit."""

from typing import Any

from station.bench.section import require
from station.quantities import parse_quantity

_SPELLINGS = {"Hz": ("Hz",), "deg": ("deg", "°", "degrees"), "s": ("s",)}
"""Seconds come last, since "degrees" ends as they do."""


def with_its_unit(limits: dict[str, Any]) -> dict[str, Any]:
    """The keys of [limits], with ["90 kHz", "200 kHz"] as numbers and their `command_unit`."""
    ends = limits.get("command")
    if not isinstance(ends, list | tuple):
        return limits
    units = {_unit_of(end) for end in ends}
    if units <= {None}:
        return limits
    unit = units.pop()
    require(not units, 'command needs the same unit on both ends, such as ["90 kHz", "200 kHz"]')
    require("command_unit" not in limits, "command has its unit already: remove command_unit")
    assert unit is not None
    try:
        numbers = [parse_quantity(end, _SPELLINGS[unit]) for end in ends]
    except ValueError as error:
        raise ValueError(f"command {error}") from None
    return limits | {"command": numbers, "command_unit": unit}


def _unit_of(end: object) -> str | None:
    text = end.strip().lower() if isinstance(end, str) else ""
    endings = ((unit, word.lower()) for unit, words in _SPELLINGS.items() for word in words)
    return next((unit for unit, word in endings if text.endswith(word)), None)
