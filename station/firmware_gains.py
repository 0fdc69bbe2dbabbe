"""A compensator and its loop as the firmware has them, and as the engine does."""

from firmware_iface.values import Gains, Polynomials, Status
from station.engine.loops import CONTROLS, Loop, loop_of
from station.engine.structures.controller import Compensator, Controller
from station.engine.structures.direct_form import DirectForm


def as_controller(gains: Gains | Polynomials) -> Compensator:
    if isinstance(gains, Polynomials):
        return DirectForm.of(gains.num, gains.den)
    return Controller.of(gains.kp, gains.ki, gains.kd, gains.alpha)


def as_gains(controller: Compensator) -> Gains | Polynomials:
    if isinstance(controller, Controller):
        return Gains(controller.kp, controller.ki, controller.kd, controller.alpha)
    return Polynomials(tuple(controller.num.tolist()), tuple(controller.den.tolist()))


def loop_in(status: Status) -> Loop:
    """The library calls every command a duty, but flags the gains of peak current mode."""
    is_flagged = any(held and held.current_mode for held in (status.active, status.stored))
    return CONTROLS["peak-current"] if is_flagged else loop_of(*status.units)
