"""Spreadsheets (XLSX, XLSB, XLS and ODS), through python-calamine."""

from dataclasses import replace
from pathlib import Path

from station.engine.errors import InputError
from station.files.delimited import tabular
from station.files.table import Sheet

_FIRST_BATCH = 5000
"""Rows, among which the heading and the layout are looked for."""


def sheets_as_text(path: Path) -> dict[str, list[str]]:
    """The lines of each sheet that is not empty, with tabs between the cells."""
    from python_calamine import CalamineError, CalamineWorkbook  # most files are no workbook

    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
    except CalamineError as error:
        raise InputError(
            f"this workbook is damaged or locked ({error}). Save its data as CSV."
        ) from error
    return {
        name: ["\t".join(map(_as_text, row)) for row in rows]
        for name, rows in sheets.items()
        if rows
    }


def read_workbook(path: Path) -> Sheet:
    """The table on the longest sheet."""
    sheets = sheets_as_text(path)
    if not sheets:
        raise InputError("this workbook is empty.", "no-data")
    name = max(sheets, key=lambda name: len(sheets[name]))
    lines = sheets.pop(name)
    parts = lines[:_FIRST_BATCH], lines[_FIRST_BATCH:]
    sheet = tabular("\n".join(part) + "\n" for part in parts)
    if not sheets:
        return sheet
    warning = (
        f"The longest sheet, {name!r}, is read, and not {', '.join(map(repr, sheets))}. "
        "To use another, save it as a file of its own."
    )
    return replace(sheet, warnings=[warning, *sheet.warnings])


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return " ".join(str(cell).replace('"', "").split())
