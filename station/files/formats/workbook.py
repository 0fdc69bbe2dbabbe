"""Spreadsheets (XLSX, XLSB, XLS and ODS), through python-calamine."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from station.engine.errors import InputError
from station.files.formats.delimited import tabular
from station.files.memory import check_memory
from station.files.table import Sheet
from station.files.text.decoding import start_of
from station.files.text.layout import MOST_COLUMNS

if TYPE_CHECKING:
    from station.files.formats.spreadsheets.survey import Survey

_FIRST_BATCH = 5000
"""Rows, among which the heading and the layout are looked for."""
_VALUES_A_CELL = 4
"""A cell of the library's, with its copies, takes the memory of so many values of a design."""
_LEAST_FILLED = 0.1
"""Of a sheet's rectangle. In an emptier one, it is a stray cell that takes the room."""


def read_workbook(path: Path) -> Sheet:
    """The table on the longest sheet."""
    from python_calamine import CalamineWorkbook  # most files are no workbook

    with _reporting_damage():
        surveys, builds_all = _surveys(path)
        if not any(survey.filled for survey in surveys):
            raise InputError("this workbook is empty. Save its data as CSV.", "no-data")
        longest = max(range(len(surveys)), key=lambda index: surveys[index].used_rows)
        _check_room(surveys if builds_all else [surveys[longest]])
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = [name for name, x in zip(book.sheet_names, surveys, strict=True) if x.filled]
            name = book.sheet_names[longest]
            lines = _lines(book.get_sheet_by_name(name, load_merged_cells=False), surveys[longest])
    parts = lines[:_FIRST_BATCH], lines[_FIRST_BATCH:]
    sheet = tabular("\n".join(part) + "\n" for part in parts)
    if not (others := [other for other in names if other != name]):
        return sheet
    warning = (
        f"The longest sheet, {name!r}, is read, and not {', '.join(map(repr, others))}. "
        "To use another, save it as a file of its own."
    )
    return replace(sheet, warnings=[warning, *sheet.warnings])


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:  # a panic of the library's is no Exception
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"this workbook is damaged or locked ({str(error)[:200]}). Save its data as CSV."
        ) from error


def _surveys(path: Path) -> tuple[list["Survey"], bool]:
    """Of each sheet; and whether the library builds all of them when it opens this kind."""
    from station.files.formats.spreadsheets import binary_sheets, xml_sheets

    if start_of(path, 2) != b"PK":
        return binary_sheets.survey_xls(path.read_bytes()), True
    with zipfile.ZipFile(path) as book:
        if xml_sheets.member(book, "xl/workbook.xml"):
            return xml_sheets.survey_xlsx(book), False
        if xml_sheets.member(book, "xl/workbook.bin"):
            return binary_sheets.survey_xlsb(book), False
        return xml_sheets.survey_ods(book), True


def _check_room(surveys: list["Survey"]) -> None:
    """The library builds each sheet's whole rectangle, and aborts the process if that fails."""
    built = sum(x.rows * x.columns for x in surveys) + max(x.declared for x in surveys)
    try:
        check_memory(_VALUES_A_CELL * built)
    except InputError as error:
        if (filled := sum(survey.filled for survey in surveys)) > _LEAST_FILLED * built:
            raise
        widest = max(surveys, key=lambda survey: survey.rows * survey.columns)
        raise InputError(
            f"too large for the memory: it would be built as {built:,} cells, though only "
            f"{filled:,} hold something. They reach row {widest.rows:,} and column "
            f"{widest.columns:,}. Delete any stray cell, or save the table as CSV.",
            "too-large",
        ) from error


def _lines(sheet: Any, survey: "Survey") -> list[str]:
    """With tabs between the cells, and each number in the unit that its format shows."""
    rows = sheet.to_python()
    top, left = sheet.start or (0, 0)
    for block_rows, block_columns, (factor, unit) in survey.units:
        for row in rows[max(block_rows.start - top, 0) : max(block_rows.stop - top, 0)]:
            for column in range(max(block_columns.start - left, 0), block_columns.stop - left):
                if column < len(row) and type(row[column]) in (int, float):
                    row[column] = f"{row[column] * factor!r} {unit}"
    lines = ["" if row.count("") == len(row) else "\t".join(map(_as_text, row)) for row in rows]
    if survey.columns > MOST_COLUMNS:  # a stray cell pads every row
        lines = [line.rstrip("\t") for line in lines]
    # Blank rows keep the line numbers right. Far below the table they would only take time.
    return lines[:_FIRST_BATCH] + [line for line in lines[_FIRST_BATCH:] if line]


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return " ".join(str(cell).replace('"', "").split())
