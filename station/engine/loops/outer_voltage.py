"""The outer loop of average current mode: the output's error sets a current loop's reference."""

from station.engine.loops.current_command import CurrentCommand
from station.engine.loops.inner_current import WITHIN_THE_RIPPLE
from station.engine.loops.units import AMPS


class OuterVoltage(CurrentCommand):
    has_inner_loop = True

    @classmethod
    def claims(cls, u_unit: str, y_unit: str) -> bool:
        return u_unit == AMPS != y_unit

    def command_swing(self, command: float, followed: float = 0.0) -> float:
        """More than a comparator allows, as far as the current loop's duty has room to follow."""
        return max(min(WITHIN_THE_RIPPLE * command, followed), super().command_swing(command))
