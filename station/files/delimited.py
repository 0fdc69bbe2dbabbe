"""Text files with a row for each sample, whatever separates the cells."""

from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from station.engine.errors import InputError
from station.files.header import read_settings, read_titles
from station.files.layout import find_layout
from station.files.rows import RowReader
from station.files.table import Column, Sheet
from station.files.text import open_text

_BATCH = 1 << 18
"""Characters. The first batch must hold the whole heading and some rows."""


def read_delimited(path: Path) -> Sheet:
    with open_text(path) as file:
        batches = _batches(file)
        start = next(batches, "").lstrip("\ufeff").split("\n")
        if not any(start):
            raise InputError("the file is empty. Export it again.", "no-data")
        layout = find_layout(start)
        reader = RowReader(layout, heading=start[: layout.first_row])
        reader.add("\n".join(start[layout.first_row :]).encode())
        for lines in batches:
            reader.add(lines.encode())

    titles = read_titles(start, layout)
    columns = [
        Column(name, unit, values)
        for (name, unit), values in zip(titles, reader.columns(), strict=True)
    ]
    warnings = []
    if reader.left_out:
        warnings.append(f"Left out {reader.left_out} row(s) at the ends that lack a value.")
    return Sheet(columns, read_settings(start, layout), warnings)


def _batches(file: TextIO) -> Iterator[str]:
    """Whole lines, each with its line feed."""
    while text := file.read(_BATCH):
        rest_of_line = file.readline(_BATCH)
        if len(rest_of_line) == _BATCH:
            raise InputError("its lines are too long for a table. Save one row for each sample.")
        yield (text + rest_of_line).removesuffix("\n") + "\n"
