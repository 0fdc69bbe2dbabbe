"""Peak current mode: the output's error sets the threshold of a comparator."""

from station.engine.loops.current_command import CurrentCommand
from station.engine.loops.units import AMPS, FULL_SCALE


class PeakCurrent(CurrentCommand):
    modulates = "peak"
    has_comparator = True

    @classmethod
    def claims(cls, u_unit: str, y_unit: str) -> bool:
        return u_unit == FULL_SCALE and y_unit != AMPS
