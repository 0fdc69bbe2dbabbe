"""What a control loop commands and what it measures."""

import math
from typing import NamedTuple

FULL_SCALE = "FS"
"""The unit of a current command that is a share, from 0 to 1, of its DAC's full scale."""


class Loop(NamedTuple):
    """The units of a loop's two signals, which also tell what kind of loop it is."""

    u_unit: str = "duty"
    """Of the command: "duty" from 0 to 1; "A" or FULL_SCALE for a current; or any other."""
    y_unit: str = "V"
    """Of the measurement. "A" is the inductor's current."""

    @property
    def commands_current(self) -> bool:
        """Whether this is the voltage loop of peak or average current mode."""
        return self.u_unit in ("A", FULL_SCALE) and not self.measures_current

    @property
    def measures_current(self) -> bool:
        """Whether this is the inner loop of average current mode."""
        return self.y_unit == "A"

    @property
    def command(self) -> str:
        """Its name in a sentence."""
        if self.commands_current:
            return "current command"
        return "duty" if self.u_unit == "duty" else "command"

    @property
    def measurement(self) -> str:
        """Its name in a sentence."""
        return "current" if self.measures_current else "output"

    @property
    def command_axis(self) -> str:
        """Its name and unit on a chart."""
        return "Duty" if self.u_unit == "duty" else f"{self.command.capitalize()} ({self.u_unit})"

    @property
    def measurement_axis(self) -> str:
        return f"{self.measurement.capitalize()} ({self.y_unit})"

    @property
    def gain_unit(self) -> str:
        """Of a compensator, such as "duty/V"."""
        return f"{self.u_unit}/{self.y_unit}"

    @property
    def gain_in_words(self) -> str:
        """The same, to follow a number in a sentence."""
        return "of duty per volt" if self == Loop() else self.gain_unit

    @property
    def plant_unit(self) -> str:
        return f"{self.y_unit}/{self.u_unit}"

    def swing(self, amount: float) -> str:
        """An amount of the command, such as its noise, with its unit."""
        if not math.isfinite(amount):
            return "none"
        if self.u_unit == "duty":
            return f"{amount:.2%}"
        if self.u_unit == FULL_SCALE:
            return f"{amount:.2%} of full scale"
        return f"{amount:.3g} {self.u_unit}"
