"""Keeps a new current loop from upsetting the voltage loop that runs around it."""

import math

from drivers.errors import DeviceError
from station.engine.converter.nested import OuterLoop
from station.engine.identification.plant import Plant
from station.engine.structures.controller import Compensator
from station.tuning.measure.pilot import outer_loop
from station.tuning.rig.rigs import Rig

_INTERIM_MS = 2.5
"""Of the earlier voltage loop around a new current loop. It is guarded, and tuned next."""


def require_safe_outer_loop(rig: Rig, plant: Plant, controller: Compensator) -> OuterLoop | None:
    """Raises DeviceError if this compensator would upset a loop around it, which it gives."""
    if not rig.outer:
        return None
    before, outer = rig.running(), outer_loop(rig)
    assert before is not None
    now, then = (outer.ms_around(plant, before, c) for c in (before, controller))
    if then > max(_INTERIM_MS, 1.1 * now):
        fault = f"have an Ms of {then:.1f}" if then < math.inf else "be unstable"
        name = rig.outer.description.name
        raise DeviceError(
            f"Around the new current loop, the voltage loop as it is now would {fault}. Slow "
            f"that down first, with `station tune BENCH --loop {name} --ms 1.2`.",
            "outer-loop-unsafe",
        )
    return outer
