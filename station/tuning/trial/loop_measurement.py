"""Measures the loop that is running.

A sequence d added to the controller's output makes the duty S·d, so S, and with it the loop gain
1/S − 1, come from the MCU's duty alone. A plant model helps to size the experiment, and has no part
in the result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drivers.converter import Signals
from firmware_iface.values import Injection, Status
from station.engine.analysis.assessment import evaluate, gain_margin
from station.engine.arrays import Array
from station.engine.converter.nested import entering_signal
from station.engine.data.record import Record
from station.engine.identification.plant import Plant
from station.engine.identification.sensitivity import MeasuredSensitivity, measure_sensitivity
from station.engine.lti.bode import phase_margin
from station.engine.specification import LoopLimits
from station.engine.structures.controller import Compensator
from station.results.result import TOLERANCE, PointVerification
from station.tuning.captures import SaveCapture
from station.tuning.excitation import bits_for, harmonics, largest_amplitude, values
from station.tuning.measure.deciding import STEP, Budget, Doubt, Plan, until_decided
from station.tuning.measure.records import as_record
from station.tuning.measure.sampling import affordable, record_unclipped
from station.tuning.rig.rigs import Rig
from station.tuning.trial.installation import InstallCheck
from station.tuning.trial.verification import FINE, highest_likely_ms, is_as_predicted, objections

_USUAL_REPEATS = 32  # a sixth of one sample's noise is left
_QUICK_SAMPLES = 8192
"""Of a first look. It finds the Ms of the reference converters to 0.4%, in a second."""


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
    save: SaveCapture,
    share: float = 1.0,
    check: InstallCheck | None = None,
) -> LoopMeasurement:
    """Measure S for only as long as it takes to tell whether the loop meets `limits`.

    `share` is of the usual amplitude, for a converter that is known to distort. `check` is given
    the first samples.
    """
    predicted = evaluate(plant, controller)
    step = rig.command_resolution
    duty_noise = math.hypot(plant.sensor_noise * predicted.duty_noise, step)
    share = min(share, rig.loop.linear_share(duty_noise / rig.room(status).duty))
    bits = min(bits_for(1.5 * predicted.memory), rig.loop.most_first_bits)
    usual = affordable(rig, _USUAL_REPEATS, bits)
    quick = min(math.ceil(_QUICK_SAMPLES / 2**bits), usual)
    is_nested = rig.loop.load_sets_dc_gain
    means = _Means(
        rig, partial(_injection, rig, status, plant, controller, share), check, is_nested
    )
    unexplained: dict[float, float] = {}
    at_full_size: list[LoopMeasurement] = []

    def measure(plan: Plan) -> tuple[LoopMeasurement, set[Doubt]]:
        injection, u, y = means.taken_up_to(plan)
        # A loop around this one answers the sequence too, and so adds to what excites it.
        entering = entering_signal(u, y, controller) if is_nested else values(injection)
        save(f"loop-{plan.bits - bits + 1}", {"d": entering, "u": u})
        measured = measure_sensitivity(entering, u, rig.loop.lowest_resonance, not is_nested)
        point = _as_point(measured, plant.name, predicted.ms, rig.sample_time)
        found = LoopMeasurement(
            point, is_as_predicted(point, predicted), injection, plan.repeats, u
        )
        if plan.size == 1:
            at_full_size.append(found)
        elif rig.own and _is_lower(point, at_full_size[-1].point):
            # The probe does not see a PWM that rounds the loop's answer to a small signal away.
            unexplained[plan.size] = math.inf
            return at_full_size[-1], {Doubt.FAINT}
        if found.is_as_predicted and _is_clearly_within(point, limits):
            return found, set()
        if plan.repeats < usual:
            return found, {Doubt.NOISE}
        # What noise cannot explain is distortion, which more repeats do not lessen.
        distorts = measured.residual > duty_noise * max(0.5, 2.5 / math.sqrt(plan.repeats))
        is_too_close = point.ms <= limits.ms < highest_likely_ms(point)
        if is_too_close and plan.repeats == usual and not distorts:
            return found, {Doubt.NOISE}
        if point.is_known and (plan.bits > bits or _is_fine(point)):
            return found, set()
        # A coarse PWM's steps look like distortion too, but a smaller signal makes them worse.
        unexplained[plan.size] = measured.residual / injection.amplitude
        doubts = {Doubt.UNRESOLVED, Doubt.NOISE}
        if plan.size < min(unexplained, key=unexplained.__getitem__):
            doubts.add(Doubt.FAINT)
        elif distorts and not point.is_known and plan.size == min(unexplained):
            doubts.add(Doubt.DISTORTION)
        return found, doubts

    repeats = quick, usual, 2 * usual, 4 * usual
    found = until_decided(measure, Budget(range(bits, bits + 3), repeats, (1 / STEP**2, 1)))
    rig.converter.inject(None)
    return found


@dataclass
class _Means:
    """Of u and y over the repeats of one sequence. More repeats add to those before them."""

    rig: Rig
    sized: Callable[[Plan], Injection]
    check: InstallCheck | None
    needs_y: bool
    """Otherwise y is NaN, but for the samples that are checked."""
    _last: tuple[Plan, Injection, Array] | None = None

    def taken_up_to(self, plan: Plan) -> tuple[Injection, Array, Array]:
        report = self.rig.reporting("Measuring the loop" + " for longer" * bool(self._last))
        if self._last and self._last[0]._replace(repeats=plan.repeats) == plan:
            (_, done, _), injection, sums = self._last
        else:
            injection = self.rig.converter.inject(self.sized(plan))
            done, sums = 0, np.zeros((2, 2**plan.bits - 1))
        signals: Signals = "uy" if self.needs_y or self.check else "u"
        samples = record_unclipped(self.rig, sums.shape[1], plan.repeats - done, signals, report)
        sums = sums + (plan.repeats - done) * np.array([samples.u, samples.y])
        self._last = plan, injection, sums
        u, y = sums / plan.repeats
        if check := self.check:
            self.check = None
            check(values(injection), u, y)
        return injection, u, y


def _is_lower(point: PointVerification, other: PointVerification) -> bool:
    return other.ms - point.ms > math.hypot(point.deviation, other.deviation)


def _is_fine(point: PointVerification) -> bool:
    return point.deviation <= FINE * point.ms


def _is_clearly_within(point: PointVerification, limits: LoopLimits) -> bool:
    """Whether a longer measurement could hardly find a limit missed.

    A rough one may hold distortion, so it must be clear by all of the tolerance too.
    """
    doubt = highest_likely_ms(point) / point.ms - 1 + (0 if _is_fine(point) else TOLERANCE)
    return not any(objections(point, limits, tolerance=-doubt))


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


def _injection(
    rig: Rig, status: Status, plant: Plant, controller: Compensator, share: float, plan: Plan
) -> Injection:
    omega = harmonics(plan.bits)
    response, room = plant.response(omega), rig.room(status)
    sensitivity = 1 / (1 + controller.response(omega) * response)
    # The loop's own reaction comes on top of the sequence.
    room = replace(room, duty=min(2 * room.duty, rig.duty_headroom(status) / 2, rig.ceiling.duty))
    amplitude = largest_amplitude(plan.bits, sensitivity, response * sensitivity, room)
    return Injection("duty", share * plan.size * amplitude, plan.bits, band=rig.trial_band)
