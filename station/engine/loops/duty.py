"""Voltage mode: the output's error sets the duty."""

from station.engine.loops.kind import Loop
from station.engine.loops.units import DUTY, VOLTS


class Duty(Loop):
    """Nothing bounds its current, so a battery takes whatever the test signal drives."""

    modulates = "duty"
    is_usual = distorts_at_the_edge = True
    signal_drives = "load"

    @classmethod
    def claims(cls, u_unit: str, y_unit: str) -> bool:
        return (u_unit, y_unit) == (DUTY, VOLTS)

    @property
    def gain_in_words(self) -> str:
        return "of duty per volt"
