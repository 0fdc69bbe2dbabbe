from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from cext.sampler import Sampler

_Row = NDArray[np.float64]

TICKS_PER_PERIOD: int
"""The probes' unit of time. A stage's own tick is this long or shorter."""
PIN_VOLTS: float
STATES_PER_BLOCK: int
"""A stage's states number a multiple of this."""

def active_current(volts: float, amps: float, watts: float, knee: float) -> float:
    """The amps of a constant-current and constant-power load, a resistor below `knee` volts."""

def excess_current(linear: float, saturation: float) -> float:
    """The amps that a saturating inductor carries beyond `linear`, its flux over its inductance.

    Its incremental inductance has fallen by 30% at `saturation` amps, and levels off at a tenth.
    """

class Mode:
    """The tables of a circuit while one set of semiconductors conducts.

    `transition` advances the state by a tick, and changes only the first `moving` states. Each row
    reads a quantity from the state; `output_slope` is per tick. `pinned` is a state's index and the
    row that it is set to after each piece. Pieces last at most `stride` ticks; while a sampler
    watches, they grow to that from `first_stride` after each edge.
    """

    def __init__(
        self,
        transition: NDArray[np.float64],
        moving: int,
        *,
        output: _Row,
        current: _Row,
        switch_margin: _Row,
        diode_margin: _Row,
        output_slope: _Row,
        input: _Row,
        pinned: tuple[int, _Row] | None,
        first_stride: int,
        stride: int,
    ) -> None: ...

class Controller:
    """What runs in the control interrupt. This one never switches."""

class Pattern(Controller):
    """Repeats these gate times, in PWM steps. Sync is high while the first is written."""

    def __init__(self, compares: NDArray[np.intc]) -> None: ...

class Stage:
    """A power stage with its ADC and PWM. For one thread at a time."""

    frozen_code: int
    """The ADC's reading of the output, if not 0."""
    codes_per_volt: float
    codes_per_amp: float
    codes_per_input_volt: float
    """0 on a board that does not read its input."""
    noise: float
    """Of the ADC: a standard deviation, in codes."""
    supply: float
    """The volts that the input heads for, at `supply_slew` a period."""
    supply_slew: float
    lowest_rectifier_current: float
    """Amps towards the output through a driven rectifier, at most 0. Set it to 0 to start anew."""
    sampler: Sampler | None
    @property
    def output(self) -> float:
        """The mean over the last switching period."""
    @property
    def current(self) -> float:
        """The first inductor's peak in the last switching period."""
    @property
    def duty(self) -> float:
        """Of the last switching period."""
    @property
    def pwm_steps(self) -> int: ...
    @property
    def ticks_per_period(self) -> int: ...
    @property
    def adc_codes(self) -> int: ...
    @property
    def names(self) -> tuple[str, ...]:
        """Of the states."""
    @property
    def state(self) -> list[float]: ...
    @state.setter
    def state(self, values: Iterable[float]) -> None: ...
    def __init__(
        self, *, divider: int, seed: int, pwm_steps: int, centred: bool, adc_bits: int
    ) -> None: ...
    def fit_comparator(
        self, *, full_scale: float, ramp: float, least_duty: float, largest_duty: float
    ) -> None:
        """Peak current mode: from now on the compare value is the code of a comparator's DAC.

        A pulse ends when the switch's current passes that threshold, which is `full_scale` amps at
        `pwm_steps` and falls by `ramp` amps over a period. A code of 0 gives no pulse.
        """
    def wire(
        self,
        state: dict[str, float],
        modes: dict[tuple[bool, bool, bool], Mode],
        *,
        synchronous: bool,
        active_load: tuple[float, float, float] | None,
        saturation: float | None,
    ) -> None:
        """Give the stage a circuit, or another in place of the one that it has.

        A mode's key says whether the switch conducts, whether the rectifier does, and whether the
        rectifier is driven. `active_load` is the amps, watts and knee of `active_current`.
        """
    def take_extremes(self) -> tuple[tuple[float, float], ...]:
        """Least and greatest output, current and duty (while switching) since the last call."""
    def run(self, controller: Controller, steps: int) -> None:
        """Run this many control periods, without the GIL."""
