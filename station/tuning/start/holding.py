"""How a converter gets to its operating point, and stays there, before it has proven gains."""

from firmware_iface.values import Status
from station.tuning.rig.probe_rig import ProbeRig
from station.tuning.rig.rigs import Rig
from station.tuning.start.closed_start import start_in_closed_loop
from station.tuning.start.ramp import ramp_to_setpoint


def hold_at_setpoint(rig: Rig, keep_gains: bool = False) -> Status:
    """From any state. A duty is held still; a current command needs a slow loop around it.

    With `keep_gains`, a loop that holds the setpoint already goes on doing so.
    """
    if isinstance(rig, ProbeRig):
        return rig.hold()
    if keep_gains and rig.regulates_at_setpoint(rig.converter.status()):
        return rig.wait_until_steady()
    return (start_in_closed_loop if rig.loop.commands_current else ramp_to_setpoint)(rig)


def is_held(rig: Rig) -> bool:
    """Whether gains can go on trial from here. Within a run, only a change of point stops it."""
    if isinstance(rig, ProbeRig):
        return False  # holding it again costs nothing
    status = rig.converter.status()
    return status.trial if rig.loop.commands_current else status.mode == "open-loop"
