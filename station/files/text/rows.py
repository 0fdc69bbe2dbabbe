"""Reads the rows of a block of numbers: compiled while they are plain, with care where not."""

import math
from array import array

import numpy as np

from cext.decimal_rows import parse_rows
from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.text.cells import cell_value
from station.files.text.holes import NO_READING
from station.files.text.layout import Layout, split_cells
from station.files.units import Unit, could_be_thousands, number_in

_MOST_AMBIGUOUS = 0.01
"""Cells for each row. Fewer are garbled, and count as missing; more are how the file is written."""


class RowReader:
    """Takes the lines of a file in batches. A value that is missing or unclear is read as NaN."""

    def __init__(self, layout: Layout, heading: list[str], units: list[Unit | None]) -> None:
        """The values come out in the columns' `units`, whatever a cell's own prefix."""
        self._layout, self._units = layout, units
        self._wanted = bytes(b"01"[i in layout.columns] for i in range(layout.columns[-1] + 1))
        self._heading = {" ".join(line.split()) for line in heading}
        self._columns = [array("d") for _ in layout.columns]  # these grow without a copy
        self._lines_read = len(heading)
        self._has_whole_row = False
        self._ambiguous: list[str] = []
        self.first_fault = ""
        """Which line is the first damaged row after a whole one."""
        self.seams: list[int] = []
        """The rows that follow a garbled one."""
        self.pauses: list[int] = []
        """The rows that follow a message, a comment or a repeated heading."""
        self.messages: list[tuple[int, str]] = []
        """The row that follows each message, and its text."""

    def add(self, lines: bytes) -> None:
        """Each of the lines, in UTF-8, ends in a line feed."""
        separator, point = self._layout.separator, "," if self._layout.decimal_comma else "."
        count = lines.count(b"\n")
        block, start, filled = np.empty((len(self._columns), count)), 0, 0
        while start < len(lines):
            before = filled
            start, filled = parse_rows(lines, start, separator, point, self._wanted, block, filled)
            self._has_whole_row |= filled > before
            line = lines[start : lines.find(b"\n", start)]
            values, is_damaged = self._read(text := line.decode(), len(self._columns[0]) + filled)
            if values:
                block[:, filled] = values
                filled += 1
                self._has_whole_row |= not is_damaged
            if is_damaged and self._has_whole_row and not self.first_fault:
                number = self._lines_read + lines.count(b"\n", 0, start) + 1
                self.first_fault = (
                    f"line {number}, {text.strip()[:80]!r}, is not a row of "
                    f"{len(self._columns)} plain, finite numbers"
                )
            start += len(line) + 1
        for column, parsed in zip(self._columns, block[:, :filled], strict=True):
            column.frombytes(parsed.tobytes())
        self._lines_read += count

    def columns(self) -> list[Array]:
        if len(cells := self._ambiguous) > max(_MOST_AMBIGUOUS * len(self._columns[0]), 1):
            raise InputError(
                f"in {len(cells)} cells such as {cells[0]!r}, the mark is ambiguous: it could be "
                "a decimal mark or one for thousands. Save it with no thousands marks.",
                "gap",
            )
        if len(self._columns[0]) < 2:
            raise InputError(
                "it has fewer than two whole rows of numbers. Export it again.", "no-data"
            )
        return [np.frombuffer(column) for column in self._columns]

    def _read(self, line: str, row: int) -> tuple[list[float], bool]:
        """The line's values if it is a row, and whether it is a damaged one."""
        layout, text = self._layout, " ".join(line.split())
        if not text.strip(',;|"\x1a\0 '):
            return [], False
        if not text.strip(',;|"-= ') or text.startswith("# ") or text in self._heading:
            self.pauses.append(row)
            return [], False
        cells = split_cells(line, layout.separator)
        units = zip(layout.columns, self._units, strict=True)
        values = [
            self._value_in(cells[i], unit) if i < len(cells) else math.nan for i, unit in units
        ]
        surplus = cells[len(self._wanted) :][:1]  # further off, a number is a note in the margin
        fits = len(cells) >= len(self._wanted) and all(number_in(x) is None for x in surplus)
        has_tag = layout.tag is None or cells[0] == layout.tag
        if fits and has_tag and all(abs(value) < NO_READING for value in values):
            return values, False
        words = [x for x in cells[: len(self._wanted)] if x[:3].isalpha() and len(x) > 3]
        if not has_tag or not cells[layout.columns[0] :] or (words and math.isnan(values[0])):
            is_row = False
        else:
            is_row = any(cell_value(cells[i]) for i in layout.columns if i < len(cells))
        if not is_row:
            self.pauses.append(row)
            self.messages.append((row, text))
            return [], False
        if not fits:
            self.seams.append(row)
        return (values if fits else []), True

    def _value_in(self, cell: str, unit: Unit | None) -> float:
        if could_be_thousands(cell, "." if self._layout.decimal_comma else ","):
            self._ambiguous.append(cell)
            return math.nan
        value, stated = cell_value(cell) or (math.nan, None)
        if stated is None:
            return value
        return value / unit.scale if unit and unit.symbol == stated.symbol else math.nan
