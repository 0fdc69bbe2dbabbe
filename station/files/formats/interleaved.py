"""A board's buffer, printed one value a line under a line of names, as OwnTech's scope does.

The channels take turns. A line such as `## 300` under the names gives the newest row of a ring.
The values are decimal, or the hexadecimal words of 32-bit floats.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.formats.code_composer import from_hexadecimal
from station.files.formats.logs import skipped
from station.files.names import USUAL_NAMES, is_nearly_called
from station.files.table import Column, Sheet
from station.files.text.holes import NO_READING, without_holes
from station.files.units import number_in, split_title, unit_of

_NAME = r"[^\W\d][\w.*/+ -]*(?:[(\[][^()\[\]]*[)\]])?"
_NEWEST_ROW = re.compile(r"#+ *(\d{1,9})")
_WORD = re.compile(r"(?:0[xX])?[0-9a-fA-F]{8}")
_SHORT_WORD = re.compile(r"0[xX][0-9a-fA-F]{1,8}|(?=.*\d)[0-9a-fA-F]{1,8}")
_MOST_CHANNELS = 32
_CLEARLY = 0.5
"""Read in the right order, steps from row to row are far below this share of those in another."""


@dataclass
class _Dump:
    names: list[str]
    is_marked: bool
    """Whether its heading has the marks of OwnTech's, so that it is surely no channel's title."""
    has_separator: bool
    newest: int | None = None
    words: list[str] = field(default_factory=list)
    others: list[tuple[int, str]] = field(default_factory=list)
    """The lines that hold no value, each with the number of values before it."""


def is_interleaved(start: str) -> bool:
    """Whether this text begins as such a log. A single channel may have several words above it."""
    return any(
        dump.is_marked or _takes_turns(_values(dump.words)[0], len(dump.names))
        for dump in _dumps(start)
    )


def read_interleaved(text: str) -> Sheet:
    """The rows in the order of their time. Several dumps are numbered from 0 each, as captures."""
    dumps = list({tuple(dump.words): dump for dump in _dumps(text)}.values())  # or printed twice
    names, warnings = dumps[0].names, list[str]()
    if any(dump.names != names for dump in dumps):
        raise InputError("its records name different channels. Save each in a file of its own.")
    parts, seams, pauses = list[Array](), list[int](), list[int]()
    for dump in dumps:
        rows, oldest, is_whole = _rows(dump, warnings)
        (pauses if is_whole else seams).append(sum(map(len, parts)) + -oldest % len(rows))
        parts.append(np.roll(rows, -oldest, axis=0))
    columns = [
        Column(*split_title(name), values.copy(), name)
        for name, values in zip(names, np.vstack(parts).T, strict=True)
        if not np.isnan(values).all()  # a channel that was never connected
    ]
    if not columns:
        raise InputError("all of its values are NaN. Record it again.", "no-data")
    if len(parts) > 1:
        numbers = np.concatenate([np.arange(len(part), dtype=float) for part in parts])
        columns.insert(0, Column("sample", None, numbers))
    seams = [seam for seam in seams if seam]
    sheet = Sheet(columns, {}, list(dict.fromkeys(warnings)), seams, pauses)
    return without_holes(sheet, "the ring is cut short" if seams else "")


def _dumps(text: str) -> list[_Dump]:
    dumps: list[_Dump] = []
    dump = None
    for raw in text.split("\n"):
        line = raw.strip().strip('"').rstrip(",;")
        if not line:
            continue
        if "end record" in line:
            dump = None
        elif dump and not dump.words and (newest := _NEWEST_ROW.fullmatch(line)):
            dump.newest, dump.is_marked = int(newest[1]), True
        elif dump and (number_in(line) is not None or _SHORT_WORD.fullmatch(line)):
            dump.words.append(line if dump.words else raw.rstrip().strip('"').rstrip(",;"))
        elif (named := _heading(raw.strip())) and _takes_over(named, dump):
            dumps.append(dump := named)
        elif dump:
            dump.others.append((len(dump.words), line))
    return [_with_bare_index(dump) for dump in dumps if len(dump.words) > 3 * len(dump.names)]


def _heading(line: str) -> _Dump | None:
    """A dump with no values yet, if this is a line of names."""
    text = line.lstrip('#%/" ').rstrip(",;")
    cells = [name.strip(' "') for name in re.split("[,;\t]", text)]
    names = cells if len(cells) > 1 else re.findall(r"\S+(?: [(\[]\S*[)\]])?", text)
    are_names = all(re.fullmatch(_NAME, name) for name in names)
    # "CH1,Volt" is one channel with its unit, but V and A may be channels.
    has_unit = any(unit_of(name) for name in names[1:] if len(name) > 1 or " " in names[0])
    usual = f"{USUAL_NAMES['u']} {USUAL_NAMES['y']}"
    is_prose = " " in text and line[0] != "#" and not re.search(r"[_;\t]|,\S|,.*,", text)
    is_prose &= not any(is_nearly_called(split_title(name)[0], usual) for name in names)
    if not 1 < len(names) <= _MOST_CHANNELS or not are_names or has_unit or is_prose:
        return None
    return _Dump(names, line[0] + line[-1] == "#," and len(cells) > 1, len(cells) > 1)


def _takes_over(new: _Dump, current: _Dump | None) -> bool:
    """A message of a few words looks like names too, but has no separator."""
    if current is None or new.names == current.names or new.is_marked:
        return True
    return not current.words and new.has_separator >= current.has_separator


def _with_bare_index(dump: _Dump) -> _Dump:
    """OwnTech's filter leaves " 300" of "# 300". With no space, it is the one whole number."""
    first, *rest = dump.words
    dump.words[0] = first.strip()
    if dump.newest is None and re.fullmatch(r" ?\d{1,7}", first):
        stands_out = not any(word.isdecimal() and len(word) < 8 for word in rest)
        is_surplus = len(rest) % len(dump.names) == 0
        if (stands_out and (is_surplus or first[0] == " ")) or (is_surplus and first[0] == " "):
            dump.newest, dump.words = int(first), rest
    return dump


