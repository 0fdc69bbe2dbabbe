"""Text with a row for each sample, whatever separates the cells."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from station.engine.errors import InputError
from station.files.formats import code_composer, logs, spice
from station.files.table import Column, Sheet
from station.files.text.decoding import open_text
from station.files.text.header import read_settings, read_titles, unread_columns
from station.files.text.holes import without_holes
from station.files.text.layout import find_layout
from station.files.text.rows import RowReader
from station.files.units import Unit

_BATCH = 1 << 18
"""Characters. The first batch must hold the whole heading and some rows."""
_LONE_WORD = re.compile(r'\s*[-+\w."]{1,32}(?:,\d{1,32}(?:[eE][-+]?\d+)?"?)?[,;]?\s*')
_IMAGINARY_UNIT = re.compile(r"[\d.*%](?:[ijIJ]|im)\b|[-+] ?[ij][ *]?\d")


def read_delimited(path: Path) -> Sheet:
    """A table, a serial log or a debugger's memory dump."""
    with open_text(path) as file:
        batches = _batches(file)
        first = next(batches, "").lstrip("\ufeff")
        if not first.strip("\n"):
            raise InputError("the file is empty. Export it again.", "no-data")
        if code_composer.is_dump(first):
            return code_composer.read_dump(first + file.read())
        if spice.is_ltspice_ac(first):
            return spice.read_ltspice_ac(first + file.read())
        clean, notes = logs.cleaner(first)
        first = clean(first)
        sheet = _log_or_table(first, itertools.chain([first], map(clean, batches)))
    return replace(sheet, warnings=notes + sheet.warnings)


def tabular(batches: Iterator[str]) -> Sheet:
    """The table in some text, which comes as batches of whole lines with their line feeds."""
    first = next(batches)
    batches = itertools.chain([first], batches)
    if not logs.most(logs.probed(first), _IMAGINARY_UNIT.search):
        return _real_table(batches)
    from station.files.text.complex_cells import with_complex_cells  # a plain table starts faster

    return with_complex_cells("".join(batches), lambda text: _real_table(iter([text])))


def _log_or_table(first: str, batches: Iterator[str]) -> Sheet:
    """The `batches` begin with `first`."""
    lines = logs.probed(first)
    if "begin record" in first or logs.most(lines, _LONE_WORD.fullmatch):
        from station.files.formats import interleaved  # a plain table starts faster

        if interleaved.is_interleaved(first):
            return interleaved.read_interleaved("".join(batches))
    if logs.most(lines, logs.has_named_values):
        return logs.read_named_values(batches)
    if logs.most(lines, logs.is_colon_row):
        batches = (batch.replace(":", ";") for batch in batches)
    return tabular(batches)


def _real_table(batches: Iterator[str]) -> Sheet:
    start = next(batches).split("\n")
    layout = find_layout(start)
    settings = read_settings(start, layout)
    titles = read_titles(start, layout, settings)
    reader = RowReader(layout, start[: layout.first_row], [unit for _, unit, _ in titles])
    reader.add("\n".join(start[layout.first_row :]).encode())
    for lines in batches:
        reader.add(lines.encode())

    columns = [
        _in_radians(Column(name, unit, values, title))
        for (name, unit, title), values in zip(titles, reader.columns(), strict=True)
    ]
    rows, warnings = len(columns[0].values), unread_columns(start, layout)
    if between := [text for row, text in reader.messages if 0 < row < rows]:
        warnings.append(logs.skipped(len(between), between[0]))
    if at_ends := sum(row in (0, rows) for row in reader.seams):
        warnings.append(f"Left out {at_ends} row(s) at the ends that are cut short or garbled.")
    sheet = Sheet(columns, settings, warnings, reader.seams, reader.pauses)
    return without_holes(replace(sheet, heading=start[: layout.first_row]), reader.first_fault)


def _in_radians(column: Column) -> Column:
    """Of an angle or its rate, the title tells the form and no more, so a prefix is taken in."""
    if not (column.unit and column.unit.symbol.startswith("rad") and column.unit.scale != 1):
        return column
    symbol, values = column.unit.symbol, column.values * column.unit.scale
    return Column(column.name, Unit(symbol), values, f"{column.name} ({symbol})")


def _batches(file: TextIO) -> Iterator[str]:
    """Whole lines, each with its line feed."""
    while text := file.read(_BATCH):
        rest_of_line = file.readline(_BATCH)
        if len(rest_of_line) == _BATCH:
            raise InputError("its lines are too long for a table. Save one row for each sample.")
        yield (text + rest_of_line).removesuffix("\n") + "\n"
