"""Samples of the running sequence, as a record for the engine."""

import numpy as np

from firmware_iface.values import Injection
from station.engine.arrays import Array
from station.engine.record import Record
from station.firmware_gains import as_controller
from station.tuning.excitation import values
from station.tuning.rig import Rig


def as_record(rig: Rig, injection: Injection, u: Array, y: Array) -> Record:
    """Whole repeats of `injection`, in the loop that is running now."""
    status, loop = rig.converter.status(), rig.loop
    if status.mode != "closed-loop":
        return Record(u, y, rig.sample_time, u_unit=loop.u_unit, y_unit=loop.y_unit)
    # A stage in voltage mode has settled in open loop, so it needs no stabiliser to be judged by.
    held = as_controller(status.active.gains) if status.active and loop.commands_current else None
    return Record(
        u,
        y,
        rig.sample_time,
        np.resize(values(injection), len(u)),
        u_unit=loop.u_unit,
        y_unit=loop.y_unit,
        running=(held.num, held.den) if held else None,
    )
