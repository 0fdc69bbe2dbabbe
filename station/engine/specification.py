"""What the user asks of a design."""

from dataclasses import dataclass
from typing import Literal

ControllerType = Literal["pi", "pid", "pidf"]
OptimizerName = Literal["pso", "abc", "gwo", "igwo"]
MsEstimator = Literal["response", "toeplitz"]
Objective = Literal["tracking", "disturbance"]


@dataclass(frozen=True)
class Specification:
    """The design options. Construction raises InputError for a value that makes no sense."""

    controller: ControllerType = "pid"
    ms: float = 1.6
    settling_time: float | None = None
    """Seconds."""
    reference_model: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    """Numerator and denominator, in falling powers of z."""
    flexible: bool = False
    optimizer: OptimizerName = "igwo"
    ms_estimator: MsEstimator = "response"
    objective: Objective = "tracking"
    effort: float | None = None
    """Limit on max|C·S|, in duty per volt."""
    seed: int = 0
