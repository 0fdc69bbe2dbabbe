"""What the searches are asked: is a candidate safe at every operating point, and how fast is it.

Candidates are rows of a structure's parameters, so that a whole population is judged in one call.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from station.engine.analysis.assessment import settling_samples
from station.engine.analysis.limits import cases_of, worst_usage
from station.engine.arrays import Array, Mask
from station.engine.converter.corner import Case
from station.engine.converter.regulation import paths
from station.engine.identification.plant import LONGEST_RESPONSE, Plant
from station.engine.lti.population import margins, step_iae
from station.engine.lti.transfer import TransferFunction, lfilter
from station.engine.specification import LoopLimits, Specification
from station.engine.structures import STRUCTURES, Structure
from station.engine.structures.structure import GAINS, scaled

_LINE_WEIGHT = 0.03
"""The line step's share of the cost, in logarithms.

It decides where the load step hardly depends on ki. At 0.2, ki rose until the median load step of
100 random converters was a fifth worse.
"""
_LINE_SACRIFICE = 2.0
"""The line step's IAE may be this many times a plain integrator's, for the load step's sake.

Beyond that it counts in full. Where no loop can damp the LC filter's ringing, that is nearly all
of the load step, and the least of it comes from no feedback at all. A PI that has a say in its
load step chooses about this ratio by itself.
"""
_IDLE_LOOP_GAIN = 1e-4
"""Leaving out a term that never adds more to C·G moves Ms far less than `aims` allows."""


@dataclass(frozen=True, eq=False)
class Problem:
    plants: tuple[Plant, ...]
    specification: Specification
    ms_alone: bool = False
    """Only the published method's limits count."""
    watched: tuple[Case, ...] | None = None
    """Of a twin's cases, those that count. None for all, which is slow."""

    @cached_property
    def sign(self) -> float:
        """Of the plants' gain, and so of the controller's."""
        return self.plants[0].sign

    @cached_property
    def needs_feedback(self) -> bool:
        is_free = any(case.response.free_pole for case in cases_of(self.limits, self.plants))
        return is_free or any(plant.needs_feedback for plant in self.plants)

    @cached_property
    def cases(self) -> Sequence[Case]:
        if self.watched is None or not self.limits.over_range:
            return cases_of(self.limits, self.plants)
        return self.watched

    @cached_property
    def memory(self) -> int:
        return max(plant.memory for plant in self.plants)

    @cached_property
    def limits(self) -> LoopLimits:
        limits = self.specification.limits
        return limits.of_ms_alone() if self.ms_alone else limits

    @cached_property
    def aims(self) -> LoopLimits:
        """A little inside the limits, so that a board's rounding of the gains cannot break one."""
        return self.limits.with_spare(
            0.005 if self.specification.reference_model is None else 0.001
        )

    @cached_property
    def settling_aim(self) -> float | None:
        """The wanted settling time in seconds, but no longer than a prediction reaches."""
        wish = self.specification.settling_time
        return wish and min(wish, LONGEST_RESPONSE * self.plants[0].sample_time)

    @property
    def structure(self) -> Structure:
        return STRUCTURES[self.specification.controller]

    def usage(self, candidates: Array) -> Array:
        """The highest ratio of a bound to its limit: safe up to 1, and infinite if unstable."""
        controllers = self.structure.polynomials(candidates)
        return worst_usage(self.aims, self.plants, self.cases, controllers)

    def is_safe(self, candidates: Array) -> Mask:
        """For each candidate, whether it meets every limit at every operating point."""
        return self.usage(candidates) <= 1 - 1e-9

    def iae(self, candidates: Array) -> Array:
        """Each candidate's Σ|error| after the objective's step, at the worst operating point.

        For regulation it is a weighted geometric mean over a step of the load and one of the line,
        with a penalty for a line step that is far slower than a plain integrator's.
        """
        if self.specification.objective != "regulation":
            return self._iae(candidates, [self._path(plant) for plant in self.plants])
        load, line = zip(*map(paths, self.plants), strict=True)
        after_load = self._after_load(candidates) if self._stages else self._iae(candidates, load)
        after_line = self._iae(candidates, line)
        mean = after_load ** (1 - _LINE_WEIGHT) * after_line**_LINE_WEIGHT
        if self._plain is None:
            return np.asarray(mean)
        return np.asarray(mean * np.maximum(after_line / (_LINE_SACRIFICE * self._plain[1]), 1))

    @property
    def integrators(self) -> Array:
        """The safe integrator that answers a line step best, as a candidate; or no row."""
        gains = np.zeros((0, 2)) if self._plain is None else np.array([0, self._plain[0]])
        return self.structure.candidates(gains, self.structure.first_shapes[0])

    @cached_property
    def _plain(self) -> tuple[float, float] | None:
        """That integrator's gain, and its IAE; None if no integrator is safe by itself."""
        if self.needs_feedback:
            return None
        plain = replace(self, specification=replace(self.specification, controller="pi"))
        deadbeat = self.sign / max(abs(plant.dc_gain) for plant in self.plants)
        (highest,) = plain.back_off(np.array([[0, deadbeat, 0, 0]]), digits=1)
        if not highest[1]:
            return None
        rows = scaled(highest, np.geomspace(1, 0.25, 7))
        areas = plain._iae(rows, [paths(plant).line for plant in self.plants])
        return rows[areas.argmin(), 1], areas.min()

    @cached_property
    def _stages(self) -> list[tuple[TransferFunction, Array]]:
        """A twin's plants, where a load step starts and ends, each with that step's path."""
        share = self.plants[0].twin
        return share.twin.load_paths if share else []

    def _after_load(self, candidates: Array) -> Array:
        # Past the ringing, what is left is the integrator's tail, which `_area` knows anyway.
        each = [self._area(candidates, *stage, 1024 + 2 * self.memory) for stage in self._stages]
        return np.asarray(np.max(each, axis=0))

    def _iae(self, candidates: Array, numerators: Sequence[Array]) -> Array:
        stages, horizon = zip(self.plants, numerators, strict=True), 4096 + 20 * self.memory
        return np.asarray(
            np.max([self._area(candidates, g.model, x, horizon) for g, x in stages], 0)
        )

    def _area(self, candidates: Array, model: TransferFunction, path: Array, horizon: int) -> Array:
        controllers = self.structure.polynomials(candidates)
        at_input = self.specification.objective == "disturbance"
        # The integrator must supply the new duty, however long it takes: no horizon hides that.
        least = abs(path.sum() / model.b.sum()) / (np.abs(candidates[:, 1]) + 1e-300)
        return np.asarray(np.maximum(step_iae(controllers, model, horizon, at_input, path), least))

    def _path(self, plant: Plant) -> Array:
        """The numerator through which the objective's step reaches the error."""
        if self.specification.objective == "regulation":
            return paths(plant).load
        return plant.model.a if self.specification.objective == "tracking" else plant.model.b

    def settling_time(self, candidates: Array) -> Array:
        """Seconds until the objective's error stays within 2% of its step, or of its peak."""
        controllers, slowest = self.structure.polynomials(candidates), np.ones(len(candidates))
        tracking = self.specification.objective == "tracking"
        for plant, (i, ki) in product(self.plants, enumerate(candidates[:, 1])):
            b, a, model = controllers.b[i], controllers.a[i], plant.model
            # The integrator's own tail, which on a plant with no gain at DC goes by kp alone.
            stiffness = abs(1 / plant.dc_gain) + plant.needs_feedback * abs(candidates[i, 0])
            samples = int(min(4 * plant.memory + 20 * stiffness / abs(ki), 2 * LONGEST_RESPONSE))
            characteristic = np.convolve(a, model.a) + np.convolve(b, model.b)
            error = lfilter(np.convolve(a, self._path(plant)), characteristic, np.ones(samples))
            error /= 1 if tracking else np.abs(error).max()
            slowest[i] = max(slowest[i], min(settling_samples(error), samples))
        return slowest * self.plants[0].sample_time

    def crossover(self, candidates: Array) -> Array:
        """Each candidate's highest crossover in Hz, at the point with the least phase margin."""
        controllers = self.structure.polynomials(candidates)
        found = np.array([margins(controllers, plant.bounded) for plant in self.plants])
        tightest = found[found[:, 0].argmin(axis=0), 2, np.arange(len(candidates))]
        return np.asarray(tightest / (2 * np.pi * self.plants[0].sample_time))

    def model_miss(self, candidates: Array, td: TransferFunction) -> Array:
        """‖T − Td‖₂ for a step, as a share of Td's own error, at the worst operating point."""
        controllers, misses = self.structure.polynomials(candidates), []
        for plant in self.plants:
            lags = np.exp(-1j * np.outer(np.arange(controllers.b.shape[1]), plant.omega))
            b, a, wanted = controllers.b @ lags, controllers.a @ lags, 1 - td.response(plant.omega)
            weights = np.gradient(plant.omega) / np.abs(1 - lags[1]) ** 2
            miss = np.abs(a / (a + b * plant.values) - wanted) ** 2 @ weights
            misses.append(miss / (np.abs(wanted) ** 2 @ weights))
        return np.asarray(np.max(misses, axis=0) ** 0.5)

    def signed(self, candidates: Array) -> Array:
        """The candidates with each gain of the plant's sign. One of the other becomes tiny."""
        gains = self.sign * candidates[..., :GAINS]
        gains = np.where(gains < 0, -1e-3 * gains, gains)
        return np.concatenate([self.sign * gains, candidates[..., GAINS:]], axis=-1)

    def without_idle_terms(self, candidate: Array) -> Array:
        """The candidate with a kp or kd that has no effect set to zero, as any board can hold."""
        terms = self.structure.basis(candidate[GAINS:].tolist())
        tidy = candidate.copy()
        for i in range(0, len(terms), 2):
            reach = max(np.abs(terms[i].response(g.omega) * g.values).max() for g in self.plants)
            if abs(candidate[i]) * reach < _IDLE_LOOP_GAIN:
                tidy[i] = 0
        return tidy if self.usage(tidy[None])[0] <= 1 + 5 * _IDLE_LOOP_GAIN else candidate

    def back_off(self, candidates: Array, digits: int = 5) -> Array:
        """Each candidate with its gains scaled down until it is safe, or to zero if it never is."""
        safe = np.zeros(len(candidates))
        for shares in 0.5 ** np.arange(24).reshape(4, 6):
            (left,) = np.nonzero(safe == 0)
            safe[left] = self._highest_safe(candidates[left], np.tile(shares, (len(left), 1)))
        step = safe * (safe < 1)
        for _ in range(digits if step.any() else 0):
            step /= 8
            shares = safe[:, None] + step[:, None] * np.arange(1, 8)
            safe = np.maximum(safe, self._highest_safe(candidates, shares))
        return scaled(candidates, safe)

    def _highest_safe(self, candidates: Array, shares: Array) -> Array:
        if not len(candidates):
            return np.zeros(0)
        lower = scaled(candidates[:, None], shares).reshape(shares.size, -1)
        safe = self.is_safe(lower).reshape(shares.shape)
        return np.asarray(np.where(safe, shares, 0).max(axis=1))
