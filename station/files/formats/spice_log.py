"""LTspice's log of a run that steps the frequency, with a table for each .meas statement."""

import cmath
import math
import re

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.formats.prefixes import spice_number
from station.files.formats.spice import NUMBER
from station.files.table import Column, Sheet
from station.files.text.holes import without_holes

_FREQUENCY = re.compile(r"f|fr|frq|.*freq.*|f_?(in|inj|test|sig|ac|mod|pert|sweep|x)|w|omega")
"""Not just any name with an f: fs and fsw are the converter's own."""
_VALUE = re.compile(rf"\(?({NUMBER})(?:(dB)?, ?({NUMBER})[^\s)]*)?\)?")
_PART = re.compile(r"(.+?)_?(mag|gain|db|phi|phase|ph|deg|rad|real|re|imag|im)")
_OTHER_PART = {"re": "im", "im": "re", "real": "imag", "imag": "real"}


def read_stepped_log(text: str) -> Sheet | None:
    """Each measurement against the frequency. None if the text is no such log.

    Where other parameters are stepped too, each set of their values has its own columns.
    """
    lines = re.findall(r"\n\.step +(\S+=.*)", "\n" + text)
    if len(lines) < 2:
        return None
    _, *tables = re.split(r"^Measurement: *", text, flags=re.MULTILINE)
    if not tables:
        raise InputError(
            "this simulator's log holds no .meas results against a stepped frequency. Add "
            "'.step param freq ...' and .meas statements for the gain and the phase, and let the "
            "run end; or give its raw file.",
            "no-data",
        )
    steps = [dict(re.findall(r"(\S+)=(\S+)", line.lower())) for line in lines]
    swept = [name for name in steps[0] if _FREQUENCY.fullmatch(name)]
    if len(swept) != 1:
        raise InputError(
            f"which of its stepped parameters is the frequency? Found: {', '.join(steps[0])}. "
            "Call that one alone 'freq'."
        )
    frequency = np.array([spice_number(step.pop(swept[0], "")) for step in steps])
    labels = np.array(["".join(f" {key}={x}" for key, x in step.items()) for step in steps])
    runs = {label: labels == label for label in dict.fromkeys(labels.tolist())}
    first = frequency[runs[labels[0]]]
    if not all(np.array_equal(frequency[rows], first, equal_nan=True) for rows in runs.values()):
        raise InputError("its steps have different frequencies. Run one operating point.")
    measured = _measurements(tables, len(steps))
    title = swept[0] if swept[0] in ("w", "omega") else f"frequency {swept[0]}"
    columns = [Column(title, None, first, title)]
    for label, rows in runs.items():
        for (name, part), values in measured.items():
            name += label * (len(runs) > 1)
            columns.append(Column(name, None, values[rows], f"{name} {part}".strip()))
    return without_holes(Sheet(columns))


def _measurements(tables: list[str], count: int) -> dict[tuple[str, str], Array]:
    """The values at each step, under a name and the part of a trace that they are."""
    names = [table.partition("\n")[0].strip().lower() for table in tables]
    probes = sum(name.endswith(("im", "imag")) for name in names)
    measured: dict[tuple[str, str], Array] = {}
    for name, table in zip(names, tables, strict=True):
        values = np.full(count, np.nan, complex)
        rows = re.findall(r"^ *([0-9]{1,9})[\t ]+(\(.*?\)|\S+)", table.partition("\n\n")[0], re.M)
        if [int(step) for step, _ in rows][-1:] > [count]:
            raise InputError(f"{name} has more rows than the log has steps. Run it again.")
        for step, cell in rows:
            values[int(step) - 1 : int(step)] = _value_of(cell)
        if np.isnan(values).all():
            continue
        # An AC analysis gives even a real result as a gain with a phase, of 0° or 180°.
        if (np.abs(values.imag) > 1e-9 * np.abs(values)).any():
            measured |= {(name, "(real)"): values.real, (name, "(imag)"): values.imag}
            continue
        stem, part = found.groups() if (found := _PART.fullmatch(name)) else (name, "")
        if part in _OTHER_PART:
            is_paired = name.removesuffix(part) + _OTHER_PART[part] in names
            # Several such pairs are the probes' own voltages, of which the gain is the ratio.
            part = "(V) " * (probes > 1) + ("(real)" if part[0] == "r" else "(imag)")
            stem, part = (stem, part) if is_paired else (name, "")
        elif part != "db" and re.search(r"^ *step\s+(20 ?\* ?log10|db)\(", table, re.I | re.M):
            part += " (dB)"
        measured[stem, part.strip()] = values.real
    return measured


def _value_of(cell: str) -> complex:
    """A real number, (dB,degrees) or (real,imaginary). NaN for a measurement that failed."""
    if not (found := _VALUE.fullmatch(cell)):
        return math.nan
    a, b = float(found[1]), float(found[3] or 0)
    if not found[2]:
        return complex(a, b)
    return cmath.rect(10 ** (a / 20), math.radians(b)) if a < 700 and abs(b) < 1e9 else math.nan
