"""The kinds of control loop, one file each. The rest of the station asks a loop, never its kind."""

from cext.circuit.topologies import netlist_of
from station.engine.loops.current import Current
from station.engine.loops.duty import Duty
from station.engine.loops.frequency import Frequency, FrequencyIntoACurrent
from station.engine.loops.inner_current import InnerCurrent
from station.engine.loops.kind import Loop
from station.engine.loops.outer_voltage import OuterVoltage
from station.engine.loops.peak_current import PeakCurrent
from station.engine.loops.phase import Phase, PhaseIntoACurrent
from station.engine.loops.units import AMPS, DEGREES, DUTY, FULL_SCALE, HERTZ, VOLTS

__all__ = ["CONTROLS", "USUAL", "Loop", "is_cascade", "loop_of", "of_a_sweep", "on_a_board"]

KINDS: list[type[Loop]] = [
    Duty,
    PeakCurrent,
    OuterVoltage,
    FrequencyIntoACurrent,
    Frequency,
    PhaseIntoACurrent,
    Phase,
    Current,
]
"""Those that a record's units can tell. The first that claims them has them."""

USUAL = Duty(DUTY, VOLTS)
CONTROLS = {
    "voltage": USUAL,
    "peak-current": PeakCurrent(FULL_SCALE, VOLTS),
    "average-current": OuterVoltage(AMPS, VOLTS),
    "frequency": Frequency(HERTZ, VOLTS),
    "phase": Phase(DEGREES, VOLTS),
}
"""The voltage loop of each [converter] control in a bench file."""


def loop_of(u_unit: str = DUTY, y_unit: str = VOLTS) -> Loop:
    """The loop whose command and measurement are in these units."""
    return next((kind for kind in KINDS if kind.claims(u_unit, y_unit)), Loop)(u_unit, y_unit)


def of_a_sweep(u_unit: str | None, topology: str | None) -> Loop:
    """A response does not show its command. Unless it is stated, it is a duty where it must be."""
    if u_unit or not topology:
        return loop_of(u_unit or DUTY)
    netlist = netlist_of(topology)
    return loop_of(DUTY if netlist and netlist.commands == ["duty"] else "u")


def is_cascade(inner: tuple[str, str], outer: tuple[str, str]) -> bool:
    """Whether, of two loops with these units, the first measures what the second commands."""
    return inner[1] == outer[0] == AMPS


def on_a_board(units: tuple[str, str], stated: Loop, is_in_a_cascade: bool) -> Loop:
    """A board knows more than a record: the `stated` control, and its other loops.

    Firmware with a comparator may call its command a duty, or give it in amps.
    """
    loop = loop_of(*units)
    if loop.needs_the_probe:
        return loop
    if is_in_a_cascade:
        return InnerCurrent(*units) if loop.measures_current else loop
    if loop.has_inner_loop:
        return PeakCurrent(*units)
    return stated if stated.has_comparator and loop == USUAL else loop
