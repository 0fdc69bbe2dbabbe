"""What serial monitors and plotters save: stamps in front of the lines, and `name:value`."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.table import Column, Sheet
from station.files.text.cells import CLOCK_TIME, cell_value
from station.files.text.holes import without_holes
from station.files.units import Unit, number_in, split_title, unit_of

COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_STAMP = re.compile(
    rf"^ *(?:{CLOCK_TIME} *(?:->|>|: |- )"  # Arduino's monitor, PlatformIO
    rf"|\[ *(?:{CLOCK_TIME}|\d+\.\d+) *\](?![,;\t])"  # Tera Term
    r"(?: *<\w+> *[\w.]+:| *\[[A-Za-z]+\])?"  # Zephyr
    rf"|{CLOCK_TIME} +(?=\S.*[=:,;][ \d.+-]|[^\s,;]+[,;][^\d\n])"
    r"|[IWEDV] \(\d+\) [\w.]+:) *",  # ESP-IDF
    re.MULTILINE,
)
_VALUE = r"0[xX][0-9a-fA-F]+|[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|[-+]?(?i:nan|inf|ovf)\b"
_NAMED = (
    r"""([^\W\d][\w.]*(?: [A-Za-z]\w+)??(?: ?[(\[][^\d\s)\]]+[)\]])?)(?:\[ *\d+\])?["']? *[:=]\s*"""
)
_UNIT = r"(?: ?(%|[mun\u00b5\u03bc]?[sVA])(?![\w.(\[]| *[:=]))?"
_ENTRY = re.compile(rf"(?:{_NAMED}|(?<![^\s,;]))({_VALUE}){_UNIT}(?![\w.:])")
_DECIMAL_COMMA = re.compile(r"([:=] *[-+]?\d+),(\d+)(?=[\s;]|,? *[^\W\d])")
_PROBED_LINES = 60
"""Enough to outvote a few messages."""
_LEAST_SHARE = 0.9
"""A name is a column if it comes this often, against the most frequent one."""


def cleaner(start: str) -> tuple[Callable[[str], str], list[str]]:
    """What takes a terminal's additions off the lines of a file with this `start`; and warnings."""
    plain = COLOUR_CODE.sub("", start)
    if not most(probed(plain), _STAMP.match):
        return (lambda text: COLOUR_CODE.sub("", text)) if plain != start else str, []
    warning = (
        "The stamps in front of the lines tell when each was printed or received, not when it was "
        "sampled. They are not used."
    )
    return lambda text: _STAMP.sub("", COLOUR_CODE.sub("", text)), [warning]


def has_named_values(line: str) -> bool:
    """Whether a line holds `name:value` or `name=value`."""
    return any(name for name, _, _ in _ENTRY.findall(line))


def is_colon_row(line: str) -> bool:
    """Whether a line is numbers with colons between them, and no clock time."""
    cells = line.strip().removesuffix(":").split(":")
    are_numbers = len(cells) > 1 and all(number_in(cell.strip()) is not None for cell in cells)
    return are_numbers and not re.match(rf"\s*{CLOCK_TIME}(?![\d.:])", line)


def skipped(count: int, first: str) -> str:
    """The warning for `count` lines between the rows, of which `first` is the first."""
    return f"Skipped {count} line(s) between the rows that hold no data, such as {first[:60]!r}."


