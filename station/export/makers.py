"""Headers for the compensators of chip makers' own libraries: Arm's, TI's and ST's."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import DesignError, InputError
from station.engine.structures.controller import Compensator
from station.engine.structures.direct_form import DirectForm, beside_integrator
from station.export.c_headers import figures, no_full_scale, notes, render, require_order
from station.export.coefficients import Coefficients, order_of, roundings
from station.export.rounding import FLOAT_BITS, first_safe, round_safely
from station.export.scale import require_physical_units
from station.export.values import Export, Source

_LEAST_ERROR_RANGE = 4096
"""Counts: a 12-bit ADC's whole range."""
_MOST_OFFSET = 0.25
"""ADC counts of steady error that the Q31 filter's truncation may leave."""
_FEWEST_COUNTS = 64
"""Across a command's range. With fewer, its steps are too coarse for any loop."""


def dcl_header(source: Source, order: int) -> Export:
    """TI's DF22 or DF23, whose feedback terms are subtracted."""
    require_order(source, order, "dcl-df23")
    rounded = round_safely(source.result.design, FLOAT_BITS, source.scale.gain, order)
    b, a = rounded.form.b_values, [-x + 0.0 for x in rounded.form.a_values]
    text = render("dcl", f"dcl-df2{order}", source, notes(rounded), b=b, a=a)
    return Export(text, {"b": b, "a": a, **figures(rounded)})


@dataclass(frozen=True)
class _WithK:
    """ST's examples multiply each B by K at start-up, in floats, which rounds it once more."""

    coefficients: Coefficients
    k: float

    @property
    def polynomials(self) -> tuple[Array, Array]:
        num, den = self.coefficients.polynomials
        return (np.float32(self.k) * num.astype(np.float32)).astype(float) / self.k, den


def biricha_header(source: Source) -> Export:
    """B0 to B3 in the design's own units, A1 to A3, and K, which brings the B to counts."""
    k = source.scale.gain
    rounded = first_safe(
        source.result.design,
        FLOAT_BITS,
        lambda wanted: (_WithK(each, k) for each in roundings(wanted, FLOAT_BITS, order=3)),
    )
    b, a = rounded.form.coefficients.b_values, rounded.form.coefficients.a_values
    values = {"b": b, "a": a, "k": k}
    order = order_of(source.result.controller)
    units = source.result.loop
    text = render("biricha", "biricha", source, notes(rounded), order=order, units=units, **values)
    return Export(text, {**values, **figures(rounded)})


@dataclass(frozen=True)
class _Cascade:
    """Biquads in series, in the firmware's units. The last holds the integrator."""

    stages: Array
    """A row of b0, b1, b2, a1 and a2 for each. Every term is added."""
    gain: float
    post_shift: int = 0

    @property
    def polynomials(self) -> tuple[Array, Array]:
        num = reduce(np.convolve, self.stages[:, :3])
        den = reduce(np.convolve, [np.append(1, -row) for row in self.stages[:, 3:]])
        return num[:4] / self.gain, den[:4]


def cmsis_float_header(source: Source) -> Export:
    forms = partial(_float_cascades, gain=source.scale.gain)
    rounded = first_safe(source.result.design, FLOAT_BITS, forms)
    stages = rounded.form.stages.tolist()
    text = render("cmsis", "cmsis-f32", source, notes(rounded), stages=stages, kind="f32")
    return Export(text, {"stages": stages, **figures(rounded)})


def cmsis_fixed_header(source: Source) -> Export:
    if not source.scale.in_counts:
        raise InputError("--format cmsis-q31 works in counts. Leave out --units.", "bad-option")
    most_command = _most_command(source)
    forms = partial(_fixed_cascades, gain=source.scale.gain)
    rounded = first_safe(source.result.design, 31, forms)
    cascade = rounded.form
    require_physical_units(source.result.loop)  # else the output's range is not known
    if source.full_scale is None:
        raise no_full_scale(source, "This form must leave room for the largest error")
    most_error = max(_LEAST_ERROR_RANGE, math.ceil(source.full_scale / source.scale.per_count))
    values = {
        "stages": np.rint(cascade.stages * 2.0 ** (31 - cascade.post_shift)).astype(int).tolist(),
        "post_shift": cascade.post_shift,
        "signal_shift": _signal_shift(cascade, most_error, most_command),
        "most_error": most_error,
    }
    room = {"most_command": math.ceil(most_command), "is_share": source.result.loop.u.is_share}
    text = render("cmsis", "cmsis-q31", source, notes(rounded), kind="q31", **values, **room)
    return Export(text, {**values, **figures(rounded)})


