"""Measures the loop that is running, and judges it against the limits.

A sequence d added to the controller's output makes the duty S·d, so S, and with it the loop gain
1/S − 1, come from the MCU's duty alone. A plant model helps to size the experiment, and has no part
in the result.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from drivers.converter import Signals
from firmware_iface.values import Injection, Status
from station.engine.analysis.assessment import Assessment, evaluate, gain_margin
from station.engine.arrays import Array
from station.engine.converter.nested import entering_signal
from station.engine.data.record import Record
from station.engine.identification.plant import Plant
from station.engine.identification.sensitivity import MeasuredSensitivity, measure_sensitivity
from station.engine.lti.bode import phase_margin
from station.engine.specification import LoopLimits, Specification
from station.engine.structures.controller import Compensator
from station.results.result import TOLERANCE, PointVerification, Verification
from station.tuning.captures import SaveCapture
from station.tuning.excitation import bits_for, harmonics, largest_amplitude, values
from station.tuning.measure.records import as_record
from station.tuning.measure.sampling import affordable, record_unclipped
from station.tuning.rig.rigs import Rig
from station.tuning.trial.installation import InstallCheck

_DEVIATIONS = 3
_USUAL_REPEATS = 32
_QUICK_SAMPLES = 8192
"""Of a first look. It finds the Ms of the reference converters to 0.4%, in a second."""
_FINE = 0.01
"""Of Ms. A deviation above this would pass, but is worth a longer sequence, which also thins out
the distortion that made a 400 V link's Ms read 3% low."""
_ROUNDS = 3
_GENTLER = 0.35
_WORSE = 2.2
"""Noise alone, with that amplitude and twice the repeats, leaves 2.0 times as much unexplained."""


@dataclass(frozen=True)
class LoopMeasurement:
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
    controller: Compensator,
    limits: LoopLimits,
    sensor_noise: float,
    name: str,
    save: SaveCapture,
    share: float = 1.0,
    check: InstallCheck | None = None,
) -> LoopMeasurement:
    """Measure S for only as long as it takes to tell whether the loop meets `limits`.

    `share` is of the usual amplitude, for a converter that is known to distort. `check` is given
    the first samples.
    """
    predicted = evaluate(plant, controller)
    duty_noise = math.hypot(sensor_noise * predicted.duty_noise, 1 / rig.converter.board.pwm_steps)
    share = min(share, rig.loop.linear_share(duty_noise / rig.room(status).duty))
    first_bits = min(bits_for(1.5 * predicted.memory), rig.loop.most_first_bits)
    usual = affordable(rig, _USUAL_REPEATS, first_bits)
    quick = min(math.ceil(_QUICK_SAMPLES / 2**first_bits), usual)
    unexplained, is_gentler = list[float](), False
    for attempt in range(_ROUNDS):
        # A longer sequence finds a peak between its lines, and more repeats lower the noise.
        bits = first_bits + attempt
        totals = [usual * 2**attempt] if attempt else sorted({quick, usual, 2 * usual})
        injection = rig.converter.inject(_injection(rig, status, plant, controller, bits, share))
        sequence = values(injection)
        for repeats, u, y in _means(rig, len(sequence), totals, not attempt, bool(check)):
            if check:
                check(sequence, u, y)
                check = None
            # A voltage loop answers the sequence too, and so adds to what excites its current loop.
            is_inner = rig.loop.load_sets_dc_gain
            entering = entering_signal(u, y, controller) if is_inner else sequence
            save(f"loop-{attempt + 1}", {"d": entering, "u": u})
            measured = measure_sensitivity(
                entering, u, rig.loop.lowest_resonance, stable=not is_inner
            )
            point = _as_point(measured, name, predicted.ms, rig.sample_time)
            is_as_predicted = _is_as_predicted(point, predicted)
            # What noise cannot explain is distortion, which only a smaller signal lessens.
            distorts = measured.residual > duty_noise * max(0.5, 2.5 / math.sqrt(repeats))
            if repeats < usual:
                if is_as_predicted and _is_clearly_within(point, limits):
                    break
            elif distorts or not point.ms <= limits.ms < highest_likely_ms(point):
                break
        if point.is_known and (attempt or point.deviation <= _FINE * point.ms):
            break
        # A coarse PWM's steps look like distortion too, but a smaller signal makes them worse.
        # The probe does not know those steps, so there they always pass for distortion.
        unexplained.append(measured.residual / injection.amplitude)
        if is_gentler and unexplained[-1] > (1 if distorts else _WORSE) * unexplained[-2]:
            share /= _GENTLER
        elif is_gentler := distorts and not point.is_known:
            share *= _GENTLER
    rig.converter.inject(None)
    return LoopMeasurement(point, is_as_predicted, injection, repeats, u)


