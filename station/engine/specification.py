"""What the user asks of a design."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Literal, get_args

import numpy as np

from cext.circuit.topologies import TRAITS
from station.engine.data_sheet import Requirements, StatedCircuit
from station.engine.errors import InputError
from station.engine.structures import STRUCTURES

CONTROLLERS = (*STRUCTURES, "best")
OptimizerName = Literal["pso", "abc", "gwo", "igwo"]
MsEstimator = Literal["response", "toeplitz"]
Objective = Literal["regulation", "tracking", "disturbance"]
TOPOLOGIES = tuple(TRAITS)
Topology = str
"""One of those."""
NumDen = tuple[tuple[float, ...], tuple[float, ...]]
"""A numerator and a denominator, in falling powers of z."""

LINE_TOLERANCE = 0.1
"""The usual rating of a regulated supply."""
_TOLERANCE = 0.2
"""The usual rating of power inductors and capacitors."""
_PHASE_MARGIN = 45.0
"""Degrees: the least that design reviews usually accept."""
_CORNERS_OVER_MS = 1.25
"""The usual limit of 1.6 then allows 2 at the corners, the textbook's most for Ms."""
_GAIN_ROUNDING = 0.02
"""How far from 1 rounded coefficients may leave a reference model's gain."""


@dataclass(frozen=True)
class LoopLimits:
    """A specification's limits, with their defaults filled in. None is no limit."""

    ms: float
    effort: float | None
    phase_margin: float | None
    gain_margin: float | None
    duty_noise: float | None
    ms_corners: float
    """Always reported against, but a limit only if `at_corners`."""
    at_corners: bool
    tolerance: float
    line_tolerance: float
    """On both sides of each point that has no `line_corners` of its own."""
    over_range: bool = True
    """Ms and the margins hold over a twin's range too, where there is one."""

    def with_spare(self, share: float) -> LoopLimits:
        """The limits, stricter by a `share` such as 0.005. Ms stays halfway to 1 at least."""
        return replace(
            self,
            ms=max((1 - share) * self.ms, (1 + self.ms) / 2),
            ms_corners=max((1 - share) * self.ms_corners, (1 + self.ms_corners) / 2),
            phase_margin=self.phase_margin and (1 + share) * self.phase_margin,
            gain_margin=self.gain_margin and (1 + share) * self.gain_margin,
            duty_noise=self.duty_noise and (1 - share) * self.duty_noise,
        )

    def of_ms_alone(self) -> LoopLimits:
        """The limits on Ms and effort at the measured points, as the published method has them."""
        alone = replace(self, phase_margin=None, gain_margin=None, duty_noise=None)
        return replace(alone, at_corners=False, over_range=False)


