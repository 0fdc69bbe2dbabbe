from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cext.sampler import Sampler

TICKS_PER_PERIOD: int
ADC_CODES: int
PIN_VOLTS: float

class Controller:
    """What runs in the control interrupt. This one never switches."""

class Pattern(Controller):
    """Repeats these gate times, in ticks. The sync pin is high while the first is written."""

    def __init__(self, compares: NDArray[np.intc]) -> None: ...

class Stage:
    """A power stage with its ADC and PWM. For one thread at a time."""

    frozen_code: int
    """The ADC's reading of the output, if not 0."""
    codes_per_volt: float
    codes_per_amp: float
    noise: float
    """Of the ADC: a standard deviation, in codes."""
    supply: float
    """The volts that the input heads for, at `supply_slew` a period."""
    supply_slew: float
    sampler: Sampler | None
    @property
    def output(self) -> float:
        """The mean over the last switching period."""
    @property
    def current(self) -> float:
        """The first inductor's peak in the last switching period."""
    @property
    def duty(self) -> float: ...
    def __init__(self, state: Sequence[float], divider: int, seed: int) -> None: ...
    def set_mode(
        self,
        index: int,
        transition: NDArray[np.float64],
        rows: Sequence[Sequence[float]],
        stride: int,
    ) -> None:
        """Give one mode its transition over a tick, and its longest step in ticks.

        The rows are the output, its slope per tick, and the switch's and the diode's margins.
        """
    def take_extremes(self) -> tuple[tuple[float, float], ...]:
        """Least and greatest output, current and duty (while switching) since the last call."""
    def run(self, controller: Controller, steps: int) -> None:
        """Run this many control periods, without the GIL."""