def _means(
    rig: Rig, length: int, totals: list[int], is_first: bool, with_first_y: bool
) -> Iterator[tuple[int, Array, Array]]:
    """The means of u and y over each total of repeats in turn. Each adds to those before it.

    y is NaN unless it is needed, as a current loop always needs it.
    """
    done, summed = 0, np.zeros((2, length))
    for total in totals:
        signals: Signals = (
            "uy" if rig.loop.load_sets_dc_gain or (with_first_y and not done) else "u"
        )
        report = rig.reporting("Measuring the loop" + " for longer" * (done > 0 or not is_first))
        samples = record_unclipped(rig, length, total - done, signals, report)
        summed += (total - done) * np.array([samples.u, samples.y])
        done = total
        yield total, summed[0] / total, summed[1] / total


def _is_as_predicted(point: PointVerification, predicted: Assessment) -> bool:
    """A measurement too vague to differ says nothing against the prediction."""
    within_the_bound = point.ms - 2 * point.deviation <= predicted.ms_bound
    allowed = max(TOLERANCE * predicted.ms, point.deviation)
    return within_the_bound and abs(point.ms - predicted.ms) <= allowed


def _is_clearly_within(point: PointVerification, limits: LoopLimits) -> bool:
    """Whether a longer measurement could hardly find a limit missed."""
    doubt = highest_likely_ms(point) / point.ms - 1
    return doubt <= 2 * _FINE and not any(_objections(point, limits, tolerance=-doubt))


def highest_likely_ms(point: PointVerification) -> float:
    """The measured Ms and two deviations. The deviation is itself on the safe side."""
    return point.ms + 2 * point.deviation


def record_loop(
    rig: Rig, measurement: LoopMeasurement, earlier: Record, save: SaveCapture
) -> Record:
    """Adds the output to the duty just measured, which makes a record to replace the `earlier`."""
    sequence = values(rig.converter.inject(measurement.injection))
    report = rig.reporting("Recording the loop for a second design")
    y = record_unclipped(rig, len(sequence), measurement.repeats, "y", report).y
    rig.converter.inject(None)
    save("loop-output", {"d": sequence, "u": measurement.u, "y": y})
    record = as_record(rig, measurement.injection, measurement.u, y)
    kept = "name", "sensor_noise", "input_voltage", "switching_frequency"
    return replace(record, **{name: getattr(earlier, name) for name in kept})


def _as_point(
    measured: MeasuredSensitivity, name: str, predicted_ms: float, sample_time: float
) -> PointVerification:
    hertz = 1 / (2 * np.pi * sample_time)
    margin, crossover = phase_margin(measured.omega, measured.loop_gain)
    return PointVerification(
        name,
        measured.ms,
        measured.deviation,
        predicted_ms,
        hertz * measured.omega,
        measured.magnitude,
        hertz * crossover,
        margin,
        gain_margin(measured.loop_gain),
        measured.loop_gain,
        measured.lines,
    )


