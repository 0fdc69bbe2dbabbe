"""Brings a current-mode converter to its setpoint in closed loop, knowing nothing of its parts.

At a fixed current command the output of a constant-power load runs away, faster than a host can
look. So a slow PI holds it all the way, with a gain that is set by the load itself.
"""

from drivers.errors import DeviceError
from firmware_iface.values import Gains, Status
from station.engine.loops.kind import BAND
from station.tuning.rig.rigs import MEAN_STEPS, Rig
from station.tuning.scope.wiring import WiringWatch
from station.tuning.start.steps import ARRIVED, MOST_STEPS, OUTPUT_STEP, RUNAWAY, SLEW

_OVER_THE_LOAD = 2.0
"""kp over command/output. A constant power needs more than 1. With 2, the loop crosses over at
about 2/RC, which a stage bears whose RC is four control periods or more."""
_LEAST_GAIN = 0.5
"""Of the command's range, for an error of the whole setpoint. It holds a light load."""
_INTEGRAL_STEPS = 2000
"""kp/ki. It leaves the loop damped up to an RC of about as many periods, and stable at any."""
_FIRST_COMMAND = 0.005
"""Above the lowest, so that noise does not clamp the command, which would end the trial."""
_IDLE_COMMANDS = 0.025, 0.05
"""Of its range, while the output does not answer. A Boost that feeds a constant power through its
diode rings by some 5%, and the holding gains need this much room below for that."""
_LEAST_OUTPUT = 0.25
"""Of the setpoint. Below it the command is mostly ripple and ramp, and says little of the load."""


def start_in_closed_loop(rig: Rig) -> Status:
    """Leave the converter at its setpoint on the holding gains, from wherever it is."""
    rig.progress("Rising to the operating point in closed loop")
    status, probes = _under_way(rig), WiringWatch(rig)
    try:
        for _ in range(MOST_STEPS):
            probes.check_while_rising(status)
            aim = _next_aim(rig, status)
            gains, band = holding_gains(rig, status), BAND * rig.setpoint
            rig.require_trial().try_gains(gains, aim, band, rig.flags_current_mode)
            before, status = status, rig.wait_until_steady(_INTEGRAL_STEPS)
            _require_room(rig, status)
            errors = (abs(each.output / rig.setpoint - 1) for each in (before, status))
            if aim == rig.setpoint and max(errors) <= ARRIVED:
                return rig.wait_until_steady(2 * _INTEGRAL_STEPS)
    except DeviceError as error:
        if error.kind != "trial-failed":
            raise
        raise _failed(rig, status) from error
    raise DeviceError(
        f"The output does not settle at {rig.setpoint:g} V (last {status.output:.3g} V). Check "
        "that the load is steady and that the supply is not at its current limit.",
        "not-settling",
    )


def holding_gains(rig: Rig, status: Status) -> Gains:
    """A PI that is far below any limit of speed, and yet holds a constant-power load."""
    low, high = rig.bench.command_range
    conductance = status.duty / max(status.output, _LEAST_OUTPUT * rig.setpoint)
    kp = max(_OVER_THE_LOAD * conductance, _LEAST_GAIN * (high - low) / rig.setpoint)
    return Gains(kp, kp / _INTEGRAL_STEPS)


def _under_way(rig: Rig) -> Status:
    """Switching steadily: as it was, or else at a command that has hardly moved the output."""
    status = rig.converter.status()
    if status.mode != "off" and not status.waiting:
        return _steady(rig)
    resting, (low, high) = status.output, rig.bench.command_range
    for above in _FIRST_COMMAND, *(share * (high - low) for share in _IDLE_COMMANDS):
        rig.open_loop.hold_duty(low + above, SLEW)
        if (status := _steady(rig)).output > resting + OUTPUT_STEP * rig.setpoint / 2:
            break
    return status


def _steady(rig: Rig) -> Status:
    while (
        status := rig.converter.wait(MEAN_STEPS * rig.sample_time)
    ).slewing and not status.input_low:
        if status.output > (1 + RUNAWAY) * rig.setpoint and status.waiting:
            raise _too_high(rig, status)
    return status


def _next_aim(rig: Rig, status: Status) -> float:
    step = OUTPUT_STEP * rig.setpoint
    aim = min(max(rig.setpoint, status.output - step), status.output + step)
    # Over half of the band, so that the firmware checks that an empty output starts to follow.
    return max(aim, 2 / 3 * BAND * rig.setpoint)


def _require_room(rig: Rig, status: Status) -> None:
    low, high = rig.bench.command_range
    if status.duty > high - _FIRST_COMMAND:
        raise _failed(rig, status)
    if status.duty < low + _FIRST_COMMAND and status.output > (1 + RUNAWAY) * rig.setpoint:
        raise _too_high(rig, status)


def _failed(rig: Rig, status: Status) -> DeviceError:
    """By the last status before the firmware ended the trial."""
    low, high = rig.bench.command_range
    where = f"{status.output:.3g} V at a current command of {status.duty:.3f}"
    if status.duty > high - 0.15 * (high - low):
        return DeviceError(
            f"The output is {where}, and does not reach {rig.setpoint:g} V. Check the input "
            "voltage and the load, then [limits] command and the board's largest duty. A "
            "constant-power load takes most current at the voltage where it turns on.",
            "setpoint-unreachable",
        )
    if status.duty < low + 0.05 * (high - low) and status.output > (1 - BAND) * rig.setpoint:
        return _too_high(rig, status)
    return DeviceError(
        f"The output was {where}, and then the slow loop that starts the converter lost hold of "
        'it. Check that [converter] control = "peak-current" is true of this board, that the load '
        "is steady, and the slope compensation.",
        "start-failed",
    )


def _too_high(rig: Rig, status: Status) -> DeviceError:
    return DeviceError(
        f"Even the lowest current command is too much: the output was at {status.output:.3g} V, "
        f"for a setpoint of {rig.setpoint:g} V. Connect a heavier load, or check [converter] "
        "output_voltage against the input voltage and the lowest of [limits] command.",
        "runaway",
    )
