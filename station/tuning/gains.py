"""Gains on their way between the engine and the board."""

from firmware_iface.values import Gains, Status
from station.engine.controller import Controller
from station.engine.specification import ControllerType
from station.tuning.rig import Rig


def as_controller(gains: Gains) -> Controller:
    kind: ControllerType = "pi" if not gains.kd else "pidf" if gains.alpha else "pid"
    return Controller(kind, gains.kp, gains.ki, gains.kd, gains.alpha)


def as_gains(controller: Controller) -> Gains:
    return Gains(controller.kp, controller.ki, controller.kd, controller.alpha)


def close_loop(rig: Rig, gains: Gains, settling_steps: float = 1000) -> Status:
    """Put these gains on trial in RAM. The caller has shown from data that they are safe."""
    rig.converter.try_gains(gains, rig.setpoint, rig.trial_band)
    return rig.wait_until_steady(settling_steps)
