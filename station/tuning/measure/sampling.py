"""Reads the MCU's own samples of the running sequence, sparing the serial link and the clock."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from drivers.converter import Samples
from drivers.errors import DeviceError
from firmware_iface.values import Injection
from station.tuning.excitation import values
from station.tuning.rig.rigs import Rig

_PATIENCE_S = 4.0  # for one record, of which a run takes three or more
_CHECKED_DUTIES = 64  # no other place in the sequence begins with as many of its values
_BYTES_A_WINDOW, _BYTES_A_SAMPLE = 200, 1.6  # on the wire, as counted in paced runs


def affordable(rig: Rig, repeats: int, bits: int, samples: int | None = None) -> int:
    """As many of these repeats as a few seconds allow.

    The MCU records one window at a time. For each repeat it either waits for the window to come
    round again, or has it read out and moves on, whichever is quicker.
    """
    length, size = 2**bits - 1, rig.converter.board.buffer_samples
    baudrate = rig.bench.mcu.baudrate if rig.bench.mcu else math.inf
    in_passes = size * rig.sample_time + 10 * (_BYTES_A_WINDOW + _BYTES_A_SAMPLE * size) / baudrate
    windows = math.ceil(min(samples or length, length) / size)
    one_repeat = windows * min(length * rig.sample_time, in_passes)
    return min(repeats, max(1, int(_PATIENCE_S / one_repeat)))


def record_unclipped(
    rig: Rig,
    count: int,
    repeats: int,
    signals: Literal["uy", "u", "y"],
    report: Callable[[float], None] | None = None,
) -> Samples:
    samples = rig.converter.record(0, count, repeats, report, signals=signals)
    if samples.saturated:
        raise DeviceError(
            f"The {rig.loop.command} reached its limits during the measurement, which is then not "
            "linear. Check that supply and load are steady, lower [experiment] amplitude, or set a "
            "lower --effort if the gains amplify too much noise.",
            "saturated",
        )
    return samples


def record_repeat(
    rig: Rig,
    injection: Injection,
    repeats: int,
    report: Callable[[float], None],
    outputs: int | None = None,
) -> Samples:
    """The duty over one whole repeat, and the output over its first `outputs` samples, or all."""
    sequence = values(injection)
    count = min(outputs or len(sequence), len(sequence))
    if rig.converter.status().mode == "closed-loop":
        if count == len(sequence):
            return record_unclipped(rig, count, repeats, "uy", report)
        u = record_unclipped(rig, len(sequence), repeats, "u", report).u
    else:
        # In open loop the duty is the known sequence, and a few samples prove it.
        checked = sequence[:_CHECKED_DUTIES]
        held = record_unclipped(rig, len(checked), 1, "u").u - checked
        if np.ptp(held) * rig.converter.board.pwm_steps > 0.5:
            raise DeviceError(
                "The firmware's duty is not the injected sequence. Check that the port calls "
                "station_step once in every control period, and from nowhere else.",
                "no-sequence",
            )
        u = held.mean() + sequence
    return Samples(u, record_unclipped(rig, count, repeats, "y", report).y)
