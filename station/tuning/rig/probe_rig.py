"""A bench whose loop is the user's own, with the probe in it. The station never opens that loop."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from drivers.errors import DeviceError
from drivers.mcu import ProbeLoop, SerialProbe
from firmware_iface.probe import STRUCTURE_NAMES
from firmware_iface.values import Limits, Polynomials, Status
from station.bench.schema import Bench
from station.engine.data.record import Record
from station.engine.errors import DesignError, InputError
from station.engine.identification.running import running_compensator
from station.engine.loops.kind import FULL_SCALE, Loop
from station.engine.lti.transfer import TransferFunction
from station.engine.structures.controller import Compensator
from station.firmware_gains import as_gains
from station.tuning.measure.excitation import CURRENT_SHARE
from station.tuning.rig.rigs import Rig

_AGREEMENT = 0.05  # between the loop's output and the bench file's: more is a wrong scale
_LEAK = 0.01  # a pole this near to 1 is an integrator, as far as a short record can tell


@dataclass(frozen=True)
class ProbeRig(Rig):
    """One loop of the board. `dataclasses.replace(rig, converter=...)` gives another."""

    converter: ProbeLoop
    _current_swing: ClassVar[float] = 0.02  # of the mean, as for a voltage

    @property
    def setpoint(self) -> float:
        """A voltage is the bench file's. A current is whatever its outer loop asks for."""
        if self.loop.y_unit == "V":
            return self.bench.converter.output_voltage
        return self.converter.status().first_output or 0.0

    @property
    def loop(self) -> Loop:
        return self.loop_of(self.converter)

    def loop_of(self, loop: ProbeLoop) -> Loop:
        return _loop_of(self.bench, loop)

    @property
    def limits(self) -> Limits:
        return _limits_of(self.bench, self.converter)

    @property
    def keeps_loop_closed(self) -> bool:
        return True

    def current_sensors(self) -> list[ProbeLoop]:
        others = (x for x in self.converter.probe.loops.values() if x is not self.converter)
        return [loop for loop in others if loop.description.measurement.unit == "A"]

    def _output_room(self, status: Status) -> float:
        if not self.loop.measures_current:
            return super()._output_room(status)
        below_the_limit = CURRENT_SHARE * (self.limits.output_voltage - status.output)
        return min(self._current_swing * status.output, below_the_limit)

    def regulates_at_setpoint(self, status: Status) -> bool:
        return status.mode == "closed-loop" and self._agrees(status)

    def hold(self) -> Status:
        """Back on the coefficients that the loop had, under a loan."""
        self.converter.withdraw()
        status = self.wait_until_steady()
        if self.loop.y_unit == "V" and not self._agrees(status):
            raise DeviceError(
                f"The loop {status.loop!r} holds {status.output:.4g} V, and [converter] "
                f"output_voltage is {self.setpoint:g} V. Correct that, or the loop's "
                "measurement.scale, or wait until the converter has started.",
                "not-regulating",
            )
        return status

    def learn_running(self, record: Record) -> Status:
        status = self.converter.status()
        if not status.own:
            return status
        found = running_compensator(record)
        if found and _is_plausible(found):
            self.converter.measured = Polynomials(tuple(found.b.tolist()), tuple(found.a.tolist()))
        elif self.converter.measured is None:
            raise DesignError(
                f"The command of the loop {status.loop!r} is not a linear compensator's answer to "
                "its measurement, plus the test signal. Record the very measurement that the "
                "compensator read, and keep the test signal out of the compensator's history.",
                "unknown-compensator",
            )
        return self.converter.status()

    def firmware_facts(self, controller: Compensator) -> dict[str, object]:
        """Here a count is a value of 1 in the firmware, whatever that is."""
        described = self.converter.description
        held = described.coefficients(as_gains(controller))
        size = described.order
        return {
            "firmware": {
                "loop": described.name,
                "abilities": described.abilities,
                "volts_per_count": described.measurement.scale,
                "pwm_steps": 1 / described.command.scale,
            },
            "coefficients": {
                "structure": STRUCTURE_NAMES[size],
                "b": held[: size + 1],
                "a": held[4 : 4 + size],
                "fraction_bits": described.fraction_bits,
            },
        }

    def _agrees(self, status: Status) -> bool:
        return abs(status.output - self.setpoint) <= _AGREEMENT * abs(self.setpoint)


def _is_plausible(found: TransferFunction) -> bool:
    """A signal in the compensator's history can pass for one of high order with no integrator."""
    return len(found.a) <= 2 or bool(np.abs(found.poles - 1).min() < _LEAK)


def chosen_loop(bench: Bench, probe: SerialProbe) -> ProbeLoop:
    """The one that the bench file names, or else the outermost. Every loop gets its limits."""
    for loop in probe.loops.values():
        loop.limits = _limits_of(bench, loop)
    name = bench.converter.loop or list(probe.loops)[-1]
    if name not in probe.loops:
        raise InputError(
            f"The board has no loop {name!r}. Its loops are: {', '.join(probe.loops)}.", "no-loop"
        )
    return probe.loops[name]


def _loop_of(bench: Bench, loop: ProbeLoop) -> Loop:
    named = Loop(loop.description.command.unit, loop.description.measurement.unit)
    is_peak = bench.converter.control == "peak-current" and named == Loop()
    return Loop(FULL_SCALE) if is_peak else named


def _limits_of(bench: Bench, loop: ProbeLoop) -> Limits:
    """The firmware's own, narrowed by those of the bench file that are in the same units."""
    limits, units = loop.board.limits, _loop_of(bench, loop)
    if units.u_unit in ("duty", FULL_SCALE):
        low, high = bench.limits.duty if units.u_unit == "duty" else bench.limits.command or (0, 1)
        limits = replace(
            limits, duty_min=max(low, limits.duty_min), duty_max=min(high, limits.duty_max)
        )
    elif units.u_unit == "A" and bench.limits.command:
        full_scale = bench.converter.command_full_scale or limits.duty_max
        low, high = (share * full_scale for share in bench.limits.command)
        limits = replace(
            limits, duty_min=max(low, limits.duty_min), duty_max=min(high, limits.duty_max)
        )
    if units.u_unit == "A" and bench.limits.current:
        limits = replace(limits, duty_max=min(bench.limits.current, limits.duty_max))
    highest = bench.limits.current if units.y_unit == "A" else None
    if loop is _voltage_loop(bench, loop.probe):
        highest = bench.limits.output_voltage
    return replace(limits, output_voltage=min(highest or math.inf, limits.output_voltage))


def _voltage_loop(bench: Bench, probe: SerialProbe) -> ProbeLoop | None:
    """The one whose output the bench file describes. A board may have other outputs."""
    loops = {name: x for name, x in probe.loops.items() if x.description.measurement.unit == "V"}
    return loops.get(bench.converter.loop or "") or next(reversed(loops.values()), None)
