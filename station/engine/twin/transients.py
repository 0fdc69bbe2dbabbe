"""Steps of the load and of the line, and the start-up, on the switched twin.

The compensator runs with the firmware's clamps, and with the steps of its ADC and its PWM.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from cext.circuit.rest import output_capacitors, state_at_rest
from cext.circuit.system import System
from cext.switched import Regulator, Stage
from station.engine.arrays import Array
from station.engine.data_sheet import OperatingPoint, Span, StatedCircuit
from station.engine.structures.controller import Compensator
from station.engine.twin.hypothesis import Sample
from station.engine.twin.replica import Replica

_FIRST_STEPS = 512
"""Control periods. A run goes on until it has been quiet for twice as long as it was not."""
_LINE_EDGE = 10
"""Switching periods. An input capacitor lets no line move faster."""
_DRIFT = 0.03
"""Of the peak, in a quarter of a run. An output that moves away so fast may yet pass that peak."""
_ADC_BITS = 16
_CLOSES_AT = 0.75
"""Of the setpoint: where the library's start closes a loop that commands a current."""


class Event(NamedTuple):
    kind: Literal["load", "line", "start"]
    before: OperatingPoint
    after: OperatingPoint

    def __str__(self) -> str:
        before, after = self.before, self.after
        if self.kind == "load":
            amps = f"from {before.amps:.3g} to {after.amps:.3g} A"
            return f"a load step {amps} at {after.volts:.3g} V in"
        if self.kind == "line":
            return (
                f"a line step from {before.volts:.3g} to {after.volts:.3g} V at {after.amps:.3g} A"
            )
        return f"the start-up with {after}"


class Firmware(NamedTuple):
    """All of a run but its circuit and its compensator."""

    stated: StatedCircuit
    clamps: Span
    soft_start: float
    """Control periods."""
    band: float
    """Volts, within which the output is quiet."""
    longest: int
    """Control periods, after which a run ends even if the output is not quiet."""
    is_direct: bool = False
    """It runs a direct form that remembers its clamped output, and ramps its reference to start.

    The library holds its integral against a clamp, and ramps its command.
    """


def respond(sample: Sample, event: Event, controller: Compensator, firmware: Firmware) -> Array:
    """The output's mean in each control period, less its steady level before the event.

    For a start-up, that is the level after it. Empty if the circuit has no such level.
    """
    stated, replica = firmware.stated, sample.replica
    steady = replica.steady(event.before, stated.setpoint)
    if steady is None:
        return np.zeros(0)
    stage, system, unit = _stage(replica, event.after.amps, stated)
    low, high = (each / unit for each in firmware.clamps)
    if event.kind == "start":
        state, share = _at_rest(replica, event.after, stated), high if _inverts(replica) else low
    else:
        state = dict(zip(steady.names, steady.state.tolist(), strict=True))
        share = replica.modulator.to_loop(steady.command) / unit
    state |= {"supply": event.before.volts, "one": 1.0}
    stage.state = [state.get(name, 0.0) for name in system.names]
    stage.supply = event.after.volts
    stage.supply_slew = abs(event.after.volts - event.before.volts) / _LINE_EDGE

    form = _form(controller, sample.sensing.gain / unit, firmware.is_direct)
    regulator = Regulator(stage, *form, _taps(sample.sensing.delay), share)
    regulator.lowest, regulator.highest = max(low, 1e-3 * _inverts(replica)), high
    regulator.inverts, regulator.keeps_clamped = _inverts(replica), firmware.is_direct
    regulator.sense_pole = sample.sensing.pole
    regulator.reference = regulator.aim = stated.setpoint
    if event.kind == "start":
        regulator.reference = min(state["filtered"], stated.setpoint)
        regulator.reference_slew = stated.setpoint / firmware.soft_start
        if not (firmware.is_direct or stated.loop.needs_the_probe):
            regulator.ramp_slew = 1 / firmware.soft_start
            regulator.ramp_ends = stated.setpoint * (1 if stated.loop.holds_still else _CLOSES_AT)
    level = steady.state[steady.names.index("area")]
    change, least = regulator.run(_FIRST_STEPS)[1:] - level, 0
    while event.kind == "start" and change[-1] < -firmware.band and least < firmware.soft_start:
        change = np.append(change, regulator.run(math.ceil(firmware.soft_start / 16)) - level)
        least = len(change) - _FIRST_STEPS // 2
    while len(change) < least + firmware.longest and not _is_over(change[least:], firmware.band):
        change = np.append(change, regulator.run(len(change) - least) - level)
    return np.asarray(change)


