"""A phase-shifted or a dual active bridge: the output's error sets the shift between its legs."""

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

    @property
    def command(self) -> str:
        return "phase shift"


class PhaseIntoACurrent(IntoACurrent, Phase):
    pass
