"""The verdict on a loop that the board already runs. No gains are tried."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from drivers.errors import DeviceError
from firmware_iface import values
from station.engine.design import plants_of, predict
from station.engine.identification.plant import Plant
from station.engine.loops.kind import REGULATION
from station.engine.specification import LoopLimits, Specification
from station.engine.structures.controller import Compensator
from station.engine.synthesis.breaches import first_breach
from station.firmware_gains import as_controller
from station.results.result import TOLERANCE, Check, PointVerification, Verification, is_simulated
from station.tuning.captures import save_nothing
from station.tuning.measure.ceiling import under_its_ceiling
from station.tuning.measure.pilot import run_pilot
from station.tuning.measure.stiffness import stiffness_warnings
from station.tuning.rig.caveats import announce_protections, unenforced_limits
from station.tuning.rig.rigs import Rig, borrowed
from station.tuning.trial.installation import install_check
from station.tuning.trial.loop_measurement import measure_loop
from station.tuning.trial.verification import (
    about_the_usual_margin,
    judge,
    remarks,
    usual_phase_margin,
)

_ANY_STABLE_LOOP = 1e6
_ONE_POINT = (
    "The bench file lists operating points, but only the one that the bench is at was measured."
)

_Finding = tuple[Check, str | None]
"""A check, and its objection if it has one."""


def verify_running(rig: Rig, specification: Specification) -> Verification:
    """Measure the running loop and judge it. Raises DeviceError if no loop is running."""
    announce_protections(rig)
    with borrowed(rig.converter, _limits_in_force(rig)):
        now = rig.wait_until_steady()
        if now.mode != "closed-loop":
            raise DeviceError(
                f"There is no loop to measure: the converter is {now.mode}. "
                "Store gains with `station tune` first.",
                "not-regulating",
            )
        rig = under_its_ceiling(rig, now, rig.input_voltage)
        pilot = run_pilot(rig, now)
        running = rig.converter.wait(0).active  # with the probe, only the pilot has shown it
        assert running is not None
        controller, limits = as_controller(running.gains), specification.limits
        # A current loop's check needs its voltage loop measured, which only a trial does.
        is_known = not now.own and not rig.outer
        check = install_check(rig, pilot, controller) if is_known else None
        point = measure_loop(rig, now, pilot, controller, limits, save_nothing, check=check).point
        levels = list(_levels(rig, pilot))
    verdict = judge((point,), limits)
    findings = [*levels, *_predicted(pilot, controller, specification)]
    objections = (*filter(None, (text for _, text in findings)), *verdict.objections)
    checks = [check for check, _ in findings]
    checks[len(levels) : len(levels)] = _measured(point, specification)
    warnings = (
        *unenforced_limits(rig),
        *stiffness_warnings(rig, now),
        *remarks(replace(verdict, points=(replace(point, predicted_ms=None),)), limits, None),
        *about_the_usual_margin(verdict, specification),
        *[_ONE_POINT] * bool(rig.bench.points),
    )
    return replace(
        verdict,
        passed=not objections,
        objections=objections,
        simulated=is_simulated(rig.converter.board.identity),
        output_voltage=next((each.value for each in checks if each.name == "output"), None),
        checks=tuple(checks),
        warnings=warnings,
        time=datetime.now().astimezone().replace(microsecond=0),
    )


def _limits_in_force(rig: Rig) -> values.Limits | None:
    """The library trips at the stored set's limits, or at the bench file's where they are lower."""
    status = rig.converter.status()
    if not (rig.converter.trips and status.active):
        return None
    held, stated = status.active.limits, rig.limits
    if max(status.active.setpoint, status.output) > stated.output_voltage / (1 + REGULATION):
        raise DeviceError(
            f"The converter regulates at {status.active.setpoint:.4g} V, and [converter] "
            f"output_voltage is {rig.setpoint:g} V. That leaves no room for a test below [limits] "
            "output_voltage. Check that this is the right unit, and the right bench file.",
            "not-regulating",
        )
    return replace(
        held,
        output_voltage=min(held.output_voltage, stated.output_voltage),
        current=held.current and min(held.current, stated.current or math.inf),
    )


def _levels(rig: Rig, pilot: Plant) -> Iterator[_Finding]:
    """The output against the bench file's. A current loop's is that of the loop around it."""
    if rig.loop.reads_volts:
        volts = pilot.output
    else:
        yield Check("current", pilot.output, rig.loop.y_unit, None, None, "not-checked"), None
        if not rig.outer:
            return
        volts = rig.regulator.status().output
    wanted = rig.bench.converter.output_voltage
    room = rig.loop.tolerance(wanted, rig.regulator.board.volts_per_count)
    is_off = not abs(volts - wanted) <= room
    objection = (
        f"The output is {volts:.4g} V, more than {REGULATION:.0%} from the {wanted:g} V of "
        "[converter] output_voltage. Check the unit's setpoint, or correct the bench file."
    )
    check = Check("output", volts, "V", wanted - room, wanted + room, "passed")
    yield _decided(check, True, is_off), objection if is_off else None


def _measured(point: PointVerification, specification: Specification) -> Iterator[Check]:
    limits, usual_phase = specification.limits, usual_phase_margin(specification)
    yield Check("crossover", point.crossover_hz, "Hz", None, None, "not-checked")
    for name, value, unit, least, usual in (
        ("phase-margin", point.phase_margin_deg, "°", limits.phase_margin, usual_phase),
        ("gain-margin", point.gain_margin_db, "dB", limits.gain_margin, None),
    ):
        check = Check(name, value, unit, least or usual, None, "not-checked")
        if check.least:
            fails = bool(least and not value >= (1 - TOLERANCE) * least)
            check = _decided(check, value >= check.least, fails)
        yield check
    fails = not (point.is_known and point.ms <= (1 + TOLERANCE) * limits.ms)
    check = Check("ms", point.ms, "", None, limits.ms, "passed")
    yield _decided(check, point.ms <= limits.ms, fails)


def _decided(check: Check, is_met: bool, fails: bool) -> Check:
    return check._replace(outcome="failed" if fails else "passed" if is_met else "warning")


def _predicted(
    pilot: Plant, controller: Compensator, specification: Specification
) -> Iterator[_Finding]:
    """By the pilot's model, for the limits that no measurement shows."""
    limits = specification.limits
    if not limits.at_corners:
        yield Check("ms-corners", math.nan, "", None, None, "not-checked"), None
    if not (limits.at_corners or limits.duty_noise):
        return
    plants = plants_of([pilot], specification)
    figures = predict(plants, controller, specification)
    unmeasured = replace(limits, ms=_ANY_STABLE_LOOP, phase_margin=None, gain_margin=None)

    def finding(check: Check, alone: LoopLimits) -> _Finding:
        breach = first_breach(plants, controller, alone)
        return _decided(check, True, bool(breach)), str(breach) if breach else None

    if limits.at_corners:
        check = Check("ms-corners", figures.ms_corners, "", None, limits.ms_corners, "passed", True)
        yield finding(check, replace(unmeasured, duty_noise=None))
    if most := limits.duty_noise:
        noise, unit = figures.assessments[0].duty_noise * pilot.sensor_noise, pilot.loop.u_unit
        check = Check("duty-noise", noise, unit, None, most, "passed", True)
        yield finding(check, replace(unmeasured, at_corners=False))
