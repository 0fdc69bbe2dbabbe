"""Column titles and instrument settings, from the text around a block of numbers."""

import re
from collections.abc import Iterator

from station.engine.errors import InputError
from station.files.names import USUAL_NAMES, is_nearly_called
from station.files.table import plain
from station.files.text.cells import cell_value
from station.files.text.layout import Layout, split_cells
from station.files.units import Unit, number_in, split_title, unit_of

_SETTING = re.compile(r"([^:=]*[^\W\d][^:=]*)[:=](.*)")
_UNITLESS = {"", "1", "sequence", "value", "pu"}
_OTHER_UNIT = re.compile(r"dB\w+|grad|[mk]?(?:ohms?|Ω)|ticks?|fs|min|h|\w{1,4}/\w{1,4}", re.I)
"""What is not converted, but stays in the title."""
_RATES = "Hz", "rad/s"
_TITLES = {"t", "time", "u", "y", "index"}
"""Beside these, a V or an A is a channel's name."""
_UNIT_SETTING = re.compile(r"\W*(\w+ ?units?\b|units?\s*[:=])", re.IGNORECASE)
_DATE_OR_TIME = re.compile(r"\d+([-/:])\d+\1\d+")
_CLOCK_TITLE = re.compile(r"t|time|x|samples?|index|seconds?|")
_CHANNEL = re.compile(r"(ch|c|chan|channel)\d+")
_ROWS_WITH_SETTINGS_BESIDE = 32
"""Tektronix writes about 18 settings beside the first samples."""


def read_titles(
    lines: list[str], layout: Layout, settings: dict[str, list[str]]
) -> list[tuple[str, Unit | None, str]]:
    """Each column's name, unit and whole title, from a row of titles and a row of units."""
    heading = [line for line in lines[: layout.first_row] if not _UNIT_SETTING.match(line)]
    above = (_cells_above(line, layout) for line in heading)
    rows = _without_messages([cells for cells in above if _is_heading(cells)])
    units = [""] * len(layout.columns)
    if len(rows) > 1 and _are_units(rows[-2], False) and not _are_units(rows[-1], True):
        rows[-2:] = rows[-1], rows[-2]
    if rows and _are_units(rows[-1], below_titles=len(rows) > 1 and _are_titles(rows[-2])):
        units = rows.pop()
    titles = rows[-1] if rows and _are_titles(rows[-1]) else _channels_above(rows, len(units))
    if rows and titles is rows[-1] and _need_upper_row(titles):
        titles = _with_upper_row(titles, heading, layout)
    units = [
        unit or _unit_among(settings, title, is_first=not i)
        for i, (title, unit) in enumerate(zip(titles, units, strict=True))
    ]
    return list(map(_with_unit, titles, units, layout.cell_units, layout.partly_bare))


def _unit_among(settings: dict[str, list[str]], title: str, is_first: bool) -> str:
    """From such as "Phase unit: rad". The time's is looked up with the time base."""
    axes = ["frequency", "freq", "x", "horizontal"] * is_first
    for name in [plain(title), *axes]:
        stated, *_ = settings.get(f"{name}unit") or settings.get(f"{name}units") or [""]
        if name and (unit := unit_of(stated)) and (name not in axes or unit.symbol in _RATES):
            return stated
    return ""


def _with_unit(
    title: str, below: str, in_cells: Unit | None, is_partly_bare: bool
) -> tuple[str, Unit | None, str]:
    """The unit is that of the cells with none of their own."""
    (name, own), in_row = split_title(title), unit_of(below)
    if not own and not in_row and _OTHER_UNIT.fullmatch(below.strip("()[]")):
        name, own = split_title(title := f"{title} ({below.strip('()[]')})".strip())
    stated = in_row or own
    is_bracketed = bool(re.search(r"[\w ][(\[]", title)) and name != title
    if is_bracketed and own and in_row and in_row != own:
        raise InputError(f"the column {title!r} has the unit {below!r} too. Delete the wrong one.")
    if in_cells and (not stated or stated.symbol != in_cells.symbol or in_cells.of_day):
        if stated and (is_bracketed or in_row) and not in_cells.of_day:
            raise InputError(
                f"the column {title!r} is said to be in {stated.symbol}, but its cells are in "
                f"{in_cells.symbol}. Delete the wrong one."
            )
        if is_partly_bare:
            raise InputError(
                f"some cells of the column {title!r} have a unit, and others have none. Give "
                f"theirs in its title, as in '{name} ({in_cells.symbol})'."
            )
        stated = in_cells
    return name, stated, f"{title} ({stated.symbol})".strip() if stated and not own else title


