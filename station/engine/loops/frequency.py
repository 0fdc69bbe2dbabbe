"""A resonant stage, such as an LLC: the output's error sets the switching frequency or period."""

from cext.circuit.topologies import TRAITS
from station.engine.loops.modulated import IntoACurrent, Modulated
from station.engine.loops.units import HERTZ, KILOHERTZ, SECONDS, in_unit

_HARMLESS_SWING = 0.005
"""Of the frequency. Near resonance a tank's voltage moves by about half of that, and losses of 1.5%
are all that a battery leaves to oppose it. So the current moves by a sixth of full load."""


class Frequency(Modulated):
    modulates = "period"
    control = "frequency"
    aliases_its_ripple = True

    @classmethod
    def claims(cls, u_unit: str, y_unit: str) -> bool:
        return u_unit in (HERTZ, KILOHERTZ, SECONDS)

    @property
    def sign(self) -> int:
        """A tank is run above the peak of its gain, where its switches turn on at zero volts."""
        return 1 if self.u_unit == SECONDS else -1

    def span(self, command: float) -> float:
        return abs(command)

    def highest_command(self, command: float) -> float:
        """A resonant stage starts at up to three times its frequency."""
        return 4 * command

    def switching_frequency(self, command: float) -> float | None:
        return in_unit(command, self.u_unit, HERTZ) if command > 0 else None

    def past_its_peak(self, sign: float, command: float, topology: str | None) -> str | None:
        """Another named stage may send a fixed pulse in each period, and so gain with frequency."""
        if sign == self.sign or (topology and not TRAITS[topology].is_resonant):
            return None
        return (
            "The output rises with the switching frequency, so the tank runs below the peak of its "
            "gain, where its switches turn on hard and can fail. Raise the lowest frequency, or "
            "lighten the load. If the data is inverted, correct that; and if this is no resonant "
            'stage, say so with the topology "other".'
        )

    def command_noise(self, command: float) -> float:
        """A frequency's limits lie far apart, for the start, and so do not bound its noise."""
        return self.command_swing(command) / 2

    def harmless_swing(self, command: float) -> float | None:
        """Away from resonance a resistor answers as a battery does at it, so no look can tell."""
        return _HARMLESS_SWING * command

    @property
    def command(self) -> str:
        return "switching period" if self.u_unit == SECONDS else "switching frequency"


class FrequencyIntoACurrent(IntoACurrent, Frequency):
    pass
