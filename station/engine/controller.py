"""The controller that the engine designs and the firmware runs."""

from dataclasses import dataclass

from station.engine.specification import ControllerType


@dataclass(frozen=True)
class Controller:
    """C(z) = kp + ki·z/(z−1) + kd·(1−α)(z−1)/(z−α), from volts of error to duty, per period."""

    type: ControllerType
    kp: float
    ki: float
    kd: float = 0.0
    alpha: float = 0.0
