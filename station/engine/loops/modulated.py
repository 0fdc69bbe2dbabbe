"""What the loops share that command a frequency or a phase, and not a pulse's length."""

import math

from station.engine.loops.kind import Loop, StatedLimits
from station.engine.loops.units import AMPS, in_unit


class Modulated(Loop):
    """Only a firmware with the probe has such a loop, so it is never left open."""

    limits_key = "command"
    needs_the_probe = True
    signal_drives = "load"

    def command_limits(self, stated: StatedLimits, highest: float) -> tuple[float, float]:
        if not (stated.modulated and stated.modulated.loop.modulates == self.modulates):
            return -math.inf, math.inf
        written = stated.modulated.unit or self.u_unit
        low, high = sorted(in_unit(end, written, self.u_unit) for end in stated.modulated.ends)
        return low, high

    def step(self, command: float) -> tuple[float, str]:
        """A hundredth of its span, or one of its least multiple where the level is not known."""
        size = float(f"{0.01 * self.span(command):.1g}")
        size = size if size > 0 else self.u.multiples[0][0]
        return size, self.swing(size)

    def level(self, command: float) -> str:
        return self.u.written(command, 4)

    def swing(self, amount: float) -> str:
        return self.u.written(amount, 3) if math.isfinite(amount) else "none"


class IntoACurrent(Loop):
    """Such a loop in a charger. Its data gives a design, but the station does not excite it."""

    measures_current = True
    measures_output = False
    measurement = "current"
    untestable = (
        "measures a current, and the station knows no test signal that is safe for that with "
        "such a command. Add a small PRBS in your own firmware, log it with the command and the "
        "current, and give that record to `station design`."
    )

    @classmethod
    def claims(cls, u_unit: str, y_unit: str) -> bool:
        return y_unit == AMPS and super().claims(u_unit, y_unit)
