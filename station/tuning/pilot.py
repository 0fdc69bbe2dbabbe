"""A short, small experiment on the MCU's own samples, from which the real one is sized."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from firmware_iface.values import Injection, Status
from station.engine.errors import DesignError
from station.engine.identification import identify
from station.engine.plant import Plant
from station.engine.record import Record
from station.tuning.excitation import values
from station.tuning.rig import Rig
from station.tuning.sampling import affordable, record_repeat

_BITS = 10
_BITS_FOR_SLOW_PLANTS = 14
_FIRST_AMPLITUDE = 0.002
_GROWTH = 3
_REPEATS = 4


@dataclass(frozen=True)
class Pilot:
    plant: Plant
    noise: float
    """Of one MCU sample, in volts rms."""


def run_pilot(rig: Rig, status: Status) -> Pilot:
    """Excite the duty, in whichever loop is running, until the output just shows it well."""
    report = rig.reporting("Pilot run")
    converter, room = rig.converter, rig.room(status)
    window = converter.board.buffer_samples
    amplitude = min(_FIRST_AMPLITUDE, room.duty)
    while True:
        injection = converter.inject(Injection("duty", amplitude, _BITS))
        first = converter.record(0, window, 1, signals="y").y
        swing = float(np.abs(first - status.output).max())
        amplitude = _GROWTH * injection.amplitude
        if _GROWTH * swing > room.output or amplitude > room.duty:
            break
    again = converter.record(0, window, 1, signals="y").y
    rounding = converter.board.volts_per_count / np.sqrt(12)
    noise = max(float(np.std(again - first)) / np.sqrt(2), rounding)
    try:
        plant = _identified(rig, status, injection, report)
    except DesignError:
        # At light load the output can take longer to answer than the sequence lasts.
        longer = converter.inject(replace(injection, bits=_BITS_FOR_SLOW_PLANTS))
        plant = _identified(rig, status, longer, rig.reporting("Pilot run, longer"))
    return Pilot(plant, noise)


def _identified(
    rig: Rig, status: Status, injection: Injection, report: Callable[[float], None]
) -> Plant:
    samples = record_repeat(rig, injection, affordable(rig, _REPEATS, injection.bits), report)
    rig.converter.inject(None)
    excitation = values(injection) if status.mode == "closed-loop" else None
    return identify(Record(samples.u, samples.y, rig.sample_time, excitation))
