"""A current loop by itself, as in a charger: the current's error sets the duty."""

from typing import ClassVar

from station.engine.loops.current_command import CurrentCommand
from station.engine.loops.kind import SMALL_SIGNAL, Loop
from station.engine.loops.units import AMPS

CURRENT_SHARE = 1 / 3
"""Of the way from a sampled current to its limit or to zero. The rest is for ripple and noise."""


class Current(Loop):
    modulates = "duty"
    measures_current = load_sets_dc_gain = True
    measures_output = False
    measurement = "current"
    signal_drives = "inductor"
    most_first_bits = CurrentCommand.most_first_bits
    lowest_resonance = CurrentCommand.lowest_resonance
    _swing: ClassVar[float] = SMALL_SIGNAL

    @classmethod
    def claims(cls, u_unit: str, y_unit: str) -> bool:
        return y_unit == AMPS

    def measurement_swing(self, level: float, setpoint: float, limit: float) -> float:
        return min(self._swing * level, CURRENT_SHARE * (limit - level))
