"""The raw files of ngspice, LTspice and QSPICE, ASCII or binary; and LTspice's AC text export."""

import itertools
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.table import Column, Sheet
from station.files.text.decoding import encoding_of
from station.files.units import Unit

_UNITS = {"time": Unit("s"), "voltage": Unit("V"), "current": Unit("A")}
_LONGEST_HEADING = 1 << 20
"""Bytes: room for the names of some 20,000 vectors."""
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
"""The pattern of a number with no prefix, as a simulator writes it."""
_PAIR = rf"\(?{NUMBER}(?:dB)?,{NUMBER}"
_CARTESIAN = " (real)", " (imag)"

_Values = NDArray[Any]
"""Real or complex."""


class _Vector(NamedTuple):
    name: str
    kind: str
    values: _Values


def is_spice_raw(start: bytes) -> bool:
    """Whether these first bytes are those of a raw file."""
    text = start.decode(encoding_of(start), "replace")
    return text.startswith("Title:") and bool(re.search(r"[\r\n]Plotname:", text))


def read_spice_raw(path: Path, wanted: Collection[str] = ()) -> Sheet:
    """The vectors of a raw file that holds one transient or AC analysis, which may be stepped.

    Each step of an AC analysis is a trace. Of a transient's steps, `wanted` may name one.
    """
    content = path.read_bytes()
    encoding = encoding_of(content)
    start = content[:_LONGEST_HEADING].decode(encoding, "replace")
    start = re.sub(r"\r\n?", "\n", start)
    found = re.search(r"^Variables:\s*\n(.*?)^(Values|Binary):\s", start, re.DOTALL | re.MULTILINE)
    if not found:
        raise _damaged()
    variables = re.findall(r"^\s*\d+\s+(\S+)\s+(\S+)", found[1], re.MULTILINE)
    if len(variables) < 2 or variables[0][1] not in ("time", "frequency"):
        raise InputError("this raw file holds no .tran or .ac analysis. Write one of them alone.")
    fields = dict(re.findall(r"^([\w. ]+):(.*)", start[: found.start()].lower(), re.MULTILINE))
    flags, program = fields.get("flags", ""), fields.get("command", "")
    if "fastaccess" in flags:
        raise InputError("this raw file is rearranged for fast access. Export it as text.")
    points = int("".join(re.findall(r"[0-9]{1,12}", fields.get("no. points", ""))[:1]) or 0)

    marker = f"{found[2]}:".encode(encoding.removesuffix("-sig"))
    newline = "\n".encode(encoding.removesuffix("-sig"))
    body = content.partition(marker)[2]
    kinds = [kind for _, kind in variables]
    if found[2] == "Values":
        columns = _ascii_columns(body.decode(encoding, "replace"), len(kinds))
    else:
        columns = _binary_columns(
            body.partition(newline)[2], _layouts(kinds, flags, program), points
        )
    # ngspice leaves the frequency's imaginary part unset. LTspice uses a time's sign as a flag.
    columns[0] = np.abs(columns[0].real)
    if not len(columns[0]) or not all(np.isfinite(values).all() for values in columns):
        raise _damaged()
    vectors = [_Vector(name, kind, x) for (name, kind), x in zip(variables, columns, strict=True)]
    steps = _steps(vectors) if "stepped" in flags else [vectors]
    if kinds[0] == "time":
        stated = {"points": [str(points)]} if len(steps) == 1 else {}
        return replace(_transient(steps, wanted), settings=stated)
    if len(columns[0]) < points:
        raise _damaged()
    return _sweeps(steps)


def _steps(vectors: list[_Vector]) -> list[list[_Vector]]:
    """Each step begins where the time or the frequency goes back."""
    edges = [0, *np.flatnonzero(np.diff(vectors[0].values) < 0) + 1, None]
    return [
        [vector._replace(values=vector.values[first:last]) for vector in vectors]
        for first, last in itertools.pairwise(edges)
    ]


def _label(step: list[_Vector], number: int) -> str:
    """QSPICE saves the stepped parameters as vectors. LTspice has them in its log alone."""
    stated = [f"{x.name}={x.values[0].real:g}" for x in step if x.kind == "parameter"]
    return " ".join(stated) or f"step {number}"


def _transient(steps: list[list[_Vector]], wanted: Collection[str]) -> Sheet:
    asked = [found for name in wanted if (found := re.fullmatch(r"(.*) step ([0-9]{1,9})", name))]
    number, *others = {int(found[2]) for found in asked} or {1}
    if others or not 1 <= number <= len(steps):
        raise InputError(f"it holds {len(steps)} step(s). Name u and y in the same one of them.")
    names, step = {found[1].casefold(): found[0] for found in asked}, steps[number - 1]
    columns = [
        Column(names.get(name.casefold(), name), _UNITS.get(kind.split("_")[-1]), values.real)
        for name, kind, values in step
        if kind != "parameter"
    ]
    warning = (
        f"Of its {len(steps)} steps, only number {number} is read ({_label(step, number)}). To "
        f"take another, give its number with --y, as in 'V(out) step {len(steps)}'."
    )
    return Sheet(columns, warnings=[warning] * (len(steps) > 1))


