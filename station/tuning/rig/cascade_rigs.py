"""The two loops of average current mode, each as a rig that minds the other."""

from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np

from drivers.errors import DeviceError
from drivers.mcu import ProbeLoop
from firmware_iface.values import Polynomials, Status
from station.engine.converter.nested import OuterLoop, inner_compensator
from station.engine.data.record import Record
from station.engine.errors import DesignError
from station.engine.identification.plant import Plant
from station.engine.structures.controller import Compensator
from station.firmware_gains import as_controller, as_gains
from station.tuning.measure.excitation import Room
from station.tuning.measure.pilot import run_pilot
from station.tuning.rig.probe_rig import ProbeRig

_CURRENT_SWING = 0.15
"""Of the mean current: less than the usual ripple, so that conduction stays continuous."""
_DUTY_MARGIN = 8
"""A sequence moves the duty by about 4 times its amplitude times the loop's gain; half is spare."""
_INTERIM_MS = 2.5
"""Of the earlier voltage loop around a new current loop. It is guarded, and tuned next."""


@dataclass(frozen=True)
class InnerRig(ProbeRig):
    """The current loop. Its voltage loop goes on running, since a load may need that."""

    is_in_a_cascade = True
    _current_swing = _CURRENT_SWING

    @property
    def regulator(self) -> ProbeLoop:
        return outer_of(self.converter)

    @property
    def trial_band(self) -> float:
        return 3 * _CURRENT_SWING * self.setpoint

    def learn_running(self, record: Record) -> Status:
        if self.converter.status().own and self.converter.measured is None:
            found = inner_compensator(record, self._outer_loop())
            self.converter.measured = Polynomials(tuple(found.b.tolist()), tuple(found.a.tolist()))
        return self.converter.status()

    def require_safe_trial(self, plant: Plant, controller: Compensator) -> OuterLoop:
        running = self.converter.status().active
        assert running is not None
        outer, before = self._outer_loop(), as_controller(running.gains)
        now, then = (outer.ms_around(plant, before, c) for c in (before, controller))
        if then > max(_INTERIM_MS, 1.1 * now):
            fault = f"have an Ms of {then:.1f}" if then < float("inf") else "be unstable"
            name = outer_of(self.converter).description.name
            raise DeviceError(
                f"Around the new current loop, the voltage loop as it is now would {fault}. Slow "
                f"that down first, with `station tune BENCH --loop {name} --ms 1.2`.",
                "outer-loop-unsafe",
            )
        return outer

    def _outer_loop(self) -> OuterLoop:
        self.converter.inject(None)
        rig = OuterRig(**parts_of(self, outer_of(self.converter)))
        try:
            plant = run_pilot(rig, rig.converter.status()).plant
        except DesignError as error:
            raise DeviceError(
                f"The voltage loop around this one could not be measured. {error}", error.kind
            ) from error
        running = rig.converter.status().active
        assert running is not None
        return OuterLoop(plant, as_controller(running.gains))


@dataclass(frozen=True)
class OuterRig(ProbeRig):
    """The voltage loop. With `inner`, it is measured and tried around that current loop."""

    inner: Compensator | None = None
    is_in_a_cascade = True

    def room(self, status: Status) -> Room:
        """More than a comparator allows, as far as the current loop's duty has room to follow."""
        usual, loop = super().room(status), inner_of(self.converter)
        inner = loop.status()
        if inner.active is None:
            return usual
        gain = abs(as_controller(inner.active.gains).response(np.pi))
        followed = InnerRig(**parts_of(self, loop)).duty_headroom(inner) / (_DUTY_MARGIN * gain)
        swing = min(_CURRENT_SWING * status.duty, self.duty_headroom(status) / 2, float(followed))
        return Room(max(swing, usual.duty), usual.output)

    def hold(self) -> Status:
        """A change of point ends the loan, so the current loop may have to go on trial again."""
        self.converter.withdraw()
        loop = inner_of(self.converter)
        if self.inner and not loop.status().trial:
            loop.try_gains(as_gains(self.inner), 0, 0)
        return super().hold()


def in_its_cascade(rig: ProbeRig) -> ProbeRig:
    """The same rig, as the inner or the outer loop if its board has such a pair."""
    pair = _pair(rig.converter)
    if pair is None:
        return rig
    return (InnerRig if rig.converter is pair[0] else OuterRig)(**parts_of(rig, rig.converter))


def parts_of(rig: ProbeRig, converter: ProbeLoop) -> dict[str, Any]:
    """The arguments that make a rig of the same bench for this loop."""
    parts = {field.name: getattr(rig, field.name) for field in fields(ProbeRig)}
    is_voltage = converter.description.measurement.unit == "V"
    return parts | {"converter": converter, "scope": rig.scope if is_voltage else None}


def inner_of(loop: ProbeLoop) -> ProbeLoop:
    return (_pair(loop) or (loop, loop))[0]


def outer_of(loop: ProbeLoop) -> ProbeLoop:
    return (_pair(loop) or (loop, loop))[1]


def _pair(loop: ProbeLoop) -> tuple[ProbeLoop, ProbeLoop] | None:
    """The probe lists an inner loop just before its outer: one measures amps, one commands them."""
    loops = list(loop.probe.loops.values())
    for inner, outer in pairwise(loops):
        is_pair = inner.description.measurement.unit == outer.description.command.unit == "A"
        if is_pair and loop in (inner, outer):
            return inner, outer
    return None
