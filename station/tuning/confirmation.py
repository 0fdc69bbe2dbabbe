"""After a commit or a rollback: sees that the converter regulates on what it has stored."""

from drivers.converter import Converter
from drivers.errors import DeviceError
from drivers.mcu.explain import stopped_error
from firmware_iface.values import Status

_TOLERANCE = 0.02  # of the setpoint: twice what a limit cycle of a coarse PWM leaves in the mean
_LOOK_STEPS = 500  # four time constants of the board's means
_GOOD_LOOKS = 3
_SETTLING_S = 5.0  # once the firmware has stopped slewing
_STARTING_S = 120.0  # a start into a charged output can take several soft starts


def confirm_regulating(converter: Converter, done: str) -> Status:
    """Wait until the output holds the stored setpoint, through any soft start.

    Parameters
    ----------
    converter
        With no loan.
    done
        What has just succeeded, as the start of a sentence: "The gains were stored".

    Raises
    ------
    DeviceError
        The converter trips, stays off, or does not reach its setpoint.
    """
    look_s = max(_LOOK_STEPS / converter.board.control_rate, 0.005)
    good, settling_s = 0, 0.0
    for _ in range(round(_STARTING_S / look_s)):
        status = converter.wait(look_s)
        # The probe cannot tell a start from a stop, so there only time can.
        if status.loop is None and (status.mode != "closed-loop" or status.input_low):
            cause = stopped_error(status)
            raise DeviceError(f"{done}, but the output is not regulated. {cause}", cause.kind)
        good = good + 1 if _regulates(status, converter.board.volts_per_count) else 0
        if good == _GOOD_LOOKS:
            return status
        settling_s += 0 if status.slewing else look_s
        if settling_s > _SETTLING_S:
            break
    setpoint = _setpoint(status) or 0
    raise DeviceError(
        f"{done}, but the output stays at {status.output:.4g} V, not {setpoint:.4g} V. Check the "
        "input supply and the load. `station rollback BENCH` swaps the stored gains back.",
        "not-regulating",
    )


def roll_back(converter: Converter) -> Status:
    """Swap the stored sets. A converter that is tripped or disabled is meant to stay off."""
    before = converter.status()
    converter.rollback()
    if before.trip or before.disabled or (before.loop is not None and before.mode == "off"):
        return converter.status()
    return confirm_regulating(converter, "The previous gains are back")


def _setpoint(status: Status) -> float | None:
    return status.active.setpoint if status.active else status.first_output


def _regulates(status: Status, volts_per_count: float) -> bool:
    setpoint = _setpoint(status)
    if setpoint is None or status.mode != "closed-loop" or status.slewing or status.waiting:
        return False
    return abs(status.output - setpoint) <= _TOLERANCE * abs(setpoint) + volts_per_count