def _most_command(source: Source) -> float:
    """In counts: the end of the run's limits, or else of what its command can be."""
    result, steps = source.result, source.scale.steps
    loop, limits = result.loop, result.setup.get("limits")
    if loop.u.is_share:
        return steps
    if isinstance(limits, Mapping):
        most = max(limits["duty_max"], -limits["duty_min"])
    else:
        most = max(loop.highest_command(plant.duty) for plant in result.design.plants)
    if loop.needs_the_probe and not steps * most >= _FEWEST_COUNTS:
        cause = f"reaches only {steps * most:.3g} counts. Give --pwm-steps, or use"
        cause = cause if math.isfinite(most) else "is of a size that a sweep does not show. Use"
        raise InputError(
            f"--format cmsis-q31 holds whole counts, and this run's {loop.command} {cause} "
            "--format cmsis-f32.",
            "wrong-format",
        )
    return float(steps * most)


def _split(controller: Compensator) -> tuple[Array, Compensator]:
    """For a 3p3z, a first stage with unit gain at DC; and the biquad with the integrator.

    With the integrator last, limiting the output is all that it takes to stop wind-up.
    """
    if order_of(controller) == 2:
        return np.empty((0, 5)), controller
    num, poles = controller.num, beside_integrator(controller.den)
    if num[0]:
        zeros = np.roots(num)
        real = zeros.real[zeros.imag == 0]
        zero = real[np.abs(real - 1).argmax()]
        first, second = np.array([1, -zero]), np.polydiv(num, [1, -zero])[0]
    else:
        first, second = np.array([0.0, 1]), num[1:]
    unity = poles.sum() / first.sum()
    stage = np.array([[*first * unity, 0, *-poles[1:]]])
    return stage, DirectForm.of(second / unity, [1, -1, 0])


def _float_cascades(controller: Compensator, gain: float) -> Iterator[_Cascade]:
    first, last = _split(controller)
    for each in roundings(last, FLOAT_BITS, gain):
        yield _Cascade(np.vstack([first.astype(np.float32), each.b_values + each.a_values]), gain)


def _fixed_cascades(controller: Compensator, gain: float) -> Iterator[_Cascade]:
    first, last = _split(controller)
    nearest = next(roundings(last, 31, gain))
    stages = np.vstack([first, nearest.b_values + nearest.a_values])
    # All stages share one shift. The a of the last still add up to exactly one.
    post_shift = math.frexp(1.001 * np.abs(stages).max())[1]
    step = 2.0 ** (post_shift - 31)
    stages = np.rint(stages / step) * step
    stages[-1, 3] = 1 - stages[-1, 4]
    yield _Cascade(stages, gain, post_shift)


def _signal_shift(cascade: _Cascade, most_error: float, steps: float) -> int:
    """How far counts are shifted up. The library wraps around, so no signal may overflow."""
    *firsts, last = cascade.stages
    largest, offset = most_error, 1 / abs(last[:3].sum())
    for stage in firsts:
        lag = DirectForm.of(stage[:3], np.append(1, -stage[3:])).transfer
        largest = most_error * max(float(np.abs(lag.impulse(20_000)).sum()), 1.0)
        offset += 1 / (1 - stage[3:].sum())
    output = largest * np.abs(last[:3]).sum() + steps * np.abs(last[3:]).sum()
    shift = math.floor(math.log2(2**31 / (1.01 * max(largest, output))))
    if shift < 1 or offset / 2 ** (shift + 1) > _MOST_OFFSET:
        raise DesignError(
            "In Q31 the integrator is lost: with room for the largest error, an error of one count "
            "no longer moves it. Use --format cmsis-f32.",
            "rounding-loses-integrator",
        )
    return shift
