"""Brings the converter to its setpoint in open loop, gently, knowing nothing of its parts."""

import math

from drivers.errors import DeviceError
from drivers.mcu.explain import input_low_error
from firmware_iface.values import Status
from station.engine.converter.load_current import lossless_gain
from station.engine.converter.topologies import TRAITS
from station.engine.loops.kind import SMALL_SIGNAL
from station.tuning.rig.rigs import Rig
from station.tuning.scope.wiring import WiringWatch
from station.tuning.start.steps import ARRIVED, MOST_STEPS, OUTPUT_STEP, RUNAWAY, SLEW

_SHORTEST_WAIT_S = 0.004  # about the time of a request and its reply
_LONGEST_WAIT_S = 4.0  # an output that takes longer to settle has no load to speak of
_ROUGHLY_SETTLED, _SETTLED = OUTPUT_STEP / 8, ARRIVED / 3  # on the way, and near the setpoint

# Over this much duty, any working converter's output rises by at least this share.
_FOLLOW_DUTY, _FOLLOW_RISE = 0.1, 0.01

_EMPTY = 0.02  # of the setpoint: the least duty gives about as much
_DECAY_LOOK_S, _LONGEST_DECAY_S = 0.02, 10.0  # a cycle of the mains; and an operator's patience
_LEAST_DECAY, _HELD_S = 0.005, 1.0  # even a divider of 100 kohm takes 1% a second from 1,000 uF
# A step that drives only an amp or two into a battery, and the share of a lossless stage's answer
# to it below which something else holds the output.
_TRIAL_STEP, _LEAST_ANSWER = 0.004, 0.7


def ramp_to_setpoint(rig: Rig) -> Status:
    """Hold the duty that gives the setpoint. Starts from the running duty, or from off."""
    rig.progress("Ramping to the operating point")
    low, high = rig.bench.limits.duty
    before = rig.converter.status()
    if before.mode == "off" or before.waiting:
        duty = low = _start(rig)
        ceiling = (1 + RUNAWAY) * rig.setpoint
    else:
        duty = min(max(before.duty, low), high)
        ceiling = (1 + RUNAWAY) * max(before.output, rig.setpoint)
    probes = WiringWatch(rig)
    visited: list[tuple[float, float]] = []
    for _ in range(MOST_STEPS):
        rig.open_loop.hold_duty(duty, SLEW)
        status = _settle(rig, _ROUGHLY_SETTLED)
        if abs(status.output - rig.setpoint) < OUTPUT_STEP * rig.setpoint:
            status = _settle(rig, _SETTLED)
        probes.check_while_rising(status)
        if status.output > ceiling:
            raise _too_high(rig, status)
        visited.append((duty, status.output))
        step = _next_step(visited, rig.setpoint)
        arrived = abs(status.output - rig.setpoint) <= ARRIVED * rig.setpoint
        if arrived or abs(step) < 0.6 / rig.converter.board.pwm_steps:
            return status
        _require_following(visited, rig.setpoint)
        if duty == low and step < 0:
            raise _too_high(rig, status)
        if duty == high and step > 0:
            break
        duty = min(max(duty + step, low), high)
    raise DeviceError(
        f"The output is {status.output:.3g} V at duty {duty:.3f}, and does not reach "
        f"{rig.setpoint:g} V. Check the input voltage and the load, then [converter] "
        "output_voltage and [limits] duty.",
        "setpoint-unreachable",
    )


def _start(rig: Rig) -> float:
    """From off to the duty that holds the output as it is. Any lower one would sink current."""
    converter, low = rig.converter, rig.bench.limits.duty[0]
    rig.open_loop.switch_off()
    status = converter.status()
    if status.input_low:
        raise input_low_error()
    if status.output <= _EMPTY * rig.setpoint:
        return low
    is_fed = TRAITS[rig.bench.converter.topology].rests_at_its_input
    if not is_fed:
        _require_decay(rig, status)
    if not status.minds_charge or status.output > rig.setpoint:
        status = _await_rest(rig)
        # Older firmware would start at the least duty, whatever holds the output up.
        if status.output > (1 + RUNAWAY) * rig.setpoint:
            raise _too_high(rig, status) if is_fed else _held(status)
        if not (status.minds_charge or is_fed or status.output <= _EMPTY * rig.setpoint):
            raise _held(status)
    rig.open_loop.hold_duty(low, SLEW)
    status = _settle(rig, _ROUGHLY_SETTLED)
    if status.waiting:
        raise input_low_error() if status.input_low else _held(status)
    if status.duty < low + _TRIAL_STEP:
        return low
    _require_free_output(rig, _settle(rig, _SETTLED))
    return status.duty


