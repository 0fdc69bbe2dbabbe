"""The units that a sweep's file states outside its titles: in a row, a setting or a comment."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from station.engine.errors import InputError
from station.files.meaning.frequencies import LOGARITHM, UNIT, scale_of, stated_scale
from station.files.meaning.traces import ANGLE_UNIT, GAIN_UNIT, kind_of
from station.files.table import Column

_ROW = re.compile(r"[\s\"]*[-+−]?\.?\d(?!.*[^\W\d]{4})|[\s,;]*$")
"""Numbers with no word among them, or nothing."""
_AFTER_A_NUMBER = re.compile(r"\d\.?[\s,;\"(\[]*[a-zµμ]?$", re.IGNORECASE)
_BEFORE_A_NUMBER = re.compile(r"[\s)\]\":=,;]*[-+]?\.?\d+(?![\d:)]|\. )")
_SAYS_UNIT = r"[\s_]*(units?|(is |are )?(given )?in)\b"
_FILLERS = r"(\W+(is|are|in|format|values|data|column))*"
_LONGEST_CLAUSE = 200
"""Characters before a unit, which say what it is the unit of."""


class _Quantity(NamedTuple):
    name: str
    words: str
    """What a file calls it."""
    unit: re.Pattern[str]
    meaning: Callable[[re.Match[str]], object]
    """The same for all the spellings of a unit."""


_FREQUENCY = _Quantity("frequency", r"freq[a-z]*?|\b[fwx]|omega|stimulus", UNIT, scale_of)
_PHASE = _Quantity("phase", r"phases?|angles?", ANGLE_UNIT, lambda unit: unit.lastgroup)
_GAIN = _Quantity("gain", r"gains?|magnitudes?|mag", GAIN_UNIT, lambda x: x.lastgroup)


def with_stated_units(columns: list[Column], axis: int, lines: list[str]) -> list[Column]:
    """The columns, with what the `lines` of their file say of their units added to the titles.

    `axis` is the place of the frequency. Raises InputError where the file contradicts itself.
    """
    names = [column.name for column in columns if column.name]
    remarks = [line for line in lines if not _ROW.match(line)]
    remarks = [line for line in remarks if len(names) < 2 or not all(x in line for x in names)]
    for line in list(remarks):
        if cells := _row_of_units(line, len(columns)):
            columns = [
                c if _has_unit(c) else _with(c, x) for c, x in zip(columns, cells, strict=True)
            ]
            remarks.remove(line)
    stated = []
    for place, column in enumerate(columns):
        kind = kind_of(column) if column.title else ("phase", "magnitude")[place % 2]
        if place == axis:
            column = _with_logarithm(_stated(column, _FREQUENCY, remarks), remarks)
        elif kind in ("phase", "magnitude"):
            column = _stated(column, _PHASE if kind == "phase" else _GAIN, remarks)
        stated.append(column)
    return stated


def relative_channels(lines: list[str]) -> dict[int, bool]:
    """Whether each channel is relative to channel 1, as Digilent's WaveForms states it."""
    relative, channel = {}, 0
    for line in lines:
        if found := re.match(r"\W*Channel\W+Channel (\d)\b", line, re.IGNORECASE):
            channel = int(found[1])
        elif found := re.match(r"\W*Relative\W+(yes|no)\b", line, re.IGNORECASE):
            relative[channel] = found[1].lower() == "yes"
    return relative


def _row_of_units(line: str, count: int) -> list[str]:
    line = re.sub(r"^\W*units?\b[ :=]*[,;\t]?|^[#%!/ ]+", "", line, flags=re.IGNORECASE)
    cells = [cell.strip(' "') for cell in re.split(r"[,;|\t]", line)]
    cells = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", x) for x in (cells if cells[1:] else line.split())]
    known = sum(any(q.unit.fullmatch(x) for q in (_FREQUENCY, _PHASE, _GAIN)) for x in cells)
    # An index may stand before the columns, and empty cells after them.
    while len(cells) > count and not (cells[0] and cells[-1]):
        cells.pop(0 if cells[-1] else -1)
    return cells if len(cells) == count and known > count / 2 else []


def _has_unit(column: Column) -> bool:
    in_title = (quantity.unit.search(column.title) for quantity in (_FREQUENCY, _PHASE, _GAIN))
    return bool(column.unit or any(in_title))


def _with(column: Column, unit: str) -> Column:
    is_new = unit.strip("-1") and unit != column.title and f"({unit})" not in column.title
    return replace(column, title=f"{column.title} ({unit})".strip()) if is_new else column


def _stated(column: Column, quantity: _Quantity, remarks: list[str]) -> Column:
    """A unit that goes with no number is said of the columns."""
    in_title = quantity.unit.search(column.title)
    own = in_title and quantity.meaning(in_title)
    own = stated_scale(column) if quantity is _FREQUENCY else own
    # A setting's "amplitude" is the generator's, unless a column with no unit is called so.
    words = quantity.words + "|amplitudes?" * (not own and "ampl" in column.title.lower())
    about = re.compile(
        rf"({words})({_SAYS_UNIT})?{_FILLERS}\W*$|^\W*(all |data )?units?\b", re.IGNORECASE
    )
    said, doubtful = dict[object, tuple[str, str]](), list[str]()
    plainly = re.compile(rf"^\W*({words}){_SAYS_UNIT}\W*", re.IGNORECASE)
    for line in remarks if own or not column.unit else []:
        statement = plainly.match(line)
        for unit in quantity.unit.finditer(line):
            before = line[: unit.start()][-_LONGEST_CLAUSE:]
            is_stated = bool(statement and statement.end() == unit.start())
            has_number = _AFTER_A_NUMBER.search(before) or _BEFORE_A_NUMBER.match(line, unit.end())
            # Settings name units too, so only a plain statement can contradict a title.
            if is_stated or (not (own or has_number) and about.search(before)):
                said[quantity.meaning(unit)] = unit[0], line
            elif not (own or has_number) and _is_unusual(quantity, unit):
                doubtful.append(line)
        is_unknown = statement and "unit" in statement[0].lower() and line[statement.end() :]
        is_angular = quantity is _FREQUENCY and "angular freq" in line.lower()
        doubtful += [line] * bool(not own and (is_unknown or is_angular))
    said.pop(own, None)
    if len(said) > (0 if own else 1) or (doubtful and not said):
        line = [*doubtful, *(line for _, line in said.values())][-1].strip()
        raise InputError(
            f"the line {line[:60]!r} puts the unit of its {quantity.name} in doubt. State that "
            "unit in the column's title, and delete any line that contradicts it.",
            "ambiguous-columns",
        )
    return _with(column, said.popitem()[1][0]) if said else column


def _is_unusual(quantity: _Quantity, unit: re.Match[str]) -> bool:
    """Whether it is not what a column with no unit is taken to hold. A gain's form is tested."""
    return quantity is not _GAIN and quantity.meaning(unit) not in (1.0, "degrees")


def _with_logarithm(axis: Column, remarks: list[str]) -> Column:
    """A "log" with no base and no argument speaks of the sweep's spacing."""
    for line in remarks if not LOGARITHM.search(axis.title) else []:
        found = LOGARITHM.search(line)
        is_function = found and re.match(
            r"(log ?10|lg|ln)|\w+( of|\()", line[found.start() :].lower()
        )
        if found and is_function and re.search(r"freq|hz|\([fw]\)", line, re.IGNORECASE):
            return _with(axis, found[1])
    return axis
