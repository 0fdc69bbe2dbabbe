"""Measures the sensitivity of the loop that is running.

A sequence d added to the controller's output makes the duty S·d, so S comes from the MCU's duty
alone. A plant model helps to size the experiment, and has no part in the result.
"""

import math
from dataclasses import dataclass

import numpy as np

from firmware_iface.values import Injection, Status
from station.engine.arrays import Array
from station.engine.assessment import evaluate
from station.engine.controller import Controller
from station.engine.plant import Plant
from station.engine.record import Record
from station.engine.sensitivity import measure_sensitivity
from station.result import PointVerification, Verification
from station.tuning.excitation import Room, bits_for, harmonics, largest_amplitude, values
from station.tuning.keeping import Keep
from station.tuning.rig import Rig
from station.tuning.sampling import affordable, record_unclipped

TOLERANCE = 0.05
"""How far a measured Ms may exceed the limit, and how well it must itself be known."""

_DEVIATIONS = 3
_FIRST_REPEATS = 32
_ROUNDS = 3
_GENTLER = 0.35
_LONGEST_FIRST_BITS = 13


@dataclass(frozen=True)
class Measurement:
    point: PointVerification
    is_as_predicted: bool
    injection: Injection
    repeats: int
    u: Array
    """The duty over one repeat of the sequence."""


def measure_loop(
    rig: Rig,
    status: Status,
    plant: Plant,
    controller: Controller,
    sensor_noise: float,
    name: str,
    keep: Keep,
    share: float = 1.0,
) -> Measurement:
    """`share` is of the usual amplitude, for a converter that is known to distort."""
    predicted = evaluate(plant, controller)
    duty_noise = math.hypot(sensor_noise * predicted.duty_noise, 1 / rig.converter.board.pwm_steps)
    first_bits = min(bits_for(1.5 * predicted.memory), _LONGEST_FIRST_BITS)
    for attempt in range(_ROUNDS):
        # A longer sequence finds a peak between its lines, and more repeats lower the noise.
        bits = first_bits + attempt
        repeats = affordable(rig, _FIRST_REPEATS, first_bits) * 2**attempt
        report = rig.reporting("Measuring the loop" + " for longer" * (attempt > 0))
        injection = rig.converter.inject(_injection(rig, status, plant, controller, bits, share))
        sequence = values(injection)
        u = record_unclipped(rig, len(sequence), repeats, "u", report).u
        keep(f"loop-{attempt + 1}", {"d": sequence, "u": u})
        measured = measure_sensitivity(sequence, u)
        if _DEVIATIONS * measured.deviation <= TOLERANCE * measured.ms:
            break
        # What noise cannot explain is distortion, which only a smaller signal lessens.
        if measured.residual > duty_noise * max(0.5, 2.5 / math.sqrt(repeats)):
            share *= _GENTLER
    rig.converter.inject(None)
    frequency = measured.omega / (2 * np.pi * rig.sample_time)
    point = PointVerification(
        name, measured.ms, measured.deviation, predicted.ms, frequency, measured.magnitude
    )
    within_the_bound = measured.ms - 2 * measured.deviation <= predicted.ms_bound
    is_as_predicted = within_the_bound and abs(measured.ms / predicted.ms - 1) <= TOLERANCE
    return Measurement(point, is_as_predicted, injection, repeats, u)


def record_loop(rig: Rig, measurement: Measurement, keep: Keep) -> Record:
    """Adds the output to the duty just measured, which makes a record to design from."""
    sequence = values(rig.converter.inject(measurement.injection))
    report = rig.reporting("Recording the loop for a second design")
    y = record_unclipped(rig, len(sequence), measurement.repeats, "y", report).y
    rig.converter.inject(None)
    keep("loop-output", {"d": sequence, "u": measurement.u, "y": y})
    return Record(measurement.u, y, rig.sample_time, sequence, name=measurement.point.name)


def judge(points: tuple[PointVerification, ...], limit: float) -> Verification:
    worst = max(points, key=lambda point: point.ms)
    passed = not any(_objection(point, limit) for point in points)
    return Verification(worst.ms, passed, worst.deviation, points)


def why_failed(verification: Verification, limit: float) -> str:
    return " ".join(filter(None, (_objection(point, limit) for point in verification.points)))


def _objection(point: PointVerification, limit: float) -> str | None:
    where = f" at {point.name}" if point.name else ""
    if not point.ms <= (1 + TOLERANCE) * limit:
        return (
            f"The measured Ms{where} is {point.ms:.2f}, more than {TOLERANCE:.0%} above the limit "
            f"of {limit:g}. Check that supply and load are steady, and tune again."
        )
    if not _DEVIATIONS * point.deviation <= TOLERANCE * point.ms:
        return (
            f"The measured Ms{where} is {point.ms:.2f} +/- {_DEVIATIONS * point.deviation:.2f}, "
            f"not known to {TOLERANCE:.0%}. Reduce the noise on the feedback, or set a lower "
            "--effort. If a sharp resonance makes the peak, set a lower --ms."
        )
    return None


def _injection(
    rig: Rig, status: Status, plant: Plant, controller: Controller, bits: int, share: float
) -> Injection:
    omega = harmonics(bits)
    response, room = plant.response(omega), rig.room(status)
    sensitivity = 1 / (1 + controller.response(omega) * response)
    # The loop's own reaction comes on top of the sequence.
    room = Room(min(2 * room.duty, rig.duty_headroom(status) / 2), room.output)
    amplitude = largest_amplitude(bits, sensitivity, response * sensitivity, room)
    return Injection("duty", share * amplitude, bits, band=rig.trial_band)
