"""The verdict on a loop that the board already runs. No gains are tried."""

from dataclasses import replace

from drivers.errors import DeviceError
from station.engine.breaches import first_breach
from station.engine.controller import Compensator
from station.engine.design import plants_of
from station.engine.limits import Limits
from station.engine.specification import Specification
from station.firmware_gains import as_controller
from station.result import PointVerification, Verification, is_simulated
from station.tuning.captures import save_nothing
from station.tuning.caveats import announce_protections
from station.tuning.pilot import Pilot, run_pilot
from station.tuning.rig import Rig, borrowed
from station.tuning.verification import judge, measure_loop

_ANY_STABLE_LOOP = 1e6


def verify_running(rig: Rig, specification: Specification) -> Verification:
    """Measure the running loop and judge it. Raises DeviceError if no loop is running."""
    with borrowed(rig.converter, None):
        announce_protections(rig)
        now = rig.wait_until_steady()
        if now.mode != "closed-loop":
            raise DeviceError(
                f"There is no loop to measure: the converter is {now.mode}. "
                "Store gains with `station tune` first.",
                "not-regulating",
            )
        pilot = run_pilot(rig, now)
        running = rig.converter.wait(0).active  # with the probe, only the pilot has shown it
        assert running is not None
        controller = as_controller(running.gains)
        measured = measure_loop(
            rig,
            now,
            pilot.plant,
            controller,
            Limits.of(specification),
            pilot.noise,
            "",
            save_nothing,
        )
    verdict = _judge_running(measured.point, pilot, controller, specification)
    return replace(verdict, simulated=is_simulated(rig.converter.board.identity))


def _judge_running(
    point: PointVerification, pilot: Pilot, controller: Compensator, specification: Specification
) -> Verification:
    """As `judge`; and by the pilot's model for the limits that no measurement shows."""
    limits = Limits.of(specification)
    verdict = judge((point,), limits)
    if not (limits.at_corners or limits.duty_noise):
        return verdict
    plants = plants_of([replace(pilot.plant, measured_noise=pilot.noise)], specification)
    unmeasured = replace(limits, ms=_ANY_STABLE_LOOP, phase_margin=None, gain_margin=None)
    breach = first_breach(plants, controller, unmeasured)
    objections = (*verdict.objections, *map(str, filter(None, [breach])))
    return replace(verdict, passed=not objections, objections=objections)
