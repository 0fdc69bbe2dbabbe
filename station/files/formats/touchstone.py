"""Touchstone files of versions 1 and 2, as network analysers save them."""

import math
import re
from dataclasses import replace

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.table import Column, Sheet, plain
from station.files.text.holes import without_holes
from station.files.units import number_in, unit_of

_CHOICES = {
    # The first of each is the default.
    "unit": ("ghz", "mhz", "khz", "hz"),
    "parameter": ("s", "y", "z", "h", "g"),
    "form": ("ma", "db", "ri"),
}
_PARTS = {"ma": ("(ratio)", "(deg)"), "db": ("(dB)", "(deg)"), "ri": ("(real)", "(imag)")}
_OHMS = {"z": 1, "y": -1, "h11": 1, "h22": -1, "g11": -1, "g22": 1}
"""The power of the reference resistance by which version 1 has divided a parameter."""
_NOISE_ROW = 5
"""Numbers."""
_MOST_PORTS = 11
"""This makes 243 columns, and a table may have 256."""
_ZERO_IN_DB = -400.0
"""Stands for minus infinity, which some programs write for a parameter that was not measured."""

_Row = tuple[int, list[float]]
"""The number of a line, and its numbers."""


def read_touchstone(text: str, suffix: str) -> Sheet | None:
    """Each parameter as two columns, in the file's order. None if the text is a plain table."""
    named = re.fullmatch(r"\.[syzhg](\d{1,3})p", suffix.lower())
    first = found[1] if (found := re.search(r"^[ \t]*([^!\s][^!\n]*)", text, re.MULTILINE)) else ""
    if not first.lower().startswith("[version]") and not _is_option_line(first, bool(named)):
        if not (named and first) or first[0].isalpha():
            return None
        if not first.startswith("#"):
            raise InputError(
                "this Touchstone file does not begin with a line such as '# Hz S DB R 50', which "
                "gives its units. Add that line, or export it again."
            )
    options, keywords, rows = _sections(text)
    chosen, resistance = _options_in(options)
    if not rows:
        raise InputError("this Touchstone file holds no points. Export it again.", "no-data")
    ports = _count(keywords, "numberofports") or (int(named[1]) if named else _ports_in(rows))
    names = [chosen["parameter"] + place for place in _places(ports, keywords)]
    frequency, *parts = _points(rows, 1 + 2 * len(names), has_noise=ports == 2).T
    if (stated := _count(keywords, "numberoffrequencies")) and stated != len(frequency):
        raise InputError(
            f"this Touchstone file states {stated} frequencies, and holds {len(frequency)}. "
            "Export it again."
        )
    columns = [Column("frequency", unit_of(chosen["unit"]), frequency, "frequency")]
    form = chosen["form"]
    for name, a, b in zip(names, parts[::2], parts[1::2], strict=True):
        ohms = resistance ** (
            0 if "version" in keywords else _OHMS.get(name, _OHMS.get(name[0], 0))
        )
        a = np.maximum(a, _ZERO_IN_DB) + 20 * np.log10(ohms) if form == "db" else a * ohms
        for part, values in zip(_PARTS[form], (a, b * ohms if form == "ri" else b), strict=True):
            columns.append(Column(name.upper(), None, values, f"{name.upper()} {part}"))
    sheet = without_holes(Sheet(columns))
    if "hz" not in options.lower():
        sheet = replace(sheet, warnings=[*sheet.warnings, "It names no unit, which means GHz."])
    return sheet


def _is_option_line(line: str, is_named: bool) -> bool:
    """Under another name than .s2p, a line such as "# Hz dB" may be a table's comment."""
    words = set(line[1:].lower().split())
    is_plain = all(any(w in x for x in _CHOICES.values()) or number_in(w) for w in words - {"r"})
    is_whole = bool(words & {"s", "r"} and words & {*_CHOICES["unit"], *_PARTS})
    return line.startswith("#") and is_plain and (is_named or is_whole)


