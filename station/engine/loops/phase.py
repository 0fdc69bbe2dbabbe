"""A phase-shifted or a dual active bridge: the output's error sets the shift between its legs."""

from cext.circuit.topologies import TRAITS
from station.engine.loops.modulated import IntoACurrent, Modulated
from station.engine.loops.units import DEGREES

_HALF_A_PERIOD = 180.0


class Phase(Modulated):
    modulates = control = "phase"

    @classmethod
    def claims(cls, u_unit: str, y_unit: str) -> bool:
        return u_unit == DEGREES

    def span(self, command: float) -> float:
        return _HALF_A_PERIOD

    def share(self, command: float) -> float:
        return command / _HALF_A_PERIOD

    def past_its_peak(self, sign: float, command: float, topology: str | None) -> str | None:
        is_dual = topology and TRAITS[topology].shifts_two_bridges
        if not (is_dual and abs(command) >= _HALF_A_PERIOD / 2):
            return None
        return (
            f"The phase shift is {self.level(command)}. A dual active bridge gives its most power "
            "at 90 degrees, and beyond that only its current grows. Keep the shift below 90 "
            "degrees, and give it as the angle between the two bridges, with 360 to a period."
        )

    def may_overdrive_a_load(self, topology: str) -> bool:
        """A dual active bridge is a current source. Another bridge's phase is a duty in effect."""
        return not TRAITS[topology].shifts_two_bridges

    def ripple_steps(self, command: float) -> float:
        """A bridge gives its choke two pulses in a period."""
        return super().ripple_steps(abs(command)) / 2

    @property
    def command(self) -> str:
        return "phase shift"


class PhaseIntoACurrent(IntoACurrent, Phase):
    pass
