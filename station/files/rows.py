"""Reads the rows of a block of numbers: compiled while they are plain, with care where not."""

import math
from array import array

import numpy as np

from cext.decimal_rows import parse_rows
from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.layout import Layout, split_cells
from station.files.units import Unit, could_be_thousands, number_in, quantity_in

_NO_READING = 9e37
"""SCPI instruments write 9.9e37 for a sample that they did not get."""


class RowReader:
    """Takes the lines of a file in batches. Rows may lack values only at the ends of the data."""

    def __init__(self, layout: Layout, heading: list[str]) -> None:
        self._layout = layout
        self._wanted = bytes(b"01"[i in layout.columns] for i in range(layout.columns[-1] + 1))
        self._heading = {" ".join(line.split()) for line in heading}
        self._columns = [array("d") for _ in layout.columns]  # these grow without a copy
        self._lines_read = len(heading)
        self._break: tuple[int, str] | None = None
        """The number and text of the first line that was no whole row, after one that was."""
        self.left_out = 0
        """Rows at either end that lack a value."""

    def add(self, lines: bytes) -> None:
        """Each of the lines, in UTF-8, ends in a line feed."""
        separator, point = self._layout.separator, "," if self._layout.decimal_comma else "."
        count = lines.count(b"\n")
        block, start, filled = np.empty((len(self._columns), count)), 0, 0
        while start < len(lines):
            before = filled
            start, filled = parse_rows(lines, start, separator, point, self._wanted, block, filled)
            line = lines[start : lines.find(b"\n", start)]
            values = self._values_in(line.decode())
            if values:
                block[:, filled] = values
                filled += 1
            if self._break and filled > before:
                raise self._gap(*self._break)
            if not values and not self._is_filler(text := line.decode()):
                self.left_out += any(number_in(c) is not None for c in split_cells(text, separator))
                if (filled or self._columns[0]) and not self._break:
                    self._break = self._lines_read + lines.count(b"\n", 0, start) + 1, text
            start += len(line) + 1
        for column, parsed in zip(self._columns, block[:, :filled], strict=True):
            column.frombytes(parsed.tobytes())
        self._lines_read += count

    def columns(self) -> list[Array]:
        if len(self._columns[0]) < 2:
            raise InputError(
                "it has fewer than two whole rows of numbers. Export it again.", "no-data"
            )
        return [np.frombuffer(column) for column in self._columns]

    def _values_in(self, line: str) -> list[float] | None:
        layout = self._layout
        cells = split_cells(line, layout.separator)
        surplus = cells[len(self._wanted) :][:1]  # further off, a number is a note in the margin
        if len(cells) < len(self._wanted) or any(number_in(cell) is not None for cell in surplus):
            return None
        units = zip(layout.columns, layout.cell_units, strict=True)
        values = [self._value_in(cells[i], unit) for i, unit in units]
        return values if all(abs(value) < _NO_READING for value in values) else None

    def _value_in(self, cell: str, unit: Unit | None) -> float:
        if could_be_thousands(cell, "." if self._layout.decimal_comma else ","):
            return math.nan
        if (value := number_in(cell)) is not None:
            return value
        quantity = quantity_in(cell)
        return quantity[0] / unit.scale if quantity and unit else math.nan

    def _is_filler(self, line: str) -> bool:
        """A blank or ruled line, a comment, or the heading once more on a new page."""
        text = " ".join(line.split())
        return not text.strip(',;|"-=\x1a\0 ') or text.startswith("# ") or text in self._heading

    def _gap(self, number: int, line: str) -> InputError:
        return InputError(
            f"line {number}, in the middle of the data, is not a row of {len(self._columns)} "
            f"plain, finite numbers: {line.strip()[:80]!r}. What is missing, NaN, over range or "
            "ambiguous cannot be guessed: mend the line, or keep only one side of it.",
            "gap",
        )
