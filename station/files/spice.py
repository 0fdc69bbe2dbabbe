"""The raw files of ngspice and LTspice, ASCII or binary; and LTspice's AC text export."""

import re
from pathlib import Path

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.table import Column, Sheet
from station.files.text import encoding_of
from station.files.units import Unit

_UNITS = {"time": Unit("s"), "voltage": Unit("V"), "current": Unit("A")}
_LONGEST_HEADING = 1 << 20
"""Bytes: room for the names of some 20,000 vectors."""
_NUMBER = r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"
_PAIR = rf"\(?{_NUMBER}(?:dB)?,{_NUMBER}"


def is_spice_raw(start: bytes) -> bool:
    """Whether these first bytes are those of a raw file."""
    text = start.decode(encoding_of(start), "replace")
    return text.startswith("Title:") and "\nPlotname:" in text


def read_spice_raw(path: Path) -> Sheet:
    """The vectors of a raw file that holds one transient or AC analysis."""
    content = path.read_bytes()
    encoding = encoding_of(content)
    start = content[:_LONGEST_HEADING].decode(encoding, "replace")
    found = re.search(
        r"^Variables:\s*\n(.*?)^(Values|Binary):\r?\n", start, re.DOTALL | re.MULTILINE
    )
    variables = re.findall(r"^\s*\d+\s+(\S+)\s+(\S+)", found[1], re.MULTILINE) if found else []
    if not found or not variables or variables[0][1] not in ("time", "frequency"):
        raise InputError("this raw file holds no .tran or .ac analysis. Write one of them alone.")
    heading = start[: found.end()]
    if re.search(r"^Flags:.*(stepped|fastaccess)", heading, re.MULTILINE | re.IGNORECASE):
        raise InputError("this raw file is stepped or rearranged. Export one run as text.")

    marker = f"{found[2]}:".encode(encoding.removesuffix("-sig"))
    newline = "\n".encode(encoding.removesuffix("-sig"))
    body = content[content.index(newline, content.index(marker)) + len(newline) :]
    is_complex = bool(re.search(r"^Flags:.*complex", heading, re.MULTILINE))
    count = len(variables) * (1 + is_complex)
    if found[2] == "Values":
        columns = _ascii_columns(body.decode(encoding, "replace").replace(",", " "), count)
    else:
        single = "LTspice" in heading and not re.search(r"^Flags:.*double", heading, re.MULTILINE)
        columns = _binary_columns(body, count, single and not is_complex)
    if is_complex:
        del columns[1]  # the frequency has no imaginary part, and ngspice leaves it unset
    if not len(columns[0]) or not np.isfinite(columns).all():
        raise InputError("this raw file is empty or damaged. Run the simulation again.", "no-data")
    columns[0] = np.abs(columns[0])  # LTspice uses the sign of a time as a flag
    if variables[0][1] == "frequency":
        parts = (" real", " imaginary") if is_complex else ("",)
        titles = [name + part for name, _ in variables[1:] for part in parts]
        return _ac_sheet(titles, columns)
    points = re.findall(r"^No\. Points:\s*(\d+)", heading, re.MULTILINE)
    return Sheet(
        [
            Column(name, _UNITS.get(kind.split("_")[-1]), values)
            for (name, kind), values in zip(variables, columns, strict=True)
        ],
        {"points": points},
    )


def is_ltspice_ac(text: str) -> bool:
    """Whether this text begins as LTspice's export of an AC analysis does."""
    return bool(re.match(rf"Freq\.\t.*\n(Step Information.*\n)?\S+\t{_PAIR}", text))


def read_ltspice_ac(text: str) -> Sheet:
    """Each cell is (dB,degrees) or real,imaginary. Each step of a stepped run is a trace."""
    heading, _, body = text.partition("\n")
    names, steps = heading.split("\t")[1:], re.split(r"^Step Information: *", body, flags=re.M)
    parts = ("(dB)", "(deg)") if "dB," in body else ("real", "imaginary")
    titles, columns = list[str](), list[Array]()
    for step in steps[1:] or steps:
        label, _, rows = step.partition("\n") if len(steps) > 1 else ("", "", step)
        label = f" {label.partition('(')[0].strip()}" if len(steps) > 2 else ""
        cells = [re.findall(_NUMBER, row) for row in rows.split("\n") if row.strip()]
        if any(len(row) != 1 + 2 * len(names) for row in cells) or not cells:
            raise InputError("this LTspice export is cut short or damaged. Export it again.")
        frequency, *values = np.array(cells, float).T
        if columns and not np.array_equal(frequency, columns[0]):
            raise InputError("its steps have different frequencies. Export one run.")
        columns += values if columns else [frequency, *values]
        titles += [f"{name}{label} {part}" for name in names for part in parts]
    return _ac_sheet(titles, columns)


def _ac_sheet(titles: list[str], columns: list[Array]) -> Sheet:
    traces = zip(titles, columns[1:], strict=True)
    named = [Column(title, None, values, title) for title, values in traces]
    return Sheet([Column("frequency", Unit("Hz"), columns[0], "frequency"), *named])


def _ascii_columns(text: str, count: int) -> list[Array]:
    """Each point is its number, then a value for each variable."""
    try:
        numbers = np.fromstring(text, sep=" ")
    except ValueError as error:
        raise InputError("this raw file holds more than one plot. Write one alone.") from error
    points = len(numbers) // (count + 1)
    return list(numbers[: points * (count + 1)].reshape(points, count + 1).T[1:])


def _binary_columns(body: bytes, count: int, single_precision: bool) -> list[Array]:
    if b"\nPlotname:" in body:
        raise InputError("this raw file holds more than one plot. Write one alone.")
    point = np.dtype(
        [("time", "<f8"), ("values", "<f4" if single_precision else "<f8", (count - 1,))]
    )
    points = np.frombuffer(body, point, len(body) // point.itemsize)
    return [points["time"], *points["values"].T.astype(float)]
