"""Where a sheet's cells lie, and which of them show a unit through their number format."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from station.files.units import unit_of

BUILT_IN_FORMATS = {9: "0%", 10: "0.00%"}
"""Of Excel's formats that no file spells out, those with a unit."""


class Shown(NamedTuple):
    """A cell shows its value times `factor`, and then `unit`."""

    factor: float
    unit: str


@dataclass
class Survey:
    rows: int = 0
    columns: int = 0
    """This and `rows` count from A1 to the furthest cell that holds something."""
    filled: int = 0
    declared: int = 0
    """The cells or texts that the file says it has, for which the library makes room unseen."""
    used_rows: int = 0
    units: list[tuple[range, range, Shown]] = field(default_factory=list)
    """By rows and columns, from 0."""

    def note(self, row: int, column: int, form: str, height: int = 1, width: int = 1) -> None:
        """A cell that holds something, or a block of equal ones, and its number format."""
        self.filled += height * width
        if row + height > self.rows:
            self.rows, self.used_rows = row + height, self.used_rows + height
        self.columns = max(self.columns, column + width)
        if form and (shown := shown_by(form)):
            self.units.append((range(row, row + height), range(column, column + width), shown))


@lru_cache(256)
def shown_by(form: str) -> Shown | None:
    """The unit of a format such as 0.0" mV", 0% or 0.0,"kHz", whose comma divides by 1000."""
    pieces = re.findall(r'"[^"]*"|\\.|[_*].|\[[^\]]*\]|General|[eE][-+]|.', form)
    pieces = pieces[: pieces.index(";")] if ";" in pieces else pieces
    if "%" in pieces:
        return Shown(100, "%")
    digits = [i for i, piece in enumerate(pieces) if piece in ("0", "#", "?", "General")]
    after = pieces[digits[-1] + 1 :] if digits else []
    thousands = after.count(",")
    # A format may hold its text as a currency, as in [$mV].
    texts = (re.sub(r'^["\\]|"$|^\[\$|(-\w+)?\]$', "", x) for x in after if x[0] not in ",_*")
    unit = "".join(texts).strip()
    return Shown(1e-3**thousands, unit) if unit_of(unit) else None
