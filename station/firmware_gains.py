"""A compensator as the firmware library takes it, and back."""

from firmware_iface.values import Gains, Polynomials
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
