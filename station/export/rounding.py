"""Coefficients of a given word length that still make the loop that was designed."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from station.engine.analysis.assessment import Assessment, evaluate, worst_case
from station.engine.arrays import Array
from station.engine.design import Design
from station.engine.errors import DesignError, InputError
from station.engine.structures.controller import Compensator
from station.engine.synthesis.breaches import first_breach
from station.export.coefficients import Coefficients, like, order_of, roundings

FLOAT_BITS = 24
_INTEGRAL_TOLERANCE = 0.05
_MOST_DEAD_BAND = 0.002
"""Of the output: the steady error that may fail to move the integrator. A tenth of a usual ±2%."""
_TRIMS = (1, 0.99999, 0.999, 0.997, 0.99, 0.98)


class Form(Protocol):
    @property
    def polynomials(self) -> tuple[Array, Array]:
        """What firmware runs when given this form, in the compensator's own units."""


_Form = TypeVar("_Form", bound=Form)


@dataclass(frozen=True)
class Rounded(Generic[_Form]):
    form: _Form
    controller: Compensator
    """The compensator that the coefficients really are."""
    loop: Assessment
    """Of that compensator, at the worst operating point."""


def round_safely(
    design: Design, bits: int, scale: float = 1.0, order: int | None = None
) -> Rounded[Coefficients]:
    """The nearest difference equation that keeps the integral gain and the design's limits."""
    return first_safe(design, bits, lambda wanted: roundings(wanted, bits, scale, order))


def first_safe(
    design: Design, bits: int, forms: Callable[[Compensator], Iterable[_Form]]
) -> Rounded[_Form]:
    """The first of the `forms` of the design's compensator that keeps its limits.

    A design ends right at a limit, so the very nearest rounding would break it half of the time.
    Its neighbours are tried next, and then those of slightly lower gains.
    """
    wanted, limits = design.controller, design.specification.limits
    if not wanted.integral_gain or order_of(wanted) > 3:
        raise InputError(
            f"This format holds an integrator and up to two more poles, which the run's "
            f"{wanted.type} is not. Use --format poles-zeros or csv.",
            "wrong-format",
        )
    most_effort = max(limits.effort or math.inf, worst_case(design.assessments).effort)
    cure = "Use --format q31." if bits < FLOAT_BITS else "Design again with a little more margin."
    require_moving_integrator(design, float(wanted.num.sum()), bits)
    rejected = []
    for form in (form for trim in _TRIMS for form in forms(wanted.scaled(trim))):
        held = like(wanted, *form.polynomials)
        if loses_integrator(held, wanted):
            continue
        loop = worst_case(tuple(evaluate(plant, held) for plant in design.plants))
        breach = first_breach(design.plants, held, limits)
        if breach is None and loop.effort <= most_effort:
            return Rounded(form, held, loop)
        rejected.append((loop, breach))

    if not rejected:
        raise integrator_lost(
            bits,
            f"ki is {wanted.integral_gain:.3g}, too small beside coefficients of up to "
            f"{abs(wanted.num).max():.3g}",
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
    raise DesignError(f"Rounded to {_words(bits)}, the loop {fault}. {cure}", "rounding-unsafe")


def loses_integrator(held: Compensator, wanted: Compensator) -> bool:
    """Whether the integral gain that is `held` is zero, of the other sign, or far off."""
    return abs(held.integral_gain / wanted.integral_gain - 1) > _INTEGRAL_TOLERANCE


def require_moving_integrator(design: Design, step: float, bits: int) -> None:
    """Refuses an integrator whose `step` for an error of 1 is lost in the sum that it is added to.

    Exact coefficients do not help then: the loop comes to rest away from its setpoint.
    """
    resolution = 2.0 ** -(bits if bits == FLOAT_BITS else 31)  # Q15 keeps its past in Q31
    loop_gain = abs(step) * min(abs(plant.dc_gain) for plant in design.plants)
    if loop_gain * _MOST_DEAD_BAND < resolution:
        raise integrator_lost(
            bits,
            f"ki is {design.controller.integral_gain:.3g}, so small that an error of "
            f"{_MOST_DEAD_BAND:.1%} of the output would not move it",
        )


def integrator_lost(bits: int, cause: str) -> DesignError:
    """Q31 has the finest steps of all forms."""
    cure = "Try --format q31, or design" if bits < 31 else "Design"
    return DesignError(
        f"In {_words(bits)} the integrator is lost: {cause}. {cure} a faster loop, or run a "
        "slow one at a lower control rate.",
        "rounding-loses-integrator",
    )


def _words(bits: int) -> str:
    return "32-bit floats" if bits == FLOAT_BITS else f"{bits + 1} bits"
