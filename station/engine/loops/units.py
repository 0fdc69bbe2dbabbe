"""The units of a loop's signals that the station knows, and how it speaks of them."""

from typing import NamedTuple

DUTY, VOLTS, AMPS, COUNTS = "duty", "V", "A", "counts"
FULL_SCALE = "FS"
"""The unit of a current command that is a share, from 0 to 1, of its DAC's full scale."""


class Unit(NamedTuple):
    words: str
    """To follow "is" or "is in"."""
    one: str
    """What 1 of it is."""
    counts: str = "as your firmware scales it"
    """Where the user finds the firmware's counts for 1 of it."""
    is_share: bool = False
    """It runs from 0 to 1."""
    is_physical: bool = True
    """Gains in it can be scaled to a firmware's counts."""


_KNOWN = {
    VOLTS: Unit("volts", "1 V"),
    AMPS: Unit("amperes", "1 A"),
    DUTY: Unit("a duty of 0 to 1", "1", "such as the timer's period", is_share=True),
    FULL_SCALE: Unit(
        "a share of the command's full scale, 0 to 1",
        "full scale",
        "such as 4096 for a 12-bit DAC, and not the timer's period",
        is_share=True,
    ),
}


def unit(symbol: str) -> Unit:
    """A known unit, or else the data's own."""
    return _KNOWN.get(symbol) or Unit(symbol, f"1 {symbol}", is_physical=False)