def _values(words: list[str]) -> tuple[Array, list[str]]:
    """A word that is garbled keeps its place, as NaN."""
    numbers = [number_in(word) for word in words]
    form = _WORD if sum(map(bool, map(_WORD.fullmatch, words))) > len(words) / 2 else _SHORT_WORD
    is_word = np.array([bool(form.fullmatch(word)) for word in words])
    # Of hexadecimal words, most have a letter; of decimal ones, only a few that are garbled.
    if is_word.mean() < 0.5 or numbers.count(None) < len(words) / 10:
        return np.array(numbers, float), []
    values = np.full(len(words), np.nan)
    values[is_word], warnings = from_hexadecimal(np.array(words)[is_word].tolist())
    return values, warnings


def _rows(dump: _Dump, warnings: list[str]) -> tuple[Array, int, bool]:
    """The rows as they were printed, the oldest of them, and whether the last one is there."""
    (values, notes), width = _values(dump.words), len(dump.names)
    warnings += notes
    if between := [line for before, line in dump.others if 0 < before < len(values)]:
        warnings.append(skipped(len(between), between[0]))
    usual = _step(values, width)
    for count in range(2, min(_MOST_CHANNELS, len(values) // 3)):
        if count % width and _step(values, count) < _CLEARLY**2 * usual:
            raise InputError(
                f"it names {width} channels, but its values take turns between {count}. Name "
                "each channel that is printed."
            )
    lacking = -len(values) % width
    rows = np.append(values, [np.nan] * lacking).reshape(-1, width)
    _check_no_slip(rows[: len(values) // width])
    if lacking:
        warnings.append(f"Its last row lacks {lacking} of its {width} values.")
    if dump.newest is None or dump.newest == len(rows) - 1:
        return rows, 0, True
    if dump.newest >= len(rows):
        warnings.append(f"It is cut short: it ends before its newest row, {dump.newest}.")
        return rows, 0, True
    warnings.append(f"It is a ring whose newest row is {dump.newest}, and is put in time order.")
    # Some releases of OwnTech's library leave out the very last value.
    return (rows, dump.newest + 1, True) if lacking < 2 else (rows[:-1], dump.newest + 1, False)


def _step(values: Array, apart: int) -> float:
    """The mean difference between values that are so many lines `apart`."""
    values = np.where(np.abs(values) < NO_READING, values, np.nan)
    steps = np.abs(values[apart:] - values[:-apart])
    return float(np.nansum(steps) / max(np.isfinite(steps).sum(), 1))


def _takes_turns(values: Array, width: int) -> bool:
    """In one signal, neighbours are closer than values further apart."""
    counts = range(width - 1, min(width + 2, len(values)))
    return min(_step(values, count) for count in counts) < _CLEARLY * _step(values, 1)


def _check_no_slip(rows: Array) -> None:
    """After a lost or a surplus line, every value would go to its neighbour's channel."""
    rows = np.where(np.abs(rows) < NO_READING, rows, 0)
    straight, *shifted = (
        np.abs(rows[2:] - np.roll(rows[:-2], shift, axis=1)).sum(axis=1)
        for shift in range(rows.shape[1])
    )
    usual = np.maximum(np.min(shifted, axis=0), np.quantile(straight, 0.9))
    (slips,) = np.nonzero(usual < _CLEARLY**2 * straight)
    if len(slips):
        raise InputError(
            f"its channels change places near row {slips[0] + 2}, so a line was lost or added "
            "there. Print the buffer again, more slowly if need be.",
            "gap",
        )