def unread_columns(lines: list[str], layout: Layout) -> list[str]:
    """A warning for each column that holds something, but is not read."""
    rows = [split_cells(line, layout.separator) for line in lines[layout.first_row :][:200]]
    rows = [
        row for row in rows if len(row) > layout.columns[-1] and cell_value(row[layout.columns[-1]])
    ]
    above = [line for line in lines[: layout.first_row] if line.strip()]
    titles = split_cells(above[-1], layout.separator) if above else []
    warnings = []
    for i in sorted(set(range(max(map(len, rows), default=0))) - set(layout.columns)):
        cells = [row[i] for row in rows if i < len(row) and row[i]]
        title = titles[i] if i < len(titles) else ""
        # Settings beside the first rows are no column, and neither is a unit or a row's tag.
        is_column = bool(cells) and (bool(title) or len(cells) > len(rows) / 3)
        if is_column and cells[0] != layout.tag and not unit_of(cells[0]):
            warnings.append(
                f"Column {title or i + 1!r} is left out: it holds such as {cells[0][:30]!r}, and "
                "not a number in every row."
            )
    return warnings


def read_settings(lines: list[str], layout: Layout) -> dict[str, list[str]]:
    """Settings above the numbers, beside them, or under titles of their own."""
    above = [split_cells(line, layout.separator) for line in lines[: layout.first_row]]
    above = [cells for cells in above if any(cells)]
    if layout.separator == " ":
        above = [[" ".join(cells)] for cells in above]
    pairs = [pair for cells in above for pair in _settings_in(cells)]
    if len(above) >= 2:
        beyond = layout.columns[-1] + 1
        keys, values = above[-2][beyond:], above[-1][beyond:]
        pairs += [(key, [value]) for key, value in zip(keys, values, strict=False)]

    settings = {plain(key): values for key, values in pairs if plain(key) and any(values)}
    for line in lines[layout.first_row :][:_ROWS_WITH_SETTINGS_BESIDE]:
        cells = split_cells(line, layout.separator)
        for i in range(len(cells) - 1):
            if plain(cells[i]) and not {i, i + 1} & set(layout.columns):
                settings.setdefault(plain(cells[i]), []).append(cells[i + 1])
    return settings


def _without_messages(rows: list[list[str]]) -> list[list[str]]:
    """A board may print "sampling..." between its titles and its first row."""
    kept = list(rows)
    while kept and not (_are_titles(kept[-1]) or _are_units(kept[-1], below_titles=True)):
        kept.pop()
    names = (split_title(cell)[0] for cells in kept[-2:] for cell in cells)
    usual = f"{USUAL_NAMES['u']} {USUAL_NAMES['y']}"
    return kept if any(is_nearly_called(name, usual) for name in names) else rows


def _need_upper_row(titles: list[str]) -> bool:
    """Titles that repeat, such as "Sample, Value, Sample, Value", do not tell channels apart."""
    names = [plain(split_title(title)[0]) for title in titles]
    return "value" in names or len(set(names)) < len(names)


