"""Gains on their way between the engine and the board."""

from dataclasses import asdict

from drivers.errors import DeviceError
from firmware_iface.values import Gains, Polynomials, Status
from station.engine.controller import Compensator, Controller
from station.engine.errors import DesignError
from station.tuning.rig import Rig


def as_controller(gains: Gains | Polynomials) -> Controller:
    if isinstance(gains, Polynomials):
        raise DesignError("The board holds a compensator that is no PID.", "unrepresentable")
    return Controller.of(gains.kp, gains.ki, gains.kd, gains.alpha)


def as_gains(controller: Compensator) -> Gains:
    if (pid := controller.as_pid()) is None:
        raise DesignError(f"This board cannot run a {controller.type}.", "unrepresentable")
    return Gains(pid.kp, pid.ki, pid.kd, pid.alpha)


def as_the_board_holds(rig: Rig, controller: Compensator) -> Compensator:
    try:
        return Controller(controller.type, **asdict(rig.converter.rounded(as_gains(controller))))
    except DeviceError as error:
        raise DesignError(str(error), "unrepresentable") from error


def put_on_trial(rig: Rig, gains: Gains, settling_steps: float = 1000) -> Status:
    """Close the loop on gains in RAM. The caller has shown from data that they are safe."""
    rig.converter.try_gains(gains, rig.setpoint, rig.trial_band, rig.flags_current_mode)
    return rig.wait_until_steady(settling_steps)
