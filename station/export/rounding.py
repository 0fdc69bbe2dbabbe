"""Coefficients of a given word length that still make the loop that was designed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from station.engine.assessment import Assessment, evaluate
from station.engine.breaches import first_breach
from station.engine.controller import Controller
from station.engine.design import Design
from station.engine.errors import DesignError
from station.engine.limits import Limits
from station.export.biquad import Biquad, roundings
from station.export.values import required_pid
from station.result import worst_case

_INTEGRAL_TOLERANCE = 0.05
_TRIMS = (1, 0.99999, 0.999, 0.997, 0.99, 0.98)


@dataclass(frozen=True)
class Rounded:
    biquad: Biquad
    controller: Controller
    """The gains that the coefficients really have."""
    loop: Assessment
    """Of those gains, at the worst operating point."""


def round_safely(design: Design, bits: int, full_scale: float = 1.0) -> Rounded:
    """The nearest coefficients that keep the integral gain and the design's limits.

    A design ends right at its limit, so the very nearest would break it half of the time.
    Their neighbours are tried next, and then those of slightly lower gains.
    """
    wanted, limits = (
        required_pid(design.controller),
        Limits.of(design.specification, len(design.plants)),
    )
    own_effort = worst_case(design.assessments).effort
    most_effort = max(limits.effort or math.inf, own_effort)
    cure = "Use --format q31." if bits < 31 else "Use --format c."
    rejected = []
    for biquad in _candidates(wanted, bits, full_scale):
        gains = biquad.as_controller(wanted)
        if abs(gains.ki - wanted.ki) > _INTEGRAL_TOLERANCE * abs(wanted.ki):
            continue
        loop = worst_case(tuple(evaluate(plant, gains) for plant in design.plants))
        breach = first_breach(design.plants, gains, limits)
        if breach is None and loop.effort <= most_effort:
            return Rounded(biquad, gains, loop)
        rejected.append((loop, breach))

    if not rejected:
        raise DesignError(
            f"In {bits + 1} bits the integrator is lost: ki is {wanted.ki:.3g}, but beside the "
            f"other gains it moves in steps of {biquad.b_step / (1 - wanted.alpha):.3g}. {cure}",
            "rounding-loses-integrator",
        )
    nearest, breach = rejected[0]
    if not nearest.stable:
        fault = "is unstable"
    elif nearest.ms_bound > limits.ms:
        fault = f"has an Ms of up to {nearest.ms_bound:.4f}, over the limit of {limits.ms:g}"
    elif breach:
        fault = f"breaks a limit that the design meets ({breach.kind})"
    else:
        fault = f"has an effort of {nearest.effort:.4g}, over the limit of {most_effort:.4g}"
    raise DesignError(f"Rounded to {bits + 1} bits, the loop {fault}. {cure}", "rounding-unsafe")


def _candidates(wanted: Controller, bits: int, full_scale: float) -> Iterator[Biquad]:
    for trim in _TRIMS:
        lower = replace(wanted, kp=trim * wanted.kp, ki=trim * wanted.ki, kd=trim * wanted.kd)
        yield from roundings(lower, bits, full_scale)
