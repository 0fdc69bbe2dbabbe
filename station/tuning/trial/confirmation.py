"""After a commit or a rollback: sees that the converter regulates on what it has stored."""

from collections.abc import Iterator
from contextlib import contextmanager

from drivers.converter import Converter
from drivers.errors import DeviceError
from drivers.mcu.explain import no_store_error, stopped_error
from firmware_iface.values import Board, Status
from station.firmware_gains import loop_in
from station.interrupts import uninterrupted
from station.tuning.rig.rigs import MEAN_STEPS, Rig

_GOOD_LOOKS = 3  # in a row: an output that swings through its setpoint passes one or two
_SETTLING_S = 5.0  # once the firmware has stopped slewing
_STARTING_S = 120.0  # a start into a charged output can take several soft starts


def confirm_regulating(converter: Converter, done: str, stated: float | None = None) -> Status:
    """Wait until the output holds the stored setpoint, through any soft start.

    Parameters
    ----------
    converter
        With no loan.
    done
        What has just succeeded, as the start of a sentence: "The gains were stored".
    stated
        The bench file's output voltage. The probe has no setpoint, only the first output that it
        showed, which may have been that of a soft start. So there this one counts too.

    Raises
    ------
    DeviceError
        The converter trips, stays off, does not reach its setpoint, or cannot be asked.
    """
    with _after(done):
        return _await_setpoint(converter, stated)


def roll_back(rig: Rig) -> Status:
    """Swap the stored sets. A converter that is tripped or disabled is meant to stay off."""
    converter, stated = rig.regulator, rig.bench.converter.output_voltage
    store = next(filter(None, (each.store for each in (converter, *rig.own_loops))), None)
    if not store:
        raise no_store_error()
    before, done = converter.status(), "The previous gains are back"
    with uninterrupted():
        store.rollback()
    if before.trip or before.disabled or (not converter.trips and before.mode == "off"):
        with _after(done):
            return converter.status()
    return confirm_regulating(converter, done, stated)


@contextmanager
def _after(done: str) -> Iterator[None]:
    """Whatever fails now, the flash has changed, and the error must say so."""
    try:
        yield
    except DeviceError as error:
        raise DeviceError(
            f"{done}, but the converter was not seen to regulate on them. {error}", error.kind
        ) from error


def _await_setpoint(converter: Converter, stated: float | None) -> Status:
    look_s = max(MEAN_STEPS / converter.board.control_rate, 0.005)
    good, settling_s = 0, 0.0
    for _ in range(round(_STARTING_S / look_s)):
        status = converter.wait(look_s)
        # A board with no trips of its own cannot tell a start from a stop, so there only time can.
        if converter.trips and (status.mode != "closed-loop" or status.input_low):
            raise stopped_error(status)
        also = stated if not converter.trips and loop_in(status).reads_volts else None
        is_good = any(_regulates(status, x, converter.board) for x in (_setpoint(status), also))
        good = good + 1 if is_good else 0
        if good == _GOOD_LOOKS:
            return status
        settling_s += 0 if status.slewing else look_s
        if settling_s > _SETTLING_S:
            break
    setpoint, unit = _setpoint(status) or 0, status.units[1]
    raise DeviceError(
        f"The output stays at {status.output:.4g} {unit}, not {setpoint:.4g} {unit}. Check the "
        "input supply and the load. `station rollback BENCH` swaps the stored gains back.",
        "not-regulating",
    )


def _setpoint(status: Status) -> float | None:
    return status.active.setpoint if status.active else status.first_output


def _regulates(status: Status, setpoint: float | None, board: Board) -> bool:
    if setpoint is None or status.mode != "closed-loop" or status.slewing or status.waiting:
        return False
    return abs(status.output - setpoint) <= loop_in(status).tolerance(
        setpoint, board.volts_per_count
    )
