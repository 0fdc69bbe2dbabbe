"""The open devices of one bench, turned to one loop of its board."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from drivers.converter import Converter, Loan, OpenLoop, Trial
from drivers.errors import DeviceError
from drivers.mcu import ProbeLoop
from drivers.oscilloscope import Oscilloscope
from drivers.power import Load, Supply
from firmware_iface.values import Gains, Limits, Polynomials, Status
from station.bench.schema import Bench, ScopeSection
from station.engine.loops import Loop, is_cascade, on_a_board
from station.engine.structures.controller import Compensator
from station.firmware_gains import as_controller
from station.progress import Progress
from station.tuning.excitation import UNBOUNDED, Room

AGREEMENT = 0.05
"""Between two readings of one output. More is a wrong scale, which would move the trip as well."""
MEAN_STEPS = 500
"""Control periods: four time constants of the means in a board's status."""
_LEAST_HEADROOM = 0.005
"""Of the command's span: half of it is about the first signal of a pilot run."""
_DUTY_MARGIN = 8
"""A sequence moves the duty by about 4 times its amplitude times the loop's gain; half is spare."""


@dataclass(frozen=True)
class Scope:
    device: Oscilloscope
    wiring: ScopeSection


@dataclass(frozen=True)
class Rig:
    bench: Bench
    converter: Converter
    progress: Progress
    own_loops: tuple[ProbeLoop, ...] = ()
    """All loops of a firmware that is the user's own, each inner one before its outer."""
    scope: Scope | None = None
    supply: Supply | None = None
    load: Load | None = None
    input_voltage: Callable[[], float | None] = lambda: None
    """Asks the supply for its setting, if there is one."""
    ceiling: Room = UNBOUNDED
    """What the load's current allows at one operating point. `stiffness.py` finds it."""
    inner_gains: Compensator | None = None
    """Of the inner loop, which are on trial whenever this loop is measured or tried."""

    def turned_to(self, converter: Converter) -> Self:
        """The same bench, for another loop of its board."""
        rig = replace(self, converter=converter, ceiling=UNBOUNDED, inner_gains=None)
        return rig if rig.loop.reads_volts else replace(rig, scope=None)

    @cached_property
    def own(self) -> ProbeLoop | None:
        """This loop, if the user's own code runs its compensator."""
        return next((each for each in self.own_loops if each is self.converter), None)

    @cached_property
    def inner(self) -> ProbeLoop | None:
        """The loop to which this one gives its reference."""
        return next((inner for inner, outer in self._cascades() if outer is self.converter), None)

    @cached_property
    def outer(self) -> ProbeLoop | None:
        return next((outer for inner, outer in self._cascades() if inner is self.converter), None)

    def _cascades(self) -> list[tuple[ProbeLoop, ProbeLoop]]:
        return [(a, b) for a, b in pairwise(self.own_loops) if is_cascade(a.units, b.units)]

    @property
    def regulator(self) -> Converter:
        """The loop whose setpoint stands still. An inner loop's follows its outer."""
        return self.outer or self.converter

    @cached_property
    def loop(self) -> Loop:
        stated = self.bench.converter.voltage_loop
        return on_a_board(self.converter.units, stated, bool(self.inner or self.outer))

    def require_trial(self) -> Trial:
        if not self.converter.trial:
            raise DeviceError(
                "This firmware gives the probe no `install`, so nothing can be tried on it. "
                "`station capture` and `station assess` judge coefficients without that.",
                "probe-unable",
            )
        return self.converter.trial

    @property
    def open_loop(self) -> OpenLoop:
        assert self.converter.open_loop, "only a board that can open its loop is started"
        return self.converter.open_loop

    @property
    def keeps_loop_closed(self) -> bool:
        """Whether the sequence is added to the command of a loop that goes on running."""
        return not (self.converter.open_loop and self.loop.holds_still)

    @property
    def flags_current_mode(self) -> bool:
        """Whether gains tell the firmware to start in closed loop, which release 0.1 cannot."""
        return not self.loop.holds_still and "current-mode" in self.converter.board.abilities

    @property
    def setpoint(self) -> float:
        """A voltage is the bench file's. A current is whatever its firmware asks for."""
        if self.loop.reads_volts:
            return self.bench.converter.output_voltage
        return self.converter.status().first_output or 0.0

    @property
    def sample_time(self) -> float:
        return 1 / self.converter.board.control_rate

    @property
    def periods_per_step(self) -> int:
        """Switching periods in one control period, where their frequency is fixed."""
        return round(self.bench.switching_frequency * self.sample_time)

    @property
    def command_resolution(self) -> float:
        """The least change of the command that the board's samples show, in its own unit."""
        board = self.converter.board
        return self.own.description.command.resolution if self.own else 1 / board.pwm_steps

    @property
    def limits(self) -> Limits:
        return self.own.limits if self.own else limits_of(self.bench)

    @property
    def trial_band(self) -> float:
        """The error at which the firmware ends a trial."""
        return self.loop.band(self.setpoint, self.limits.output_voltage)

    def duty_headroom(self, status: Status) -> float:
        return min(status.duty - self.limits.duty_min, self.limits.duty_max - status.duty)

    def room(self, status: Status) -> Room:
        """What keeps the converter linear, and well inside its limits."""
        loop, headroom = self.loop, self.duty_headroom(status)
        if headroom < max(3 * self.command_resolution, _LEAST_HEADROOM * loop.span(status.duty)):
            raise DeviceError(
                f"The {loop.command}, {loop.level(status.duty)}, is too near its limits to "
                f"excite the converter. Widen [limits] {loop.limits_key} if the power stage allows "
                "it, or change the operating point.",
                "no-headroom",
            )
        command = min(loop.command_swing(status.duty, self._followed()), headroom / 2)
        stated = self.bench.converter.output_voltage if loop.reads_volts else status.output
        output = loop.measurement_swing(status.output, stated, self.limits.output_voltage)
        return Room(command, output).within(self.ceiling)

    def _followed(self) -> float:
        """The swing of this loop's command that its inner loop's duty has room to follow."""
        if not self.inner or not (inner := self.inner.status()).active:
            return 0.0
        gain = abs(as_controller(inner.active.gains).response(np.pi))
        return float(self.turned_to(self.inner).duty_headroom(inner) / (_DUTY_MARGIN * gain))

    def current_sensors(self) -> list[ProbeLoop]:
        """The board's other loops that measure a current."""
        others = (each for each in self.own_loops if each is not self.converter)
        return [each for each in others if self.turned_to(each).loop.reads_amps]

    def running(self) -> Compensator | None:
        """The compensator that runs now. A firmware's own is known only once data has shown it."""
        active = self.converter.status().active
        return as_controller(active.gains) if active else None

    def put_on_trial(self, gains: Gains | Polynomials, settling_steps: float = 1000) -> Status:
        """Close the loop on gains in RAM. The caller has shown from data that they are safe."""
        self.require_trial().try_gains(
            gains, self.setpoint, self.trial_band, self.flags_current_mode
        )
        return self.wait_until_steady(settling_steps)

    def reporting(self, step: str) -> Callable[[float], None]:
        """Announce a step, and give the drivers something to report its progress to."""
        self.progress(step, 0.0)
        return lambda done: self.progress(step, done)

    def wait_until_steady(self, steps: float = 1000) -> Status:
        """Let any slew end, and then this many control periods pass."""
        while self.converter.status().slewing:
            self.converter.wait(MEAN_STEPS * self.sample_time)
        return self.converter.wait(steps * self.sample_time)

    def regulates_at_setpoint(self, status: Status) -> bool:
        """The user's own firmware does not tell its setpoint, so there the reading must agree."""
        if status.mode != "closed-loop":
            return False
        if self.own:
            return abs(status.output - self.setpoint) <= AGREEMENT * abs(self.setpoint)
        return status.active is not None and abs(status.active.setpoint / self.setpoint - 1) < 0.01


def limits_of(bench: Bench) -> Limits:
    return Limits(*bench.command_range, bench.limits.output_voltage, bench.limits.current)


@contextmanager
def borrowed(converter: Loan, limits: Limits | None) -> Iterator[None]:
    """Whatever happens inside, short of a commit, the converter goes back to what it did."""
    converter.borrow(limits)
    try:
        yield
    except BaseException:
        # If the link is gone, the firmware goes back by itself; the first error is the cause.
        with suppress(DeviceError):
            converter.restore()
        raise
    converter.restore()