def _sections(text: str) -> tuple[str, dict[str, str], list[_Row]]:
    """The first option line, the keywords' values, and the lines of the network's data."""
    options, keywords, rows = list[str](), dict[str, str](), list[_Row]()
    section = "networkdata"
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("!")[0].strip()
        if keyword := re.match(r"\[(.*?)\](.*)", line):
            if section != "begininformation" or plain(keyword[1]) == "endinformation":
                keywords[section := plain(keyword[1])] = keyword[2].strip().lower()
        elif line.startswith("#"):
            options.append(line[1:])
        elif line and section == "networkdata":
            cells = line.split()
            numbers = [x for cell in cells if (x := number_in(cell)) is not None]
            if len(numbers) < len(cells):
                raise InputError(
                    f"line {number}, {line[:60]!r}, is not a row of numbers with spaces between "
                    "them, as a Touchstone file needs. Export it again."
                )
            rows.append((number, numbers))
    return "".join(options[:1]), keywords, rows


def _options_in(line: str) -> tuple[dict[str, str], float]:
    """The choices of the option line, which may come in any order; and its resistance."""
    stated = re.search(r"(?<!\S)r((?:\s+[-+.\d]\S*)+)", line := line.lower())
    words = line.replace(stated[0], " ").split() if stated else line.split()
    chosen = {
        key: next((word for word in words if word in known), known[0])
        for key, known in _CHOICES.items()
    }
    ohms = {number_in(word) for word in stated[1].split()} if stated else {50.0}
    resistance = (ohms.pop() if len(ohms) == 1 else 0) if chosen["parameter"] != "s" else 1.0
    if set(words) - set(chosen.values()) or not resistance or not 1e-9 < resistance < 1e12:
        raise InputError(
            f"'#{line[:60]}' is no option line of a Touchstone file. Write it as in "
            "'# Hz S DB R 50'."
        )
    return chosen, resistance


def _count(keywords: dict[str, str], name: str) -> int | None:
    return int(keywords[name]) if re.fullmatch(r"[0-9]{1,9}", keywords.get(name, "")) else None


def _ports_in(rows: list[_Row]) -> int:
    """Only the first line of a point has an odd count of numbers, since it has the frequency."""
    count = len(rows[0][1])
    for _, numbers in rows[1:]:
        if len(numbers) % 2:
            break
        count += len(numbers)
    return math.isqrt(count // 2)


def _places(ports: int, keywords: dict[str, str]) -> list[str]:
    """Row by row, but for two ports, whose 21 comes before 12 unless the file says otherwise."""
    if not 1 <= ports <= _MOST_PORTS or "mixedmodeorder" in keywords:
        raise InputError(
            f"only Touchstone files of 1 to {_MOST_PORTS} single-ended ports are read. Export the "
            "two ports that were measured."
        )
    shape, numbers = keywords.get("matrixformat", "full"), range(1, ports + 1)
    pairs = [(row, column) for row in numbers for column in numbers]
    if shape in ("lower", "upper"):
        pairs = [(r, c) for r, c in pairs if (r >= c if shape == "lower" else r <= c)]
    elif ports == 2 and keywords.get("twoportdataorder") != "12_21":
        pairs = [(column, row) for row, column in pairs]
    return [f"{row}{'_' * (ports > 9)}{column}" for row, column in pairs]


def _points(rows: list[_Row], width: int, has_noise: bool) -> Array:
    """Each point begins on a line of its own, and may go on over several."""
    points, point = list[list[float]](), list[float]()
    for place, (number, numbers) in enumerate(rows):
        starts_again = bool(points) and not point and numbers[0] <= points[-1][0]
        if has_noise and starts_again and all(len(x) == _NOISE_ROW for _, x in rows[place:]):
            break
        is_in_pairs = len(numbers) % 2 == (not point)
        point = point + numbers
        if len(point) == width:
            points.append(point)
            point = []
        elif len(point) > width or not is_in_pairs or number == rows[-1][0]:
            raise InputError(
                f"the point at line {number} does not have the {width} numbers that its ports "
                "need. It is cut short, or its name has the wrong number of ports. Export it again."
            )
    return np.array(points)