@dataclass(frozen=True)
class Specification:
    """The design options. Construction raises InputError for a value that makes no sense."""

    controller: str = "pid"
    ms: float = 1.6
    settling_time: float | None = None
    """Seconds."""
    reference_model: NumDen | None = None
    """The wanted closed loop."""
    flexible: bool = False
    optimizer: OptimizerName = "igwo"
    ms_estimator: MsEstimator = "response"
    objective: Objective | None = None
    """None becomes "tracking" with an option that describes a setpoint step, else "regulation"."""
    effort: float | None = None
    """Limit on max|C·S|, in duty per volt."""
    seed: int = 0
    tolerance: float | None = None
    """Of the inductance and the output capacitance, as a share. `limits` has the defaults."""
    line_tolerance: float | None = None
    """Of the input voltage, as a share."""
    ms_corners: float | None = None
    phase_margin: float | None = None
    """Degrees."""
    gain_margin: float | None = None
    """Decibels."""
    duty_noise: float | None = None
    """Limit on the duty's rms from the sensor's noise."""
    crossover: float | None = None
    """Hertz."""
    topology: Topology | None = None
    circuit: StatedCircuit | None = None
    requirements: Requirements | None = None

    def __post_init__(self) -> None:
        if self.objective is None:
            timed = self.settling_time is not None or self.reference_model is not None
            tracks = timed or self.flexible or self.ms_estimator == "toeplitz"
            object.__setattr__(self, "objective", "tracking" if tracks else "regulation")
        if self.topology is not None:
            _check_choice("topology", self.topology, TOPOLOGIES)
        _check_choice("controller", self.controller, CONTROLLERS)
        _check_choice("optimizer", self.optimizer, get_args(OptimizerName))
        _check_choice("Ms estimator", self.ms_estimator, get_args(MsEstimator))
        _check_choice("objective", self.objective, get_args(Objective))
        _check_above("Ms limit", self.ms, 1, "No real loop has Ms ≤ 1; 1.2 to 2 is usual.")
        if self.settling_time is not None:
            _check_above("settling time", self.settling_time, 0, "Give it in seconds.")
        if self.effort is not None:
            _check_above("effort limit", self.effort, 0, "Give it in duty per volt.")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"The seed is {self.seed}. Give a whole number from 0.", "bad-option")
        if self.reference_model is not None:
            object.__setattr__(self, "reference_model", _checked_model(self.reference_model))
        self._check_limits()
        self._check_wishes()

    @cached_property
    def limits(self) -> LoopLimits:
        """Those that it asks for, or implies."""
        regulates = self.objective == "regulation"
        asked = self.tolerance, self.line_tolerance, self.ms_corners
        return LoopLimits(
            self.ms,
            self.effort,
            _given(self.phase_margin, _PHASE_MARGIN if regulates else 0) or None,
            self.gain_margin or None,
            self.duty_noise,
            _given(self.ms_corners, _CORNERS_OVER_MS * self.ms),
            regulates or any(value is not None for value in asked),
            _given(self.tolerance, _TOLERANCE),
            _given(self.line_tolerance, LINE_TOLERANCE),
        )

    def _check_limits(self) -> None:
        if self.ms_corners is not None:
            _check_above("Ms limit at the corners", self.ms_corners, 1, "2 to 2.5 is usual.")
        if self.crossover is not None:
            _check_above("crossover", self.crossover, 0, "Give it in Hz, such as 5kHz.")
        if self.duty_noise is not None:
            _check_above("duty noise", self.duty_noise, 0, "Give it in the command's unit.")
        share = "Write 20% as 20% or as 0.2."
        for label, value, most, cure in (
            ("tolerance", self.tolerance, 0.8, share),
            ("line tolerance", self.line_tolerance, 0.6, share),
            ("phase margin", self.phase_margin, 89, "Give it in degrees; 45 to 60 is usual."),
            ("gain margin", self.gain_margin, 60, "Give it in dB; 6 to 12 is usual."),
        ):
            if not (value is None or (isinstance(value, Real) and 0 <= float(value) <= most)):
                raise InputError(
                    f"The {label} must be a number from 0 to {most}, not {value}. {cure}",
                    "bad-limit",
                )

    def _check_wishes(self) -> None:
        if self.crossover is not None and (self.settling_time or self.reference_model):
            raise InputError(
                "A crossover, a settling time and a reference model each state the loop's speed. "
                "Give only one of them.",
                "bad-option",
            )
        if self.reference_model is None:
            return
        if self.settling_time is not None:
            raise InputError(
                "A reference model has a settling time of its own. Give only one of the two.",
                "bad-option",
            )
        if self.objective != "tracking":
            raise InputError(
                f"A reference model describes tracking. With the {self.objective} objective, give "
                "a settling time or nothing.",
                "bad-option",
            )


def _given(value: float | None, default: float) -> float:
    return default if value is None else value


def _check_choice(label: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(
            f"There is no {label} {value!r}. Choose from: {', '.join(choices)}.", "bad-option"
        )


def _check_above(label: str, value: object, least: float, cure: str) -> None:
    if not isinstance(value, Real) or not least < float(value) < math.inf:
        raise InputError(
            f"The {label} must be a finite number above {least}, not {value}. {cure}", "bad-limit"
        )


def _checked_model(model: NumDen) -> NumDen:
    def refusal(fault: str) -> InputError:
        return InputError(f"The reference model {fault}", "bad-reference-model")

    try:
        num, den = (np.trim_zeros(np.array(part, float).ravel(), "f") for part in model)
    except (TypeError, ValueError) as error:
        raise refusal("must be two lists of numbers: a numerator and a denominator.") from error
    if not (len(num) and len(den) and np.isfinite([*num, *den]).all()):
        raise refusal("needs a numerator and a denominator that are finite and not zero.")
    if len(num) >= len(den):
        raise refusal(
            "is improper: no loop answers before its input has acted. Give the numerator fewer "
            "coefficients than the denominator."
        )
    if (radius := np.abs(np.roots(den)).max()) >= 1 - 1e-9:
        raise refusal(f"is unstable: a pole has radius {radius:.4g}. Keep all poles below 1.")
    if abs((gain := num.sum() / den.sum()) - 1) > _GAIN_ROUNDING:
        raise refusal(
            f"has a DC gain of {gain:.4g}, but a loop with an integrator has unit gain. "
            "Scale the numerator so that its sum is the denominator's."
        )
    return tuple(num.tolist()), tuple(den.tolist())