def judge(
    points: tuple[PointVerification, ...], limits: LoopLimits, tolerance: float = TOLERANCE
) -> Verification:
    """Passes if at every point Ms is known, and no figure misses its limit by over `tolerance`."""
    worst = max(points, key=lambda point: point.ms)
    objections = tuple(text for point in points for text in _objections(point, limits, tolerance))
    return Verification(worst.ms, not objections, worst.deviation, points, objections)


def remarks(measured: Verification, limits: LoopLimits, crossover: float | None) -> Iterator[str]:
    """Warnings for a loop that has passed, but is not all that was asked."""
    if not measured.passed:
        return
    if not judge(measured.points, limits, tolerance=0).passed:
        yield (
            f"The loop measured Ms = {measured.ms:.2f} and a phase margin of "
            f"{measured.phase_margin_deg:.0f} degrees. It misses a limit, by less than the "
            f"{TOLERANCE:.0%} that given gains are allowed."
        )
    for point in measured.points:
        where = f" at {point.name}" if point.name else ""
        if highest_likely_ms(point) < (1 - TOLERANCE) * (point.predicted_ms or 0):
            yield (
                f"The loop measured Ms = {point.ms:.2f}{where}, well below the predicted "
                f"{point.predicted_ms:.2f}. Go by the higher figure: a coarse PWM or ADC can hide "
                "a peak from a small test signal, and the edge of continuous conduction from a "
                "large one."
            )
        if crossover and not abs(point.crossover_hz / crossover - 1) <= 2 * TOLERANCE:
            hertz = point.crossover_hz
            yield f"The measured crossover{where} is {hertz:.0f} Hz, not {crossover:.0f} Hz."


def usual_phase_margin(specification: Specification) -> float | None:
    """The default limit, where none is stated and the objective brings none. It only warns."""
    is_open = specification.phase_margin is None and not specification.limits.phase_margin
    return Specification().limits.phase_margin if is_open else None


def about_the_usual_margin(measured: Verification, specification: Specification) -> Iterator[str]:
    usual = usual_phase_margin(specification)
    if usual and measured.phase_margin_deg < usual:
        yield (
            f"The measured phase margin is {measured.phase_margin_deg:.1f} degrees, below the "
            f"usual {usual:g}. Give --phase-margin to hold the loop to a limit."
        )


def _objections(point: PointVerification, limits: LoopLimits, tolerance: float) -> Iterator[str]:
    where = f" at {point.name}" if point.name else ""
    by = f"more than {tolerance:.0%} " if tolerance else ""
    cure = "Check that supply and load are steady, and tune again."
    if not point.ms <= (1 + tolerance) * limits.ms:
        yield (
            f"The measured Ms{where} is {point.ms:.2f}, {by}above the limit of {limits.ms:g}. "
            + cure
        )
    elif not point.is_known:
        yield (
            f"The measured Ms{where} is {point.ms:.2f} +/- {_DEVIATIONS * point.deviation:.2f}, "
            f"not known to {TOLERANCE:.0%}. Reduce the noise on the feedback, or set a lower "
            "--effort. If a sharp resonance makes the peak, set a lower --ms."
        )
    for kind, found, least, unit in (
        ("phase", point.phase_margin_deg, limits.phase_margin, "degrees"),
        ("gain", point.gain_margin_db, limits.gain_margin, "dB"),
    ):
        if least and not found >= (1 - tolerance) * least:
            yield (
                f"The measured {kind} margin{where} is {found:.1f} {unit}, {by}below the limit of "
                f"{least:g}. {cure}"
            )


def _injection(
    rig: Rig, status: Status, plant: Plant, controller: Compensator, bits: int, share: float
) -> Injection:
    omega = harmonics(bits)
    response, room = plant.response(omega), rig.room(status)
    sensitivity = 1 / (1 + controller.response(omega) * response)
    # The loop's own reaction comes on top of the sequence.
    room = replace(room, duty=min(2 * room.duty, rig.duty_headroom(status) / 2))
    amplitude = largest_amplitude(bits, sensitivity, response * sensitivity, room)
    return Injection("duty", share * amplitude, bits, band=rig.trial_band)