def _inverts(replica: Replica) -> bool:
    return replica.modulator.loop.sign < 0


def _is_over(change: Array, band: float) -> bool:
    size = np.abs(change)
    lively = np.flatnonzero(size >= min(band, max(size.max() / 2, band / 4)))
    *_, earlier, last = (abs(part.mean()) for part in np.array_split(change, 4))
    is_drifting = last - earlier > _DRIFT * size.max()
    return bool(3 * lively.max(initial=0) < len(change) and not is_drifting)


@lru_cache(maxsize=64)
def _stage(replica: Replica, amps: float, stated: StatedCircuit) -> tuple[Stage, System, float]:
    """At this load; and the loop's command at the PWM's full scale."""
    modulator, digital = replica.modulator, stated.digital
    ohms = stated.setpoint / amps if amps else math.inf
    system = replace(replica.circuit, load=ohms).system(modulator.modulation)
    unit = modulator.scale
    if modulator.modulation.comparator:
        unit = (
            1
            if modulator.loop.u.is_share
            else digital.limits.full_scale or _amps_of(replica, stated)
        )
    stage = Stage(
        divider=modulator.pulses,
        seed=0,
        pwm_steps=digital.pwm_steps,
        adc_bits=_ADC_BITS,
        halves_steps=system.channels.halves_steps,
        sets_period=modulator.modulation.sets_period,
        full_scale=unit / modulator.scale,
    )
    if modulator.modulation.comparator:
        stage.fit_comparator(*modulator.modulation.comparator)
    # With no noise, each run is the same, and the ADC's steps are at their worst.
    finest = 2 * stated.setpoint / (1 << _ADC_BITS)
    stage.codes_per_volt = 1 / max(digital.volts_per_count, finest)
    stage.is_triggered_by_pwm = modulator.is_in_step
    system.wire(stage, [0.0] * len(system.names))
    return stage, system, unit


def _amps_of(replica: Replica, stated: StatedCircuit) -> float:
    """A comparator's full scale that limits nothing: many times its measured current."""
    return 10 * replica.circuit.switch_current(stated.setpoint).mean


@lru_cache(maxsize=32)
def _resting(
    replica: Replica, point: OperatingPoint, setpoint: float
) -> tuple[dict[str, float], System]:
    circuit = replace(replica.circuit, input_voltage=point.volts, load=setpoint / point.amps)
    system = circuit.system(replica.modulator.modulation)
    return state_at_rest(system), system


def _at_rest(replica: Replica, point: OperatingPoint, stated: StatedCircuit) -> dict[str, float]:
    state, system = _resting(replica, point, stated.setpoint)
    if (volts := replica.circuit.initial_output_voltage) is None:
        return dict(state)
    signs = dict(output_capacitors(system.schematic, "rl"), filtered=1)
    idle = {name: 0.0 for name in state if name[0] == "l"}
    return state | idle | {name: sign * volts for name, sign in signs.items()}


def _form(controller: Compensator, scale: float, is_direct: bool) -> tuple[Array, Array, float]:
    """b, a and the integral gain, as a Regulator takes them."""
    b, a, ki = scale * controller.num, controller.den, scale * controller.integral_gain
    if is_direct or not ki:
        return b, a, 0.0
    rest = np.cumsum(a)  # a running sum divides by 1 − q
    return np.cumsum(b - ki * rest)[:-1], rest[:-1], ki


def _taps(delay: float) -> Array:
    """Less delay than the usual period is taken as that period."""
    whole, part = divmod(max(delay, 0), 1)
    return np.append(np.zeros(int(whole)), [1 - part, part])
