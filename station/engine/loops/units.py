"""The units of a loop's signals that the station knows, and how it speaks of them."""

import math
from typing import NamedTuple

DUTY, VOLTS, AMPS, COUNTS = "duty", "V", "A", "counts"
FULL_SCALE = "FS"
"""The unit of a current command that is a share, from 0 to 1, of its DAC's full scale."""
HERTZ, KILOHERTZ, SECONDS, DEGREES = "Hz", "kHz", "s", "deg"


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
    multiples: tuple[tuple[float, str], ...] = ()
    """The sizes and symbols in which an amount of it is written, from the least."""

    def written(self, amount: float, digits: int) -> str:
        """With the largest of `multiples` that it reaches, as "108.3 kHz"."""
        reached = [each for each in self.multiples if each[0] <= abs(amount) < math.inf]
        size, symbol = reached[-1] if reached else self.multiples[0]
        return f"{amount / size:.{digits}g} {symbol}"


_NO_PERIOD = "as your firmware scales it, and not the timer's period"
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
    HERTZ: Unit("hertz", "1 Hz", _NO_PERIOD, multiples=((1, "Hz"), (1e3, "kHz"), (1e6, "MHz"))),
    KILOHERTZ: Unit(
        "kilohertz", "1 kHz", _NO_PERIOD, multiples=((1e-3, "Hz"), (1, "kHz"), (1e3, "MHz"))
    ),
    SECONDS: Unit(
        "seconds",
        "1 s",
        "which is the timer's clock in hertz",
        multiples=((1e-9, "ns"), (1e-6, "µs"), (1e-3, "ms")),
    ),
    DEGREES: Unit(
        "degrees", "1 degree", "such as the timer's period over 360", multiples=((1, "deg"),)
    ),
}
_IN_HERTZ = {HERTZ: 1.0, KILOHERTZ: 1e3}


def unit(symbol: str) -> Unit:
    """A known unit, or else the data's own."""
    return _KNOWN.get(symbol) or Unit(symbol, f"1 {symbol}", is_physical=False)


def in_unit(amount: float, given: str, wanted: str) -> float:
    """An amount in another unit of the same command: a frequency may also be given as a period."""
    if given == wanted:
        return amount
    hertz = 1 / amount if given == SECONDS else amount * _IN_HERTZ[given]
    return 1 / hertz if wanted == SECONDS else hertz / _IN_HERTZ[wanted]