def read_named_values(batches: Iterable[str]) -> Sheet:
    """Values as `name:value` or `name=value`: a row a line, a value a line, or a name at a time."""
    names: dict[str, int] = {}
    units: dict[int, Unit | None] = {}
    kinds, lines, values, others = array("q"), array("q"), array("d"), dict[int, str]()
    text = (
        line for batch in batches for line in _DECIMAL_COMMA.sub(r"\1.\2", batch).split("\n")[:-1]
    )
    for number, line in enumerate(text, 1):
        entries = _ENTRY.findall(line)
        if not any(name for name, _, _ in entries):
            entries = []
            if line.strip():
                others[number] = line.strip()
        for position, (name, value, word) in enumerate(entries):
            kind = names.setdefault(name or f" {position}", len(names))
            unit = unit_of(word) if word else None
            units.setdefault(kind, unit)
            kinds.append(kind)
            lines.append(number)
            values.append((cell_value(value) or (np.nan, None))[0] * (unit.scale if unit else 1))

    counts = np.bincount(kinds)
    if counts.max() < 2:
        raise InputError("it holds settings, but no rows of numbers. Save it again.", "no-data")
    is_column = counts >= _LEAST_SHARE * counts.max()
    used = is_column[kinds]
    kind_of, line_of = np.array(kinds)[used], np.array(lines)[used]
    entries_of_rows = _rows(kind_of, line_of, int(is_column.sum()))
    titles, warnings = list(names), list[str]()
    columns = [
        _column(titles[kind := int(kind_of[row[0]])], units[kind], np.array(values)[used][row])
        for row in entries_of_rows.T
    ]
    if rare := [titles[kind] for kind in np.flatnonzero(~is_column) if titles[kind][0] != " "]:
        warnings.append(f"Left out {', '.join(rare[:8])}, which most rows lack.")
    first_lines = line_of[entries_of_rows[:, 0]]
    if between := [n for n in others if first_lines[0] < n < first_lines[-1]]:
        warnings.append(skipped(len(between), others[between[0]]))
    if line_of[entries_of_rows[0, -1]] > first_lines[0] and entries_of_rows[0, -1] < len(counts):
        order = ", ".join(column.name for column in columns)
        warnings.append(
            f"Each period is taken to print {order}, in that order. If the log begins in the "
            "middle of a period, delete its first lines."
        )
    steps = np.diff(entries_of_rows[:, 0])
    seams = (np.flatnonzero(steps > steps.min()) + 1).tolist()
    fault = f"the row after line {first_lines[seams[0] - 1]} lacks a value" if seams else ""
    pauses = np.searchsorted(first_lines, between).tolist()
    return without_holes(Sheet(columns, {}, warnings, seams, pauses), fault)


def _rows(kinds: NDArray[np.int64], lines: NDArray[np.int64], width: int) -> NDArray[np.intp]:
    """For each whole row, the indices of its entries."""
    if width > 1 and np.mean(kinds[1:] == kinds[:-1]) > 0.9:  # one buffer after the other
        blocks = [np.flatnonzero(kinds == kind) for kind in dict.fromkeys(kinds.tolist())]
        if len({len(block) for block in blocks}) > 1:
            found = ", ".join(str(len(block)) for block in blocks)
            raise InputError(f"its buffers differ in length: {found}. Save them again.", "gap")
        return np.column_stack(blocks)
    windows = np.lib.stride_tricks.sliding_window_view(kinds, width)
    on_one_line = lines[: len(windows)] == lines[width - 1 :]
    early = np.flatnonzero(on_one_line if on_one_line.mean() > 0.5 / width else windows[:, 0] >= 0)
    orders = [
        order for order in map(tuple, windows[early[:200]].tolist()) if len(set(order)) == width
    ]
    usual = Counter(orders)
    order = next((x for x in orders if usual[x] >= max(usual.values()) / 2), (-1,) * width)
    (starts,) = np.nonzero((windows == order).all(axis=1))
    if len(starts) < 2:
        raise InputError(
            "its named values come in no steady order. Print the same names in each period.",
            "no-data",
        )
    return starts[:, None] + np.arange(width)


def _column(title: str, unit_in_cells: Unit | None, values: Array) -> Column:
    """`values` are in base units already if their cells give a unit."""
    name, unit = split_title(title) if title[0] != " " else ("", None)
    unit = Unit(unit_in_cells.symbol) if unit_in_cells else unit
    return Column(name, unit, values, title.strip() if name else "")


def probed(text: str) -> list[str]:
    """Some of the lines with digits, from well below any heading."""
    lines = text.rstrip("\n\t,; ").split("\n")
    later = lines[len(lines) // 2 :]
    return [line for line in later[:: len(later) // _PROBED_LINES + 1] if re.search(r"\d", line)]


def most(lines: list[str], test: Callable[[str], object]) -> bool:
    """Whether most of the lines pass the test."""
    return sum(bool(test(line)) for line in lines) > max(len(lines) / 2, 1)
