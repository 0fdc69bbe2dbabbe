"""The raw files of ngspice and LTspice, ASCII or binary."""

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


def is_spice_raw(start: bytes) -> bool:
    text = start.decode(encoding_of(start), "replace")
    return text.startswith("Title:") and "\nPlotname:" in text


def read_spice_raw(path: Path) -> Sheet:
    content = path.read_bytes()
    encoding = encoding_of(content)
    start = content[:_LONGEST_HEADING].decode(encoding, "replace")
    found = re.search(
        r"^Variables:\s*\n(.*?)^(Values|Binary):\r?\n", start, re.DOTALL | re.MULTILINE
    )
    variables = re.findall(r"^\s*\d+\s+(\S+)\s+(\S+)", found[1], re.MULTILINE) if found else []
    if not found or not variables or variables[0][1] != "time":
        raise InputError("this raw file holds no transient analysis. Write the .tran result alone.")
    heading = start[: found.end()]
    if re.search(r"^Flags:.*(stepped|fastaccess)", heading, re.MULTILINE | re.IGNORECASE):
        raise InputError("this raw file is stepped or rearranged. Export one run as text.")

    marker = f"{found[2]}:".encode(encoding.removesuffix("-sig"))
    newline = "\n".encode(encoding.removesuffix("-sig"))
    body = content[content.index(newline, content.index(marker)) + len(newline) :]
    if found[2] == "Values":
        columns = _ascii_columns(body.decode(encoding, "replace"), len(variables))
    else:
        single = "LTspice" in heading and not re.search(r"^Flags:.*double", heading, re.MULTILINE)
        columns = _binary_columns(body, len(variables), single)
    if not len(columns[0]) or not np.isfinite(columns).all():
        raise InputError("this raw file is empty or damaged. Run the simulation again.", "no-data")
    columns[0] = np.abs(columns[0])  # LTspice uses the sign of a time as a flag
    points = re.findall(r"^No\. Points:\s*(\d+)", heading, re.MULTILINE)
    return Sheet(
        [
            Column(name, _UNITS.get(kind.split("_")[-1]), values)
            for (name, kind), values in zip(variables, columns, strict=True)
        ],
        {"points": points},
    )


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
