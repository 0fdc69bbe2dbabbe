"""Samples of the running sequence, as a record for the engine."""

from functools import partial

import numpy as np

from firmware_iface.values import Injection
from station.engine.arrays import Array
from station.engine.data.record import Record
from station.engine.errors import DesignError
from station.engine.identification import identify
from station.engine.identification.plant import Plant
from station.firmware_gains import as_controller
from station.tuning.measure.excitation import values
from station.tuning.measure.subharmonics import undamped
from station.tuning.rig.rigs import Rig

_LESS_NOISE = "Lower the sensor's noise, or tune at a heavier load, which allows a larger signal."
_ON_A_BENCH = {
    "no-response": "The MCU's reading of the {loop.measurement} does not answer the test signal "
    "above its noise. Check the feedback and its ADC channel. " + _LESS_NOISE,
    "not-stabilised": "The response that was measured cannot be right, since the running loop "
    "would not hold it. Keep the load and the supply steady. " + _LESS_NOISE,
}


def as_record(rig: Rig, injection: Injection, u: Array, y: Array) -> Record:
    """Whole repeats of `injection`, in the loop that is running now."""
    loop = rig.loop
    record = partial(
        Record, u, y, rig.sample_time, u_unit=loop.u_unit, y_unit=loop.y_unit, aligned=True
    )
    if rig.converter.status().mode != "closed-loop":
        return record()
    sequence = np.resize(values(injection), len(u))
    # A stage in voltage mode has settled in open loop, so it needs no stabiliser to be judged by.
    active = rig.learn_running(record(sequence)).active if rig.keeps_loop_closed else None
    held = as_controller(active.gains) if active else None
    return record(sequence, running=(held.num, held.den) if held else None)


def identified(rig: Rig, record: Record) -> Plant:
    """The record's plant. A refusal speaks of the bench, where no column can be the wrong one."""
    try:
        return identify(record)
    except DesignError as error:
        if rig.has_comparator and error.kind == "not-stabilised":
            raise undamped("does not answer as a steady stage does") from error
        if error.kind not in _ON_A_BENCH:
            raise
        raise DesignError(_ON_A_BENCH[error.kind].format(loop=rig.loop), error.kind) from error