def _sweeps(steps: list[list[_Vector]]) -> Sheet:
    titles, columns = list[str](), [steps[0][0].values]
    for number, (frequency, *vectors) in enumerate(steps, 1):
        if not np.array_equal(frequency.values, columns[0]):
            raise InputError("its steps have different frequencies. Export one run.")
        label = f" {_label(vectors, number)}" * (len(steps) > 1)
        for name, _, values in (vector for vector in vectors if vector.kind != "parameter"):
            is_complex = values.dtype.kind == "c"
            titles += [name + label + part for part in (_CARTESIAN if is_complex else [""])]
            columns += [values.real, values.imag] if is_complex else [values]
    return _ac_sheet(titles, columns)


def _damaged() -> InputError:
    return InputError(
        "this raw file is empty, cut short or damaged. Run the simulation again.", "no-data"
    )


def is_ltspice_ac(text: str) -> bool:
    """Whether this text begins as LTspice's export of an AC analysis does."""
    return bool(re.match(rf"Freq\.\t.*\n(Step Information.*\n)?\S+\t{_PAIR}", text))


def read_ltspice_ac(text: str) -> Sheet:
    """Each cell is (dB,degrees) or real,imaginary. Each step of a stepped run is a trace."""
    heading, _, body = text.partition("\n")
    names, steps = heading.split("\t")[1:], re.split(r"^Step Information: *", body, flags=re.M)
    parts = (" (dB)", " (deg)") if "dB," in body else _CARTESIAN
    titles, columns = list[str](), list[Array]()
    for step in steps[1:] or steps:
        label, _, rows = step.partition("\n") if len(steps) > 1 else ("", "", step)
        label = f" {label.partition('(')[0].strip()}" if len(steps) > 2 else ""
        cells = [re.findall(NUMBER, row) for row in rows.split("\n") if row.strip()]
        if any(len(row) != 1 + 2 * len(names) for row in cells) or not cells:
            raise InputError("this LTspice export is cut short or damaged. Export it again.")
        frequency, *values = np.array(cells, float).T
        if columns and not np.array_equal(frequency, columns[0]):
            raise InputError("its steps have different frequencies. Export one run.")
        columns += values if columns else [frequency, *values]
        titles += [f"{name}{label}{part}" for name in names for part in parts]
    return _ac_sheet(titles, columns)


def _ac_sheet(titles: list[str], columns: list[Array]) -> Sheet:
    traces = zip(titles, columns[1:], strict=True)
    named = [Column(title, None, values, title) for title, values in traces]
    return Sheet([Column("frequency", Unit("Hz"), columns[0], "frequency"), *named])


def _ascii_columns(text: str, count: int) -> list[_Values]:
    """Each point is its number, then each variable: one number, or two with a comma between."""
    if "Plotname:" in text:
        raise InputError("this raw file holds more than one plot. Write one alone.")
    cells = re.sub(r",\s+", ",", text[:_LONGEST_HEADING]).split(maxsplit=count + 1)[1 : count + 1]
    starts = np.cumsum([1, *(1 + ("," in cell) for cell in cells)])
    try:
        numbers = np.fromstring(text.replace(",", " "), sep=" ")
    except ValueError as error:
        raise _damaged() from error
    table = numbers[: len(numbers) // starts[-1] * starts[-1]].reshape(-1, starts[-1])
    # A number that is lost would shift all the others, and the points' own numbers show that.
    if len(cells) < count or (table[:, 0] % 1).any():
        raise _damaged()
    parts = (table[:, first:last].copy() for first, last in itertools.pairwise(starts))
    return [part.view(complex if part.shape[1] == 2 else float)[:, 0] for part in parts]


def _layouts(kinds: list[str], flags: str, program: str) -> list[list[str]]:
    """The ways in which a point's variables may be stored, with the likeliest first."""
    if "complex" not in flags:
        is_single = "ltspice" in program and "double" not in flags
        return [["<f8", *["<f4" if is_single else "<f8"] * (len(kinds) - 1)]]
    real = [(), ("frequency",), ("frequency", "parameter")]
    return [
        ["<f8" if kind in which else "<c16" for kind in kinds]
        for which in (real[1:] + real[:1] if "qspice" in program else real)
    ]


def _binary_columns(body: bytes, layouts: list[list[str]], points: int) -> list[_Values]:
    if b"\nPlotname:" in body:
        raise InputError("this raw file holds more than one plot. Write one alone.")
    forms = [np.dtype(",".join(layout)) for layout in layouts]
    point = next((form for form in forms if form.itemsize * points == len(body)), forms[0])
    table = np.frombuffer(body, point, len(body) // point.itemsize)
    return [table[n].astype(np.promote_types(point[n], float)) for n in point.names or ()]
