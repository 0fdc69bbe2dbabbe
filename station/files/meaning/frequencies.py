"""A sweep's frequencies in hertz, from a column in any unit, or of their logarithms."""

import math
import re

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.names import ANGULAR
from station.files.table import Column

UNIT = re.compile(
    r"(?:(?<![a-z])|(?<=freq)|(?<=frequency)|(?<=\bf)|(?<=unit))(kilo|mega|giga|milli|[kmg]|) ?"
    r"(hz|hertz|rad(?:ian)?s? ?(?:/|per|_| ) ?(?:s(?:ec(?:ond)?s?)?|timeunit)"
    r"|rad[·.* ]?s\^?[-⁻][1¹])(?![a-z])",
    re.IGNORECASE,
)
LOGARITHM = re.compile(
    r"(?:(?<![a-z])|(?<=freq)|(?<=frequency)|(?<=\bf))"
    r"(log(?:arithmic|arithm)?(?:[ _]?10|_?[2e])?|lg|ln)(?=f|w|omega|hz|[^a-z]|$)",
    re.IGNORECASE,
)
_PREFIXES = {"": 1.0, "milli": 1e-3, "k": 1e3, "kilo": 1e3, "m": 1e6, "mega": 1e6}
_PREFIXES |= {"g": 1e9, "giga": 1e9}
_UNKNOWN = re.compile(
    r"rpm|[tuµμ]hz|(/|per) ?(sample|min|fs)|normali[sz]ed|nyquist|decades\b|\bp\.?u\b|\bdb"
    r"|[x×*/] ?10|10(\^|\*\*|[²³⁴⁵⁶])|\b1e\+?\d|[(\[] ?10+ ?k?hz ?[)\]]|[(\[] ?[km] ?[)\]]",
    re.IGNORECASE,
)
_LOWEST_END, _HIGHEST_END = 30.0, 1e10
"""Hz. No sweep of a converter ends lower, and no analyser's ends higher."""
_HIGHEST_BARE_LOG = 7.0
"""Beyond it, a natural logarithm (over 1 kHz) is as likely as a common one (over 10 MHz)."""


def scale_of(unit: re.Match[str]) -> float:
    """Hertz for each of a `UNIT`."""
    prefix = 1e-3 if unit[0] == "mHz" else _PREFIXES[unit[1].lower()]
    return prefix / (1 if unit[2][0] in "hH" else 2 * math.pi)


def stated_scale(axis: Column) -> float | None:
    """Hertz for each of the unit in a column's cells or title, if it has one."""
    if axis.unit and axis.unit.symbol == "Hz" and "mHz" not in axis.title:
        return axis.unit.scale
    return scale_of(unit) if (unit := UNIT.search(axis.title)) else None


def frequencies_of(axis: Column, warnings: list[str]) -> Array:
    """Raises InputError for a unit that is unknown, and for a logarithm that is in doubt."""
    stated, is_angular = stated_scale(axis), ANGULAR.search(axis.title)
    has_other_unit = (axis.unit or "rad" in axis.title.lower()) and not (stated or is_angular)
    if has_other_unit or _UNKNOWN.search(axis.name if axis.unit else axis.title):
        raise InputError(
            f"the unit of {axis.title!r} is unknown. Save the frequency in Hz or rad/s, and title "
            "it so."
        )
    scale = stated or (1 / (2 * math.pi) if is_angular else 1)
    logarithm = LOGARITHM.search(axis.title)
    if logarithm and (base := _base_of(axis, logarithm[1].lower(), scale)):
        frequency: Array = scale * base**axis.values
        warnings.append(
            f"{axis.title} is read as a logarithm to the base {base:.3g}, of {frequency.min():.5g} "
            f"to {frequency.max():.5g} Hz."
        )
        return frequency
    if not (stated or is_angular) and scale * axis.values.max() < _LOWEST_END:
        warnings.append(
            "Its frequency has no unit, and ends very low for a converter. If it is in kHz, or a "
            "logarithm, title it 'Frequency (kHz)' or 'log10(f)'."
        )
    return scale * axis.values


def _base_of(axis: Column, word: str, scale: float) -> float | None:
    """None for plain frequencies, whose title speaks only of their spacing or of a plot's axis."""
    values, top = axis.values, axis.values.max()
    base = math.e if word == "ln" or word[-1] == "e" else 2.0 if word[-1] == "2" else 10.0
    is_bare = word[-1] not in "0e2" and word not in ("lg", "ln")
    if top > math.log(_HIGHEST_END / scale, math.e if is_bare else base):
        return None
    could_be_plain = values.min() > 0 and scale * top >= _LOWEST_END
    # Either way, a sweep's points come at equal ratios.
    if could_be_plain and _is_even(np.log(values)) and not _is_even(values):
        return None
    if (could_be_plain and not _is_even(values)) or (
        is_bare and top + math.log10(scale) > _HIGHEST_BARE_LOG
    ):
        raise InputError(
            f"{axis.title!r}, from {values.min():.4g} to {top:.4g}, could be read in several ways. "
            "Title it 'log10(f)' or 'ln(f)' for a logarithm of hertz, and else leave out the "
            "'log'.",
            "ambiguous-columns",
        )
    return base


def _is_even(values: Array) -> bool:
    """Whether all lie on a straight line, within the rounding of three digits."""
    line = np.linspace(values[0], values[-1], len(values))
    return bool(np.abs(values - line).max() <= 0.01 * np.ptp(values))
