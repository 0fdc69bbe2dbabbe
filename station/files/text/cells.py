"""What one cell of a table holds: a decimal or hexadecimal number, a quantity, or a clock time."""

import re

from station.files.units import Unit, number_in, quantity_in

TIME_OF_DAY = Unit("s", of_day=True)
CLOCK_TIME = (
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T_])?"
    r"(?:(\d\d?):(\d\d):(\d\d(?:[.,]\d+(?:,\d{3}(?=\]))?|:\d{3}\b)?)|(\d\d?):(\d\d[.,]\d+))"
    r"(?: ?([AP]M)|Z|[-+]\d\d:?\d\d)?"
)
"""Such as 12:30:05.001, 2024-01-02T12:30:05.001Z, or a spreadsheet's 30:05.001."""

_CLOCK_TIME = re.compile(CLOCK_TIME)
_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]{1,16}")
POWERS = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}
POWERS |= {"meg": 6, "Meg": 6, "MEG": 6}
_PREFIXED = re.compile(rf"(.*[\d.]) ?({'|'.join(POWERS)})")
"""A prefix with no unit, as in 4.7k."""


def cell_value(cell: str) -> tuple[float, Unit | None] | None:
    """The value in base units, and the unit that the cell gives. None if it holds no value."""
    if not cell:
        return None
    if (number := number_in(cell)) is not None:
        return number, None
    if _HEXADECIMAL.fullmatch(cell):
        return float(int(cell, 16)), None
    if ":" in cell and (clock := _CLOCK_TIME.fullmatch(cell.strip("[]"))):
        hours = int(clock[1] or 0)
        hours = hours % 12 + 12 * (clock[6] == "PM") if clock[6] else hours
        whole, *fractions = re.split("[.,:]", clock[3] or clock[5])
        seconds = float(f"{whole}.{''.join(fractions)}")
        return 3600 * hours + 60 * int(clock[2] or clock[4]) + seconds, TIME_OF_DAY
    if (prefixed := _PREFIXED.fullmatch(cell)) and (number := number_in(prefixed[1])) is not None:
        return number * float(f"1e{POWERS[prefixed[2]]}"), None
    return quantity_in(cell)
