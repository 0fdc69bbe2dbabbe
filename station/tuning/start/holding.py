"""Holds a converter at its operating point before it has proven gains, as its loop asks."""

from drivers.errors import DeviceError
from drivers.mcu import ProbeLoop
from firmware_iface.values import Status
from station.firmware_gains import as_gains
from station.tuning.rig.rigs import AGREEMENT, Rig
from station.tuning.start.closed_start import start_in_closed_loop
from station.tuning.start.ramp import ramp_to_setpoint

_STARTS = {"ramp": ramp_to_setpoint, "rise": start_in_closed_loop}


def hold_at_setpoint(rig: Rig, keep_gains: bool = False) -> Status:
    """From any state. With `keep_gains`, a loop that holds the setpoint goes on doing so."""
    if rig.own:
        return _on_its_own_coefficients(rig, rig.own)
    if keep_gains and rig.regulates_at_setpoint(rig.converter.status()):
        return rig.wait_until_steady()
    return _STARTS[rig.loop.start](rig)


def is_held(rig: Rig) -> bool:
    """Whether gains can go on trial from here. Within a run, only a change of point stops it."""
    if rig.own:
        return False  # holding it again costs nothing
    status = rig.converter.status()
    return status.mode == "open-loop" if rig.loop.holds_still else status.trial


def _on_its_own_coefficients(rig: Rig, own: ProbeLoop) -> Status:
    """Under a loan. A change of point ends that, so the inner loop may go on trial again."""
    own.withdraw()
    if rig.inner and rig.inner_gains and not rig.inner.status().trial:
        rig.turned_to(rig.inner).require_trial().try_gains(as_gains(rig.inner_gains), 0, 0)
    status = rig.wait_until_steady()
    if rig.loop.reads_volts and not abs(status.output / rig.setpoint - 1) <= AGREEMENT:
        raise DeviceError(
            f"The loop {status.loop!r} holds {status.output:.4g} V, and [converter] "
            f"output_voltage is {rig.setpoint:g} V. Correct that, or the loop's "
            "measurement.scale, or wait until the converter has started.",
            "not-regulating",
        )
    return status