def _with_upper_row(titles: list[str], heading: list[str], layout: Layout) -> list[str]:
    """Takes names from the row above, where one may span several columns, and keeps the units."""
    lines = [line for line in heading if line.strip(",;\t ")]
    row = max(i for i, line in enumerate(lines) if _cells_above(line, layout) == titles)
    upper = split_cells(lines[row - 1], layout.separator) if row else []
    spans = [next((x for x in reversed(upper[: i + 1]) if x), "") for i in layout.columns]
    own = [bool(_CLOCK_TITLE.fullmatch(plain(split_title(title)[0]))) for title in titles]
    names = [name for name, is_own in zip(spans, own, strict=True) if not is_own]
    is_setting = any(cell_value(x) or x.endswith(":") or "=" in x for x in upper)
    if is_setting or not all(names) or len(set(names)) < len(names) or layout.separator == " ":
        return titles
    if plain(upper[0]) in ("source", "channel", "channeldata"):  # read with the settings
        return titles
    return [
        title if is_own else name + "".join(re.findall(r" ?[(\[].*[)\]]", title))
        for title, name, is_own in zip(titles, spans, own, strict=True)
    ]


def _channels_above(rows: list[list[str]], count: int) -> list[str]:
    """Channels that are named higher up, with settings between their names and their samples."""
    for cells in reversed(rows):
        names = [cell if _CHANNEL.fullmatch(plain(cell)) else "" for cell in cells]
        if names[-1] and all(names[1:]):
            return names
    return [""] * count


def _settings_in(cells: list[str]) -> Iterator[tuple[str, list[str]]]:
    """Both "name, value, value" and any cell such as "name = value"."""
    yield cells[0], [cell for cell in cells[1:] if cell != cells[0]]  # channels side by side
    for cell in cells:
        if (match := _SETTING.fullmatch(cell)) and match[2].strip():
            yield match[1], [match[2].strip().rstrip(":")]


def _is_heading(cells: list[str]) -> bool:
    """Not a blank row, a ruled line, or a row of values. A channel's number may be its title."""
    values = [cell for cell in cells if number_in(cell) is not None]
    return any(cell.strip("-=_*") for cell in cells) and all(
        re.fullmatch(r"\d\d?|\(\d\d?\)", cell) for cell in values
    )


def _cells_above(line: str, layout: Layout) -> list[str]:
    """The cell of `line` that stands above each column of numbers."""
    line = line.replace("，", ",").replace("；", ";")
    line = re.sub(r"^\s*(#|%(?=\s*\w)|//)+ *", "", line)
    cells = split_cells(line, layout.separator)
    if layout.separator == " " or (layout.separator == "\t" and len(cells) == 1):
        aligned = re.split(r"\s{2,}", line.strip())
        words = re.findall(r"\S+(?: [(\[]\S*[)\]])?", line)
        fitting = [row for row in (cells, aligned, words) if len(row) == layout.columns[-1] + 1]
        cells = fitting[0] if fitting else []
    return [cells[i] if i < len(cells) else "" for i in layout.columns]


def _are_units(cells: list[str], below_titles: bool) -> bool:
    units = sum(bool(unit_of(cell)) or plain(cell) == "sequence" for cell in cells)
    others = [cell for cell in cells if not unit_of(cell) and plain(cell) not in _UNITLESS]
    if not below_titles:
        return units > 0 and not others
    others = [cell for cell in others if not _OTHER_UNIT.fullmatch(cell)]
    if any(cells) and all(re.fullmatch(r"[(\[].*[)\]]|", cell) for cell in cells):
        return True
    return units >= max(len(others), 1) and not any(plain(cell) in _TITLES for cell in others)


def _are_titles(cells: list[str]) -> bool:
    """Only an index column goes without a title, and a setting is none."""
    has_sign = ["=" in re.sub(r"\(.*\)|\[.*\]", "", cell) for cell in cells]
    assigns = has_sign[0] or all(has_sign[1:] or [False])
    has_title = plain(split_title(cells[0])[0]) in _TITLES
    is_setting = cells[0].endswith(":") or any(map(_DATE_OR_TIME.match, cells))
    is_setting |= assigns and not has_title
    return all(cells[1:]) and any(cells) and not is_setting
