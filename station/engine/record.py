"""The data of one experiment."""

from dataclasses import dataclass

from station.engine.arrays import Array


@dataclass(frozen=True, eq=False)
class Record:
    """One sample of each signal per control period, at one operating point."""

    u: Array
    """Duty, 0 to 1."""
    y: Array
    """Ripple-free output in volts, at the start of each period."""
    sample_time: float
    """Seconds per control period."""
    r: Array | None = None
    """The excitation of a closed-loop experiment, on the setpoint or on the duty."""
    delay: float = 0.0
    """Periods of loop delay that u and y do not show."""
    name: str = ""
