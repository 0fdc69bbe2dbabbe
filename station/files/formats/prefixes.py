"""Sweeps whose cells carry a prefix, as in 1.5k, 2 Meg or -250 mdB."""

import math
import re
from dataclasses import replace

from station.engine.errors import InputError
from station.files.formats.delimited import tabular
from station.files.names import is_frequency
from station.files.table import Sheet, plain
from station.files.text.cells import POWERS
from station.files.units import Unit, number_in, split_title

_LONGEST = 500_000
"""Characters: 10,000 points. A longer text is a record, which this search would slow."""
_PREFIXED = re.compile(
    rf"(?<![^\s,;|\"])([-+−]?\d*\.?\d+) ?({'|'.join(POWERS)})(Hz|dB|°|deg|rad|V|)(?![^\s,;|\"])"
)
_HERTZ = re.compile(r"^([ \t\"]*[-+−.\d].*?) ?Hz", re.MULTILINE)
_ROW = re.compile(r"^[ \t\"]*[-+−.\d].*[pnuµμmkKMG].*", re.MULTILINE)


def spice_number(text: str) -> float:
    """In a netlist's manner, where M is milli too. NaN if it is no number."""
    number = number_in(_without_prefixes(text.lower().replace("g", "G").replace("meG", "meg")))
    return math.nan if number is None else number


def read_prefixed(text: str) -> Sheet | None:
    """None for a table that is no sweep, or needs no such care."""
    bare = _ROW.sub(lambda row: _without_prefixes(row[0]), text) if len(text) < _LONGEST else text
    if bare == text:
        return None
    # Some cells may have the unit and others not, as in "900" and "1 kHz".
    bare, in_hertz = _HERTZ.subn(r"\1", bare)
    try:
        sheet = tabular(iter([bare.removesuffix("\n") + "\n"]))
    except InputError:
        return None
    axis = next((column for column in sheet.columns if is_frequency(column)), None)
    # Under a title in kHz, a bare number and one with a prefix would not be in the same unit.
    units = [unit for c in sheet.columns for unit in (c.unit, split_title(c.title)[1]) if unit]
    is_timed = plain(sheet.columns[0].name) in ("t", "time")
    if axis is None or is_timed or any(unit.scale != 1 or unit.symbol == "s" for unit in units):
        return None
    columns = [replace(c, unit=Unit("Hz")) if c is axis and in_hertz else c for c in sheet.columns]
    return replace(sheet, columns=columns)


def _without_prefixes(row: str) -> str:
    return _PREFIXED.sub(lambda cell: f"{cell[1]}e{POWERS[cell[2]]}{cell[3]}", row)
