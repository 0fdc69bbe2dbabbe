from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from cext.sampler import Sampler

_Rows = NDArray[np.float64]

TICKS_PER_PERIOD: int
"""The probes' unit of time. A stage's own tick is this long or shorter."""
PIN_VOLTS: float
STATES_PER_BLOCK: int
"""A stage's states number a multiple of this."""
MOST_MODES: int

def active_current(volts: float, amps: float, watts: float, knee: float) -> float:
    """The amps of a constant-current and constant-power load, a resistor below `knee` volts."""

def excess_current(linear: float, saturation: float) -> float:
    """The amps that a saturating inductor carries beyond `linear`, its flux over its inductance.

    Its incremental inductance has fallen by 30% at `saturation` amps, and levels off at a tenth.
    """

class Mode:
    """A circuit while one set of semiconductors conducts. Only the first `moving` states change.

    Each row reads a quantity from the state. `readings` are the output, the first inductor's
    current, each diode's margin, and then any others. `on_entry` are those margins with the
    impulse of a state that does not fit. `extras` are the output's slope per tick, and the input.
    `tabulate` is called when the mode is first stepped.
    """

    def __init__(
        self,
        moving: int,
        *,
        readings: _Rows,
        on_entry: _Rows,
        extras: _Rows,
        tabulate: Callable[[], tuple[_Rows, int, int, int, int]],
    ) -> None: ...

class Solver:
    """Steps a circuit under its modulator. For one thread at a time.

    The command is a duty or a phase from 0 to 1; with `sets_period`, the period over the nominal
    one; and with a comparator, the peak current in amps.
    """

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
    def ticks_per_period(self) -> int: ...
    @property
    def pieces(self) -> int:
        """How many it has stepped: a measure of its work that is the same on any computer."""
    @property
    def names(self) -> tuple[str, ...]:
        """Of the states."""
    @property
    def state(self) -> list[float]: ...
    @state.setter
    def state(self, values: Iterable[float]) -> None: ...
    def __init__(self, ticks_per_period: int, sets_period: bool = False) -> None: ...
    def fit_comparator(self, ramp: float, least_duty: float, largest_duty: float) -> None:
        """Peak current mode. A pulse ends when its switch's current passes the command, which
        falls by `ramp` amps over a period. A command of 0 gives no pulse."""
    def wire(
        self,
        state: dict[str, float],
        build_mode: Callable[[int, int], Mode],
        *,
        channels: Sequence[tuple[object, ...]],
        shown: int,
        need_switching: int,
        diodes: int,
        rows: int,
        rectifier: int,
        active_load: tuple[float, float, float] | None,
        saturation: float | None,
    ) -> None:
        """Give the solver a circuit, or another in place of the one that it has.

        `build_mode` takes the bits of the closed switches and of the conducting diodes. A channel
        is its start and its width, each as periods, periods for a command of 1, and ticks; the
        switches that it closes, and that it opens; and its comparator's reading, or 0. A mode has
        `rows` readings, of which `rectifier`, if not 0, is a driven rectifier's current.
        """
    def take_extremes(self) -> tuple[tuple[float, float], ...]:
        """Least and greatest output, current and duty (while switching) since the last call."""
    def step_periods(self, states: _Rows, commands: _Rows) -> None:
        """Advance each row by one period, in place, and leave the output's mean as its area.

        A row whose diodes chatter gets a NaN.
        """
    def trace(
        self, state: _Rows, command: float, shares: Iterable[float]
    ) -> tuple[_Rows, list[tuple[int, int]]]:
        """The state and the mode just before each of these rising shares of one period."""

class Controller:
    """What runs in the control interrupt. This one never switches."""

class Pattern(Controller):
    """Repeats these gate times, in PWM steps. Sync is high while the first is written."""

    def __init__(self, compares: NDArray[np.intc]) -> None: ...

class Stage(Solver):
    """A power stage with its ADC and PWM.

    A compare value of `pwm_steps` is a command of `full_scale`. A control period is `divider`
    nominal periods. With `halves_steps`, an edge can lie halfway between two steps.
    """

    frozen_code: int
    """The ADC's reading of the output, if not 0."""
    is_triggered_by_pwm: bool
    """A step reads the output as it was when the running switching period began."""
    codes_per_volt: float
    codes_per_amp: float
    codes_per_input_volt: float
    """0 on a board that does not read its input."""
    noise: float
    """Of the ADC: a standard deviation, in codes."""
    @property
    def sample(self) -> float:
        """The volts that a step would read now, but for the ADC's noise and steps."""
    @property
    def pwm_steps(self) -> int: ...
    @property
    def adc_codes(self) -> int: ...
    def __init__(
        self,
        *,
        divider: int,
        seed: int,
        pwm_steps: int,
        adc_bits: int,
        halves_steps: bool,
        sets_period: bool,
        full_scale: float,
    ) -> None: ...
    def run(self, controller: Controller, steps: int) -> None:
        """Run this many control periods, without the GIL."""

class Regulator(Controller):
    """A compensator with a firmware's clamps and soft start, on a stage whose `command` holds it.

    It is integral_gain/(1 − q) + b(q)/a(q), where q is 1/z, from volts to shares of the stage's
    full scale. The integral stands still against a clamp. `lag` are the taps of any further delay.
    """

    reference: float
    """Volts. It heads for `aim`, by `reference_slew` a step."""
    aim: float
    reference_slew: float
    ramp_slew: float
    """If not 0, the loop is open and the command moves by this, until `ramp_ends` volts."""
    ramp_ends: float
    lowest: float
    highest: float
    sense_pole: float
    """Of a filter on the reading."""
    inverts: bool
    """The command is a frequency, and the stage's a period."""
    keeps_clamped: bool
    """b/a remembers its output as it was clamped, as a direct form does."""
    def __init__(
        self, stage: Stage, b: _Rows, a: _Rows, integral_gain: float, lag: _Rows, command: float
    ) -> None: ...
    def run(self, steps: int) -> _Rows:
        """The output's mean over the switching period before each of this many control steps."""
