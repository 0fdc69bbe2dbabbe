"""A resonant stage, such as an LLC: the output's error sets the switching frequency or period."""

from station.engine.loops.modulated import IntoACurrent, Modulated
from station.engine.loops.units import HERTZ, KILOHERTZ, SECONDS, in_unit


class Frequency(Modulated):
    modulates = "period"
    control = "frequency"

    @classmethod
    def claims(cls, u_unit: str, y_unit: str) -> bool:
        return u_unit in (HERTZ, KILOHERTZ, SECONDS)

    @property
    def sign(self) -> int:
        """A tank is run above the peak of its gain, where its switches turn on at zero volts."""
        return 1 if self.u_unit == SECONDS else -1

    def span(self, command: float) -> float:
        return abs(command)

    def switching_frequency(self, command: float) -> float | None:
        return in_unit(command, self.u_unit, HERTZ) if command > 0 else None

    @property
    def command(self) -> str:
        return "switching period" if self.u_unit == SECONDS else "switching frequency"


class FrequencyIntoACurrent(IntoACurrent, Frequency):
    pass
