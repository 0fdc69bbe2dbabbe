"""Refuses a loop whose data shows another compensator than the one that was installed."""

import cmath
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from drivers.errors import DeviceError
from station import readable
from station.engine.arrays import Array
from station.engine.converter.nested import OuterLoop
from station.engine.identification.installed import departure
from station.engine.identification.plant import Plant
from station.engine.structures.controller import Compensator
from station.tuning.rig.rigs import Rig

InstallCheck = Callable[[Array, Array, Array], None]
"""Given one repeat of the test signal, the command and the measurement, while that signal runs."""

CURE = (
    "Check `install` against station_probe.h: every term is added, the error is the setpoint less "
    "the measurement, and both signals are in the units that station_record is given."
)
_STRUCTURE = "The loop's `structure` must be no more than its code runs."
_OF_THE_LIBRARY = "Rebuild the firmware with the C sources that `station init --firmware` writes."
_OUTER_DOUBT = 1.5  # times what an outer loop is predicted to add, which only a pilot has measured


def install_check(
    rig: Rig, plant: Plant, controller: Compensator, outer: OuterLoop | None = None
) -> InstallCheck:
    """For `controller`. With an `outer` loop, call this before that compensator is installed."""
    before = rig.running() if outer else None

    def check(d: Array, u: Array, y: Array) -> None:
        unknown: Array | float = 0.0
        if outer and before:
            omega = 2 * np.pi * np.fft.rfftfreq(len(d))[1:]
            unknown = _OUTER_DOUBT * outer.answer(omega, plant, before, controller)
        found = departure((d, u, y), plant, controller, unknown)
        # Rounding can swallow a compensator's answer, up to half a step of the command.
        if found and found.rms > rig.converter.command_step() / 2:
            hertz = readable.si(found.omega / (math.tau * rig.sample_time), "Hz", 2)
            cure = f"{_STRUCTURE} {CURE}" if rig.own else _OF_THE_LIBRARY
            raise DeviceError(
                f"The firmware does not run the compensator that it was given: near {hertz}, its "
                f"own has {abs(found.ratio):.2f} times the gain and differs by "
                f"{math.degrees(cmath.phase(found.ratio)):z.0f} degrees. {cure}",
                "wrong-install",
            )

    return check


@contextmanager
def suspecting_the_install(rig: Rig) -> Iterator[None]:
    """A trial that the probe's guard ends leaves no data, and may have run another compensator."""
    try:
        yield
    except DeviceError as error:
        if error.kind not in ("trial-failed", "saturated") or not rig.own:
            raise
        hint = "Or the firmware may not run the compensator that it was given."
        raise DeviceError(f"{error} {hint} {_STRUCTURE}", error.kind) from error
