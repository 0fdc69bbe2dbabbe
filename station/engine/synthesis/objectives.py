"""The last step of a design: from VRFT's gains to the safe loop nearest to what the user wants.

That is the loop of least IAE, unless a crossover, a settling time or a reference model is named.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from station.engine.analysis import advice
from station.engine.arrays import Array
from station.engine.converter import current_mode
from station.engine.converter.regulation import impedance_zero
from station.engine.lti.transfer import TransferFunction
from station.engine.structures.controller import structure_label
from station.engine.structures.structure import scaled
from station.engine.synthesis.problem import Problem
from station.engine.synthesis.refinement import refine
from station.engine.synthesis.starts import safe_grid

CLOSE, _LOOSE = 0.05, 0.35
"""Shares of a step response, as in `Problem.model_miss`, that nobody and everybody would notice."""
_NEAR_CROSSOVER = 0.01
"""Within this share of the wanted crossover, only the IAE counts."""


def fastest(problem: Problem, starts: Array) -> Array:
    """The safe candidate of least predicted IAE, searched from the safe `starts`."""
    if problem.specification.objective == "regulation":
        starts = np.vstack([starts, _with_the_load_zero_cancelled(problem, starts)])
        starts = np.vstack([starts, problem.integrators[problem.is_safe(problem.integrators)]])
    if any(map(current_mode.applies, problem.plants)):
        starts = np.vstack([starts, safe_grid(problem)])
    return refine(problem, problem.iae, starts)


def _with_the_load_zero_cancelled(problem: Problem, candidates: Array) -> Array:
    """Safe candidates with ki/kp at the output impedance's zero.

    The load step's IAE has a narrow valley there, which a search from a higher ki can miss.
    """
    if (zero := impedance_zero(problem.plants[0])) is None:
        return candidates[:0]
    lower = candidates.copy()
    lower[:, 1] = zero * (lower[:, 0] + problem.sign / abs(problem.plants[0].dc_gain))
    lower = problem.back_off(lower, digits=1)
    return np.asarray(lower[lower[:, 1] != 0])


def cross_over_at(problem: Problem, starts: Array, hertz: float) -> Array:
    """The least predicted IAE among the safe loops whose crossover is nearest to `hertz`."""
    best = fastest(problem, starts)
    slower = np.vstack([scaled(best, np.geomspace(1, 1e-4, 40)), starts])
    return refine(problem, partial(_off_crossover, problem, hertz), slower[problem.is_safe(slower)])


def _off_crossover(problem: Problem, hertz: float, rows: Array) -> Array:
    """The tenth root of the IAE, with a penalty so steep that no gain in IAE pays for a miss."""
    miss = np.abs(np.log((problem.crossover(rows) + 1e-9 * hertz) / hertz))
    return np.asarray(problem.iae(rows) ** 0.1 * np.exp(3 * np.maximum(miss, _NEAR_CROSSOVER)))


def lateness(problem: Problem, candidates: Array, wish: float) -> Array:
    """A score for settling in `wish` seconds: near 0 for just in time, and above 1 if late."""
    ratios = problem.settling_time(candidates) / wish
    return np.where(ratios <= 1 + 1e-9, 1 - ratios, ratios)


def settle_in_time(problem: Problem, robust: Array, others: Array, wish: float) -> Array:
    """A safe candidate that settles within `wish` seconds, or else the one that settles soonest.

    VRFT's own, `robust`, is preferred to the `others`.
    """
    candidates = np.vstack([robust, others])
    late = lateness(problem, candidates, wish)
    if late.min() < 1:
        return np.asarray(candidates[0 if late[0] < 1 else late.argmin()])

    def timed(rows: Array) -> Array:
        # Settling moves in whole samples. IAE breaks the ties, and shows the way between them.
        times, safe = np.full(len(rows), np.inf), problem.is_safe(rows)
        times[safe] = np.maximum(problem.settling_time(rows[safe]), wish)
        return np.asarray(times * problem.iae(rows) ** 0.05)

    starts = np.vstack([refine(problem, problem.iae, candidates), candidates])
    return refine(problem, timed, starts, spread=0.2, generations=25)


def follow_model(
    problem: Problem, robust: Array, td: TransferFunction, others: Callable[[], Array]
) -> Array:
    """VRFT's gains `robust`, unless another safe loop's step response is far closer to Td's.

    J stands for the distance from Td only near Td. Where that is out of reach, J's minimum may
    all but drop the integrator.
    """
    miss = partial(problem.model_miss, td=td)
    if miss(robust[None])[0] <= _LOOSE:
        return robust
    nearest = refine(problem, miss, np.vstack([robust, others()]))
    # Short of the step from a loose match to a close one, the published method's result is kept.
    return nearest if miss(robust[None]) - miss(nearest[None]) > _LOOSE - CLOSE else robust


def cost(problem: Problem, candidate: Array, td: TransferFunction) -> float:
    """A positive figure by which structures are compared: lower is nearer to the user's wish."""
    wanted, alone = problem.specification, candidate[None]
    if wanted.reference_model is not None:
        return 1 + float(problem.model_miss(alone, td)[0])
    if problem.settling_aim is not None:
        return max(float(problem.settling_time(alone)[0]), problem.settling_aim)
    if wanted.crossover is not None:
        return float(_off_crossover(problem, wanted.crossover, alone)[0] ** 10)
    return float(problem.iae(alone)[0])


def unmet(problem: Problem, final: Array, td: TransferFunction, held_back: bool) -> Iterator[str]:
    """A warning for each wanted settling time, crossover or reference model that `final` misses."""
    wanted, kind = problem.specification, structure_label(problem.specification.controller)
    if wanted.settling_time and lateness(problem, final[None], wanted.settling_time)[0] > 1:
        yield (
            f"The settling time of {wanted.settling_time:.3g} s cannot be met by a safe {kind}. "
            f"The nearest settles in {problem.settling_time(final[None])[0]:.3g} s."
        )
    if wanted.settling_time and wanted.settling_time != problem.settling_aim:
        yield (
            f"A settling time of {wanted.settling_time:.3g} s is slower than any useful loop at "
            f"this control rate. These gains settle in {problem.settling_time(final[None])[0]:.3g} "
            f"s. A number with no unit is in seconds: did you mean {wanted.settling_time:.3g}ms?"
        )
    if wanted.crossover:
        reached = problem.crossover(final[None])[0]
        if abs(reached / wanted.crossover - 1) > 5 * _NEAR_CROSSOVER:
            yield (
                f"No safe {kind} has a crossover of {wanted.crossover:.0f} Hz. The nearest has "
                f"{reached:.0f} Hz."
            )
    if wanted.reference_model is None or (miss := problem.model_miss(final[None], td)[0]) < CLOSE:
        return
    if held_back:
        yield (
            "The reference model cannot be met within the limits. These gains give the nearest "
            "safe loop."
        )
    elif miss > _LOOSE:
        yield (
            f"The reference model cannot be met: no safe {kind} makes this plant follow it "
            "closely. These gains come nearest."
        )
    else:
        return
    plant_has_one = any(advice.has_unstable_zero(plant.model) for plant in problem.plants)
    if plant_has_one and not advice.has_unstable_zero(td) and not wanted.flexible:
        yield (
            "The plant is non-minimum-phase, and the reference model lacks its zero. "
            "Add --flexible, which finds that zero and gives it to the model."
        )
