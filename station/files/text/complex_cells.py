"""Cells that hold complex numbers, as NumPy, MATLAB, Excel, Scilab and engineers write them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.table import Column, Sheet
from station.files.units import Unit

_DECIMAL_COMMA = re.compile(r"\d *[-+] *\d+,\d+(?:[eE][-+]?\d+)?[ij]\b")


def with_complex_cells(text: str, read: Callable[[str], Sheet]) -> Sheet:
    """The table in `text`, with two columns for each complex one. `read` takes a real table."""
    cell = _cell("," if _DECIMAL_COMMA.search(text) else r"\.")
    text = text.replace("−", "-")
    real = read(cell.sub(_real_part, text))
    # A cell with no imaginary part is the same in these two, so that half their difference is 0.
    plus, minus = (read(cell.sub(_imaginary_part(sign), text)) for sign in "+-")
    if len({(len(each.columns), len(each.columns[0].values)) for each in (real, plus, minus)}) > 1:
        raise InputError(
            "some of its complex numbers are garbled. Save the real and the imaginary parts in "
            "columns of their own."
        )
    columns = zip(real.columns, plus.columns, minus.columns, strict=True)
    parts = [part for re_, a, b in columns for part in _parts(re_, (a.values - b.values) / 2)]
    return replace(real, columns=parts)


def _cell(point: str) -> re.Pattern[str]:
    """Such as 1+2j, (1+-2j), 1. + 2.i, 1+%i*2, 1+j2, 2i and 1-i. A lone i is left as a title."""
    number = rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:[eEdD][-+]?\d+)?"
    unit = r"(?:im|%?[ijIJ])"
    return re.compile(
        rf"(?<![\w.])(?P<bracket>\( *)?"
        rf"(?:(?P<real>[-+]?{number}) *(?=[-+])|(?=[-+]|\.?\d|%i))(?P<signs>(?:[-+] *){{0,2}})"
        rf"(?:(?P<before>{number}) ?\*? ?{unit}|{unit}(?: ?\* ?)?(?P<after>{number})?)"
        rf"(?![\w.])(?(bracket) *\))"
    )


def _real_part(cell: re.Match[str]) -> str:
    return _decimal(cell["real"] or "0")


def _imaginary_part(sign: str) -> Callable[[re.Match[str]], str]:
    def part(cell: re.Match[str]) -> str:
        is_negative = (sign + cell["signs"]).count("-") % 2
        return "-" * is_negative + _decimal(cell["before"] or cell["after"] or "1")

    return part


def _decimal(number: str) -> str:
    """Scilab and Fortran write their exponents with a D."""
    return number.lower().replace("d", "e")


def _parts(real: Column, imaginary: Array) -> Iterator[Column]:
    """A complex matrix has its frequencies as such as 10+0j, and those stay one column."""
    if not imaginary.any():
        yield real
        return
    unit, scale = real.unit and Unit(real.unit.symbol), real.unit.scale if real.unit else 1
    for part, values in ("real", real.values), ("imag", imaginary):
        name, title = (f"{text} ({part})".strip() for text in (real.name, real.title))
        yield Column(name, unit, values * scale, title)
