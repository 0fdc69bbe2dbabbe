"""What the user states of a converter: its circuit as marked, and what its data sheet promises."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from cext.circuit.assembly import Circuit
    from station.engine.loops import Loop
    from station.engine.loops.kind import StatedLimits

Span = tuple[float, float]
"""The lower value, then the higher."""


class Requirements(NamedTuple):
    """In volts, amps and seconds. None asks for nothing."""

    input_voltage: Span | None = None
    output_current: Span | None = None
    load_step: Span | None = None
    line_step: Span | None = None
    dip: float | None = None
    """The most that a step may move the output's mean, either way."""
    recovery: float | None = None
    band: float | None = None
    """Within which the output has recovered."""
    overshoot: float | None = None
    """At start-up."""

    @property
    def has_range(self) -> bool:
        return bool(self.input_voltage or self.output_current)


class OperatingPoint(NamedTuple):
    volts: float
    """Of the input."""
    amps: float
    """Of the load, at the setpoint."""

    def __str__(self) -> str:
        return f"{self.volts:.3g} V in and {self.amps:.3g} A out"


class Digital(NamedTuple):
    """The microcontroller's side of the loop."""

    limits: StatedLimits
    pwm_steps: int
    volts_per_count: float
    is_centred: bool | None = None
    """Whether the pulse lies in the middle of the period. None if that is not stated."""
    is_in_step: bool = True
    """The ADC samples where a switching period starts."""
    ramp: float | None = None
    """Slope compensation, in amps a switching period."""
    largest_duty: float = 0.9
    """Under a comparator."""
    soft_start: float | None = None
    """Seconds."""
    clamps: Span | None = None
    """Of the command, where a board has told them. Else `limits` give them."""
    is_own: bool | None = None
    """Whether the firmware is not the station's library. None where no board has told."""


@dataclass(frozen=True)
class StatedCircuit:
    marked: Circuit
    """With the input voltage and the load of any measurement that does not give its own."""
    given: frozenset[str]
    """The keys that the user gave. Any other part is a guess."""
    loop: Loop
    """That of the stated control."""
    setpoint: float
    trip: float
    """The output's volts at which the converter shuts down."""
    digital: Digital
    is_measured: bool = True
    """False where the response that stands for the converter is this circuit's own."""
