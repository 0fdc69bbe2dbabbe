"""Samples of the running sequence, as a record for the engine."""

from functools import partial

import numpy as np

from drivers.mcu import ProbeLoop
from firmware_iface.values import Injection, Polynomials
from station.engine.analysis.command import require_before_the_peak
from station.engine.arrays import Array
from station.engine.data.record import Record
from station.engine.errors import DesignError
from station.engine.identification import identify
from station.engine.identification.plant import Plant
from station.engine.identification.running import running_compensator
from station.engine.lti.transfer import TransferFunction
from station.tuning.excitation import values
from station.tuning.measure.subharmonics import undamped
from station.tuning.rig.rigs import Rig

_LEAK = 0.01  # a pole this near to 1 is an integrator, as far as a short record can tell
_RISE = 2
"""Of the gain, from DC to the slowest pole. No stage that regulates has a zero so much slower."""
_LESS_NOISE = "Lower the sensor's noise, or tune at a heavier load, which allows a larger signal."
AFTER_ROUNDING = (
    "If the firmware rounds its command to the PWM's steps, give `station_record` the rounded "
    "command, or carry the remainder over to the next period."
)
_ON_A_BENCH = {
    "no-response": "The MCU's reading of the {loop.measurement} does not answer the test signal "
    "above its noise. Check the feedback and its ADC channel. " + _LESS_NOISE,
    "no-excitation": "The test signal is lost in the {loop.command}'s own noise. " + _LESS_NOISE,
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
    if rig.own and not rig.outer and rig.own.status().own:
        _learn_its_compensator(rig.own, record(sequence))
    # A stage that has settled in open loop needs no stabiliser to be judged by.
    held = rig.running() if rig.keeps_loop_closed else None
    return record(sequence, running=(held.num, held.den) if held else None)


def as_polynomials(found: TransferFunction) -> Polynomials:
    return Polynomials(tuple(found.b.tolist()), tuple(found.a.tolist()))


def _learn_its_compensator(own: ProbeLoop, record: Record) -> None:
    found = running_compensator(record)
    if found and _is_plausible(found):
        own.measured = as_polynomials(found)
    elif own.measured is None:
        raise DesignError(
            f"The command of the loop {own.description.name!r} is not a linear compensator's "
            "answer to its measurement, plus the test signal. Record the very measurement that the "
            "compensator read, and keep the test signal out of the compensator's history.",
            "unknown-compensator",
        )


def _is_plausible(found: TransferFunction) -> bool:
    """A signal in the compensator's history can pass for one of high order with no integrator."""
    return len(found.a) <= 2 or bool(np.abs(found.poles - 1).min() < _LEAK)


def identified(rig: Rig, record: Record) -> Plant:
    """The record's plant. A refusal speaks of the bench, where no column can be the wrong one."""
    try:
        plant = identify(record)
        if rig.own and rig.loop.measures_output and _lacks_gain_at_dc(plant):
            raise DesignError("", "not-stabilised")
    except DesignError as error:
        if rig.loop.has_comparator and error.kind == "not-stabilised":
            raise undamped("does not answer as a steady stage does") from error
        if error.kind not in _ON_A_BENCH:
            raise
        cause = _ON_A_BENCH[error.kind].format(loop=rig.loop)
        raise DesignError(f"{cause} {AFTER_ROUNDING}" if rig.own else cause, error.kind) from error
    if rig.loop.needs_the_probe:
        require_before_the_peak([plant], rig.bench.converter.topology)
        _require_the_running_sign(rig, plant)
    return plant


def _lacks_gain_at_dc(plant: Plant) -> bool:
    """So it seems where a PWM rounds away the running loop's slow answer to a small signal."""
    zeros, poles = (np.abs(1 - roots) for roots in (plant.model.zeros, plant.model.poles))
    return bool(_RISE * zeros.min(initial=np.inf) < poles.min(initial=0.5))


def _require_the_running_sign(rig: Rig, plant: Plant) -> None:
    """An integrator holds only a plant of its own sign, so either may be about to turn."""
    if (running := rig.running()) and running.integral_gain * plant.sign < 0:
        raise DesignError(
            f"The measured gain is {'negative' if plant.sign < 0 else 'positive'}, and that of the "
            "running compensator is not, so it cannot hold this point for long. The stage may be "
            f"at the peak of its gain: lighten the load, or check the {plant.loop.command} that "
            "the firmware records.",
            "opposite-gains",
        )