def _require_decay(rig: Rig, first: Status) -> None:
    """With the switches open, a load discharges the output, and a battery does not."""
    look_s = max(_DECAY_LOOK_S, 400 * rig.sample_time)
    highest = first.output
    for _ in range(math.ceil(_HELD_S / look_s)):
        status = rig.converter.wait(look_s)
        highest = max(highest, status.output)
        if status.output < (1 - _LEAST_DECAY) * highest - rig.converter.board.volts_per_count:
            return
    raise _held(status)


def _await_rest(rig: Rig) -> Status:
    status = rig.converter.status()
    for _ in range(round(_LONGEST_DECAY_S / _DECAY_LOOK_S)):
        last, status = status, rig.converter.wait(max(_DECAY_LOOK_S, 400 * rig.sample_time))
        if last.output - status.output <= _SETTLED * last.output:
            break
        if status.output <= _EMPTY * rig.setpoint:
            break
    return status


def _require_free_output(rig: Rig, start: Status) -> None:
    """The test signal would drive a battery hard both ways, so one is refused here."""
    topology, duty = rig.bench.converter.topology, start.duty
    if TRAITS[topology].rests_at_its_input and duty < _FOLLOW_DUTY:
        return  # at rest, where a diode stage at light load answers weakly too
    step = max(_TRIAL_STEP, 2 / rig.converter.board.pwm_steps)
    rig.open_loop.hold_duty(min(duty + step, rig.bench.limits.duty[1]), SLEW)
    stepped = _settle(rig, _SETTLED)
    lossless = lossless_gain(topology, duty, start.output)
    if stepped.output - start.output < _LEAST_ANSWER * lossless * (stepped.duty - duty):
        raise _held(start)


def _held(status: Status) -> DeviceError:
    return DeviceError(
        f"The output stays at {status.output:.3g} V whatever the converter does, so something else "
        "holds it there, or nothing discharges it. Disconnect any battery or second supply, and "
        'tune into a load. If a diode feeds it from the input, give topology = "boost".',
        "output-held",
    )


def _settle(rig: Rig, tolerance: float) -> Status:
    """Wait, twice as long each time, until the output has stopped moving."""
    wait = max(_SHORTEST_WAIT_S, 400 * rig.sample_time)
    allowed = max(tolerance * rig.setpoint, rig.converter.board.volts_per_count)
    last = rig.converter.wait(wait)
    while last.slewing:
        last = rig.converter.wait(wait)
    while wait < _LONGEST_WAIT_S:
        wait *= 2
        status = rig.converter.wait(wait)
        if abs(status.output - last.output) <= allowed:
            return status
        if status.output > max(last.output, (1 + RUNAWAY) * rig.setpoint):
            raise _too_high(rig, status)
        last = status
    raise DeviceError(
        f"The output does not settle at duty {last.duty:.3f} (last {last.output:.3g} V). "
        "Check that the load is connected and that the supply is not at its current limit.",
        "not-settling",
    )


def _next_step(visited: list[tuple[float, float]], setpoint: float) -> float:
    """A secant step towards the setpoint, small in both duty and output."""
    duty, output = visited[-1]
    # Points that lie too close together give a slope that is mostly noise.
    apart = [(d, v) for d, v in visited if abs(v - output) > 2 * ARRIVED * setpoint and d != duty]
    slope = (output - apart[-1][1]) / (duty - apart[-1][0]) if apart else 0.0
    if slope <= 0:
        slope = 8 * setpoint if len(visited) < 3 else setpoint
    largest = OUTPUT_STEP * setpoint
    step = min(max(setpoint - output, -largest), largest) / slope
    return min(max(step, -SMALL_SIGNAL), SMALL_SIGNAL)


def _require_following(visited: list[tuple[float, float]], setpoint: float) -> None:
    duty, output = visited[-1]
    earlier = [(d, v) for d, v in visited if d <= duty - _FOLLOW_DUTY]
    if earlier and output - earlier[-1][1] < _FOLLOW_RISE * setpoint:
        raise DeviceError(
            f"The output does not follow the duty: {earlier[-1][1]:.3g} V at {earlier[-1][0]:.2f}, "
            f"{output:.3g} V at {duty:.2f}. Check the input supply, the gate drive and its "
            "polarity, the feedback divider, and the output for a short, a battery or too "
            "heavy a load.",
            "no-response",
        )


def _too_high(rig: Rig, status: Status) -> DeviceError:
    return DeviceError(
        f"The output rose to {status.output:.3g} V at duty {status.duty:.3f}, above the setpoint "
        f"of {rig.setpoint:g} V. Connect a load (a converter without one runs away), or check "
        "[converter] output_voltage against the input voltage and the lowest of [limits] duty.",
        "runaway",
    )
