"""The most that a test signal may do at an operating point, in case a battery holds the output."""

import math
from collections.abc import Callable
from dataclasses import replace

from firmware_iface.values import Status
from station.engine.converter.load_current import harmless_swing
from station.engine.converter.topologies import TRAITS
from station.tuning.excitation import Room
from station.tuning.measure.deciding import STEP
from station.tuning.measure.pilot import plant_at
from station.tuning.measure.stiffness import after_a_look
from station.tuning.rig.rigs import Rig

_WORTH_A_RUN = 1.2
"""A signal that grows by less shows the gain hardly better."""


def under_its_ceiling(rig: Rig, status: Status, input_voltage: Callable[[], float | None]) -> Rig:
    """The rig, with no more room for a signal than its load's current allows.

    A current command or a current loop bounds the current by itself. Raises DeviceError where the
    load is too stiff for any test.
    """
    topology, minds_the_load = rig.bench.converter.topology, rig.bench.experiment.stiff_load
    if not rig.loop.may_overdrive_a_load(topology):
        return rig
    if swing := rig.loop.harmless_swing(status.duty):
        return _held_to(rig, swing) if minds_the_load else rig
    if (drop := TRAITS[topology].least_drop) and minds_the_load and not rig.current_sensors():
        return _as_its_gain_allows(rig, status, drop)
    return after_a_look(rig, status, input_voltage)


def _as_its_gain_allows(rig: Rig, status: Status, drop: float) -> Rig:
    """Such a stage lags as a battery would make it, so only its gain at DC tells the two apart.

    Each signal shows that gain better than the last, and so allows a larger one.
    """
    usual = rig.room(status)
    swing = harmless_swing(drop, status.duty, status.output)
    while swing < usual.duty:
        plant = plant_at(_held_to(rig, swing), status, swing)
        least_gain = 0.0 if plant.needs_feedback else plant.dc_gain - plant.radius[0]
        allowed = min(harmless_swing(drop, status.duty, status.output, least_gain), STEP * swing)
        if allowed < min(_WORTH_A_RUN * swing, usual.duty):
            return _held_to(rig, allowed)
        swing = allowed
    return rig


def _held_to(rig: Rig, swing: float) -> Rig:
    return replace(rig, ceiling=Room(swing, math.inf))
