"""Reads the rows of a block of numbers: fast while they are regular, with care where not."""

import math
import warnings
from array import array

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.layout import Layout, split_cells
from station.files.units import could_be_thousands, number_in, quantity_in

_NO_READING = 9e37
"""SCPI instruments write 9.9e37 for a sample that they did not get."""


class RowReader:
    """Takes the lines of a file in batches. Rows may lack values only after the last whole one."""

    def __init__(self, layout: Layout, heading: list[str]) -> None:
        self._layout = layout
        self._heading = {" ".join(line.split()) for line in heading}
        self._columns = [array("d") for _ in layout.columns]  # these grow without a copy
        self._lines_read = len(heading)
        self._break: tuple[int, str] | None = None
        """The number and text of the first line that was no whole row, after one that was."""
        self.left_out = 0
        """Rows at either end that lack a value."""

    def add(self, lines: list[str]) -> None:
        block = None if self._break else self._read_regular(lines)
        if block is None and not self._break:
            block = self._read_regular([line for line in lines if not self._is_filler(line)])
        if block is None:
            block = self._read_carefully(lines)
        for column, values in zip(self._columns, block.T, strict=True):
            column.frombytes(values.tobytes())
        self._lines_read += len(lines)

    def columns(self) -> list[Array]:
        if len(self._columns[0]) < 2:
            raise InputError(
                "it has fewer than two whole rows of numbers. Export it again.", "no-data"
            )
        return [np.frombuffer(column) for column in self._columns]

    def _read_regular(self, lines: list[str]) -> Array | None:
        layout = self._layout
        if any(layout.cell_units) or (layout.decimal_comma and layout.separator == ","):
            return None
        text = "\n".join(lines)
        if layout.decimal_comma and "," in text:
            if "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        spaced = layout.separator == " "
        try:
            with warnings.catch_warnings(action="error"):
                block = np.loadtxt(
                    lines,
                    delimiter=None if spaced else layout.separator,
                    usecols=None if spaced else layout.columns,
                    comments=None,
                    quotechar='"',
                    ndmin=2,
                )
        except (ValueError, UserWarning):
            return None
        first = next(line for line in lines if line.strip())
        same_cells = spaced or text.count(layout.separator) == len(block) * first.count(
            layout.separator
        )
        whole = block.shape[1] == len(layout.columns) and (np.abs(block) < _NO_READING).all()
        return block if same_cells and whole and self._values_in(first) else None

    def _read_carefully(self, lines: list[str]) -> Array:
        rows = []
        for number, line in enumerate(lines, self._lines_read + 1):
            if values := self._values_in(line):
                if self._break:
                    raise self._gap(*self._break)
                rows.append(values)
            elif not self._is_filler(line):
                self.left_out += any(
                    number_in(cell) is not None
                    for cell in split_cells(line, self._layout.separator)
                )
                if (rows or self._columns[0]) and not self._break:
                    self._break = number, line
        return np.array(rows, dtype=float).reshape(-1, len(self._columns))

    def _values_in(self, line: str) -> list[float] | None:
        layout = self._layout
        cells = split_cells(line, layout.separator)
        surplus = cells[layout.columns[-1] + 1 :]
        if len(cells) <= layout.columns[-1] or any(number_in(cell) is not None for cell in surplus):
            return None
        values = [
            self._value_in(cells[i], unit.scale if unit else None)
            for i, unit in zip(layout.columns, layout.cell_units, strict=True)
        ]
        return values if all(abs(value) < _NO_READING for value in values) else None

    def _value_in(self, cell: str, unit_scale: float | None) -> float:
        if could_be_thousands(cell, "." if self._layout.decimal_comma else ","):
            return math.nan
        if unit_scale is None:
            value = number_in(cell)
            return math.nan if value is None else value
        quantity = quantity_in(cell)
        return math.nan if quantity is None else quantity[0] / unit_scale

    def _is_filler(self, line: str) -> bool:
        """A blank or ruled line, a comment, or the heading once more on a new page."""
        text = " ".join(line.split())
        return not text.strip(',;|"-=\x1a\0 ') or text.startswith("# ") or text in self._heading

    def _gap(self, number: int, line: str) -> InputError:
        return InputError(
            f"line {number}, in the middle of the data, is not a row of "
            f"{len(self._layout.columns)} finite numbers: {line.strip()[:80]!r}. A missing, NaN or "
            "over-range value cannot be guessed, nor whether 1,234 means thousands: mend the line, "
            "or keep only one side of it.",
            "gap",
        )
