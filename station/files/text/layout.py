"""Finds the block of numbers in the first lines of a text file, and how its cells are written."""

import csv
import itertools
import re
from collections import Counter
from dataclasses import dataclass

from station.engine.errors import InputError
from station.files.text.cells import cell_value
from station.files.units import WIDE_OR_THIN_SPACES, Unit, could_be_thousands

_THIN_MARK = re.compile(rf"(?<=\d)[{WIDE_OR_THIN_SPACES}](?=\d{{3}}(?!\d))")
_SPACED_THOUSANDS = re.compile(r"(?<![\w.,:])[1-9]\d{0,2}(?: \d{3}(?!\d))+")
_DIGIT, _WORD = re.compile(r"\d"), re.compile(r"[^\W\d]{3}")
_SEPARATORS = ["\t", ";", "|", ",", " "]
_PROBED_ROWS = 25
"""Enough to outvote a footer."""
_NO_ACCIDENT = 3
"""Rows. Fewer of a kind may be a setting, or garbled."""
MOST_COLUMNS = 256
"""More means that each row is a waveform."""
_NO_VALUE = re.compile(r"|-+|n/?a|#[A-Z/0]+[!?]?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    separator: str
    """A space stands for any run of white space."""
    columns: tuple[int, ...]
    """Which cells of a row hold its numbers."""
    first_row: int
    decimal_comma: bool
    cell_units: tuple[Unit | None, ...]
    """For each column, the unit that follows the number in its cells."""
    partly_bare: tuple[bool, ...]
    """For each column, whether many of its cells have a unit with a prefix, and many have none."""
    tag: str | None = None
    """The word that starts each row, in a log whose other lines start with other words."""


def split_cells(line: str, separator: str) -> list[str]:
    """The cells of a line, without their quotes and the spaces around them."""
    if separator == " ":
        line = " ".join((line if line.isascii() else _THIN_MARK.sub("'", line)).split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def find_layout(lines: list[str]) -> Layout:
    """The separator, the columns and the first row of the data among the first `lines`.

    The last of them that hold numbers show what a row of data looks like.
    """
    probed = _likely_rows(lines)
    separator = max(_SEPARATORS, key=lambda separator: _tidiness(probed, separator))
    if separator == " " and all(map(_has_numbers_between_tabs, probed)):
        separator = "\t"  # its spaces are between thousands
    rows = [split_cells(line, separator) for line in probed]
    patterns = Counter(filter(None, map(_numeric_cells, reversed(rows))))
    if not patterns:
        raise InputError("it holds no rows of numbers. Export the waveform as CSV.", "no-data")
    columns = patterns.most_common(1)[0][0]
    # The last rows may lack a channel, or all channels, that the others have.
    spread = [split_cells(line, separator) for line in _spread(lines)]
    numeric = [(row, _numeric_cells(row)) for row in spread]
    if wider := _wider_rows(numeric, columns):
        rows, columns = wider, _numeric_cells(wider[0])
    if len(columns) > MOST_COLUMNS:
        raise InputError(f"it has {len(columns)} columns. Save one row for each sample.")

    data = [[row[i] for i in columns] for row in rows if _numeric_cells(row) == columns]
    cells = [cell for row in data for cell in row]
    has_margin = columns[0] == 1 and not any(row[0] for row in rows[len(rows) // 2 :])
    first_row = _first_row(lines, separator, columns, has_margin)
    if separator == " ":
        _check_spaces_separate(_spread(lines[first_row:]), lines[:first_row])
    if separator == "," and first_row and not any("." in cell or "," in cell for cell in cells):
        _check_commas_separate(split_cells(lines[first_row - 1], separator), len(columns))
    whole = [row for row, pattern in numeric if pattern == columns]
    stated = [_units_in([row[i] for row in whole], data[0][n]) for n, i in enumerate(columns)]
    return Layout(
        separator,
        columns,
        first_row,
        decimal_comma=_has_decimal_comma(cells, separator),
        cell_units=tuple(unit for unit, _ in stated),
        partly_bare=tuple(is_mixed for _, is_mixed in stated),
        tag=_tag_of([row for row, found in numeric if found[:1] == columns[:1]], columns),
    )


def _units_in(cells: list[str], late_cell: str) -> tuple[Unit | None, bool]:
    """The unit in a column's cells, and whether it is unclear what the others are in."""
    is_plain = all(cell[-1].isdigit() for cell in cells)  # as most are, and far quicker to see
    values = [] if is_plain else [value for cell in cells if (value := cell_value(cell))]
    units = [unit for _, unit in values if unit]
    usual = units[-1] if len(units) >= _NO_ACCIDENT else None
    bare = sum(bool(value) and not unit for value, unit in values)
    scaled = sum(unit.scale != 1 for unit in units)
    return (cell_value(late_cell) or (0, None))[1] or usual, min(bare, scaled) >= _NO_ACCIDENT


def _spread(lines: list[str]) -> list[str]:
    """Some lines from all over. A prime stride falls into step with no pattern of rows."""
    lines = [line for line in lines if line]
    return lines[:: next((n for n in (1, 3, 7, 17, 41) if len(lines) < 100 * n), 101)]


def _wider_rows(
    rows: list[tuple[list[str], tuple[int, ...]]], columns: tuple[int, ...]
) -> list[list[str]]:
    """The rows with numbers in more cells than `columns`, if those are the real data."""
    patterns = [pattern for _, pattern in rows]
    wider = Counter(pattern for pattern in patterns if set(pattern) > set(columns))
    for pattern, count in wider.most_common(1):
        if count >= _NO_ACCIDENT and (len(columns) == 1 or count > 1.5 * patterns.count(columns)):
            return [row for row, found in rows if found == pattern]
    return []


def _tag_of(rows: list[list[str]], columns: tuple[int, ...]) -> str | None:
    for word, count in Counter(row[0] for row in rows).most_common(1):
        is_data_tag = re.fullmatch(
            r"[$@>]\w*|\W*(d|dat|data|log|csv|sample)\W*", word, re.IGNORECASE
        )
        if columns[0] > 0 and is_data_tag and count > len(rows) / 2:
            return word
    return None


def _likely_rows(lines: list[str]) -> list[str]:
    """The last lines with digits and no words; or, where every row has words, with digits."""
    last_first = (x for x in reversed(lines) if _DIGIT.search(x) and not x.startswith("# "))
    numeric = list(itertools.islice(last_first, 40 * _PROBED_ROWS))[::-1]
    wordless = [line for line in numeric if not _WORD.search(line)]
    return (wordless if len(wordless) >= max(2, len(numeric) / 20) else numeric)[-_PROBED_ROWS:]


def _has_decimal_comma(cells: list[str], separator: str) -> bool:
    commas = [cell for cell in cells if cell.rfind(",") > cell.rfind(".")]
    if any(cell.count(",") > 1 for cell in cells):
        return False
    if not any("." in cell for cell in cells):
        return bool(commas) or separator != ","
    return not all(could_be_thousands(cell, ",") for cell in commas)


def _check_commas_separate(titles: list[str], numbers: int) -> None:
    if 2 <= len(titles) < numbers and not _numeric_cells(titles):
        raise InputError(
            f"its rows have {numbers} numbers under {len(titles)} titles, as if commas were both "
            "separators and decimal marks. Save it with semicolons, or with decimal points."
        )


def _has_numbers_between_tabs(line: str) -> bool:
    cells = [cell for cell in split_cells(line, "\t") if _DIGIT.search(cell)]
    return len(_numeric_cells(cells)) == len(cells) > 1 and ":" not in line


def _check_spaces_separate(rows: list[str], heading: list[str]) -> None:
    """Refuses rows that fit each other, or their titles, only if a space may mark thousands."""
    joined = [_SPACED_THOUSANDS.sub(lambda x: x[0].replace(" ", ""), row) for row in rows]
    grouped = [row for row, other in zip(rows, joined, strict=True) if row != other]
    if len(grouped) < _NO_ACCIDENT:
        return
    widths = Counter(len(_numeric_cells(row.split())) for row in joined)
    ((width, count),) = widths.most_common(1)
    above = [line for line in heading if line.strip()][-1:] or [""]
    titles = re.findall(r"[^\s#%(\[]\S*(?: [(\[]\S*[)\]])?", above[0])
    has_plain_rows = len(rows) - len(grouped) >= _NO_ACCIDENT
    has_leading_zeros = sum(bool(re.search(r"\d 0\d\d", row)) for row in grouped) >= _NO_ACCIDENT
    # A few of the lines may be a footer.
    if count > 0.95 * len(rows) and (has_plain_rows or has_leading_zeros or len(titles) == width):
        raise InputError(
            f"in rows such as {grouped[0].strip()[:60]!r}, spaces seem to mark thousands and to "
            "separate the columns too. Save it with semicolons or tabs, or with no thousands marks."
        )


def _numeric_cells(cells: list[str]) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(cells) if cell_value(cell))


def _tidiness(lines: list[str], separator: str) -> float:
    """The right separator gives many numbers, and few cells that only contain digits."""
    score = 0.0
    for line in lines:
        cells = split_cells(line, separator)
        numbers = len(_numeric_cells(cells))
        with_digits = sum(bool(_DIGIT.search(cell)) for cell in cells)
        score += (numbers - (with_digits - numbers) / 2) * (len(cells) > 1 or separator == ",")
    return score


def _first_row(lines: list[str], separator: str, columns: tuple[int, ...], has_margin: bool) -> int:
    """A row or two of numbers with titles after them are settings, not yet the data.

    So are rows with a label in a margin that the data leaves empty.
    """
    run: list[int] = []
    abandoned: list[int] = []
    for index, line in enumerate(lines):
        cells = split_cells(line, separator)
        if (has_margin and cells[0]) or _numbers_the_columns(cells):
            continue
        numeric = _numeric_cells(cells)
        if set(numeric) >= set(columns):
            run.append(index)
            if len(run) == 3:
                break
        elif run and not numeric and sum(map(bool, cells)) >= len(columns):
            run, abandoned = [], run
    first = (run or abandoned or [len(lines) - 1])[0]
    while first and _is_damaged_row(split_cells(lines[first - 1], separator), columns):
        first -= 1
    return first


def _numbers_the_columns(cells: list[str]) -> bool:
    return cells[:2] == ["(1)", "(2)"]


def _is_damaged_row(cells: list[str], columns: tuple[int, ...]) -> bool:
    """Its time is there, but not all of its values; or they are, beside an error for a time."""
    if len(cells) <= max(columns[0], 1) or any(cells[: columns[0]]) or _numbers_the_columns(cells):
        return False
    has_values = _numeric_cells(cells) == columns[1:] and "." in "".join(cells[1:])
    first = cells[columns[0]]
    return bool(cell_value(first)) or (has_values and bool(_NO_VALUE.fullmatch(first)))
