"""A column that commands a frequency, a period or a phase, and not a duty."""

import math
import re

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.engine.loops import loop_of
from station.engine.loops.units import DEGREES, DUTY, HERTZ, KILOHERTZ, SECONDS, in_unit
from station.files.options import Reading
from station.files.table import Channel, plain

_ENDING = r"(cmd|command|ref|set|shift)*"
_TITLES = {
    HERTZ: re.compile(rf"(sw|switching|pwm)?(f|fs|fsw|freq|frequency){_ENDING}"),
    SECONDS: re.compile(rf"(sw|switching|pwm)?(tsw|period|prd){_ENDING}"),
    DEGREES: re.compile(rf"(phase|phi|φ|ϕ|shift)(angle)?{_ENDING}"),
}
_RADIANS = "rad"
UNITS = *_TITLES, _RADIANS
"""A channel in one of these is neither a duty nor a gate, whatever its values."""


def is_titled_so(channel: Channel) -> bool:
    """Whether its name is that of such a command, and its unit does not say otherwise."""
    name, unit = plain(channel.name), DEGREES if channel.unit == _RADIANS else channel.unit
    return any(title.fullmatch(name) and unit in ("", each) for each, title in _TITLES.items())


def command_in(u: Channel, reading: Reading, warnings: list[str]) -> tuple[Array, str] | None:
    """The values and the unit of such a command; None for any other u.

    With --u-scale, the numbers are taken as the file has them, and are then in --u-unit.
    """
    stated, scale = reading.get("u_unit"), reading.get("u_scale")
    if stated == DUTY or (scale is not None and not stated):
        return None
    if stated and (scale is not None or not u.unit):
        return _positive(u, u.values / u.scale * (scale or 1), stated)
    if stated:
        values, unit = (np.degrees(u.values), DEGREES) if u.unit == _RADIANS else (u.values, u.unit)
        if loop_of(unit).command != loop_of(stated).command:
            raise InputError(
                f"{u.name} is in {u.unit}, and --u-unit is {stated}. Leave that out, or give "
                "--u-scale with it.",
                "bad-option",
            )
        return _positive(u, values * in_unit(1, unit, stated), stated)
    if not u.unit and is_titled_so(u):
        raise InputError(
            f"{u.name} has no unit, and the wrong one gives unsafe gains. Give --u-unit Hz, kHz, "
            "s or deg, with --u-scale if it holds a timer's counts.",
            "ambiguous-scale",
        )
    if u.unit == SECONDS and not (is_titled_so(u) or plain(u.name) == "u"):
        warnings.append(
            f"{u.name} is a time, and the gains are in seconds per volt. If it is the switching "
            "period, give --u-unit s."
        )
        return u.values, "u"
    if u.unit == HERTZ and math.isclose(u.scale, in_unit(1, KILOHERTZ, HERTZ)):
        return _positive(u, u.values / u.scale, KILOHERTZ)
    return _positive(u, u.values, u.unit) if u.unit in UNITS else None


def _positive(u: Channel, values: Array, unit: str) -> tuple[Array, str]:
    """The corners of a resonant stage need the frequency at which it ran."""
    loop = loop_of(unit)
    if loop.switching_frequency(1) and not values.min() > 0:
        raise InputError(
            f"{u.name} falls to {values.min():.4g} {unit}, so it is no {loop.command}. Log the "
            "whole command, and not only its test signal; or cut off a stop with --start or --end.",
            "ambiguous-scale",
        )
    return values, unit
