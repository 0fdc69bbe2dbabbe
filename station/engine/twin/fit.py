"""The parts that explain the measured responses and commands best, and their doubt."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cext.circuit.schematic import NetlistError
from station.engine.arrays import Array, ComplexArray, Mask
from station.engine.identification.plant import Plant
from station.engine.twin.hypothesis import Hypothesis, Sample
from station.engine.twin.replica import Replica

_ROUGH = 0.025
"""What the right circuit misses of a measured response, as a share of it."""
_IN_THE_NOISE = 0.25
"""A line in more doubt than this may be any number of times too high."""
_COMMAND = 0.015
"""The same for the command, which dead time and switching losses move."""
_LINES, _HIGHEST = 40, 2.0
"""Radians a sample. Above that, the sensor's filter and the sampling shape the response."""
_CORE, _FREEDOM = 0.4, 3
"""Of a resistance's prior, in deviations. One that is far off then moves L and C by under 5%."""
_SCALES = "gain", "line ", "turns_ratio"
_NUDGE = 0.02
"""Of a deviation."""
_MOST_STEPS, _CONVERGED = 25, 0.2
"""A step that gains less in χ² moves no unknown by half of its doubt."""
_LONGEST_STEP = 3.0
"""Deviations."""


@dataclass(frozen=True)
class Lines:
    """What a fit takes from a plant. Copies of a plant that differ in doubt share their fit."""

    omega: tuple[float, ...]
    values: tuple[complex, ...]
    """With the sign that such a loop has, whichever way the probe was turned."""
    command: float | None
    rings: tuple[float, ...]
    """Where the plant resonates."""
    doubt: tuple[float, ...] = field(compare=False)

    @classmethod
    def of(cls, plant: Plant) -> Lines:
        slowest = np.abs(1 - plant.model.poles).min(initial=1)
        lowest, highest = plant.swept or (max(slowest / 4, plant.omega[0]), _HIGHEST)
        upper = plant.model.poles[plant.model.poles.imag > 0]
        rings = np.angle(upper)[:, None] + np.outer(1 - np.abs(upper), [-1, 0, 1])
        omega = np.append(np.geomspace(lowest, min(highest, _HIGHEST), _LINES), rings)
        omega = np.unique(omega.clip(lowest, min(highest, _HIGHEST)))
        values = plant.response(omega) * plant.sign * plant.loop.sign
        doubt = np.hypot(_ROUGH, plant.deviation(omega) / np.abs(values))
        firm = doubt < max(_IN_THE_NOISE, np.quantile(doubt, 0.3))
        omegas, responses, doubts = (tuple(x[firm].tolist()) for x in (omega, values, doubt))
        command = plant.duty if plant.duty > 0 else None
        return cls(omegas, responses, command, tuple(np.angle(upper).tolist()), doubts)


class Miss(NamedTuple):
    """Of one measurement: the logarithm of the circuit's response over the measured one."""

    omega: Array
    errors: ComplexArray
    doubt: Array
    command: float
    """The same for the command; 0 where the data does not show it."""

    @property
    def rms(self) -> float:
        """Where the data is firm."""
        return math.sqrt(np.average(np.abs(self.errors) ** 2, weights=self.doubt**-2))


@dataclass(frozen=True, eq=False)
class Fit:
    search: Search
    x: Array
    cost: float
    """χ² of the data and of the markings together."""

    @property
    def hypothesis(self) -> Hypothesis:
        return self.search.hypothesis

    @cached_property
    def sample(self) -> Sample:
        return self.search.sample(self.x)

    @cached_property
    def misses(self) -> list[Miss]:
        return self.search.misses(self.x)

    @property
    def misfit(self) -> float:
        return max((miss.rms for miss in self.misses), default=0.0)

    @property
    def scales(self) -> dict[str, float]:
        """The logarithm of the fitted over the stated, for what a user knows to a few percent.

        Each can stand in for the others, so one that is far off leaves the true line unknown.
        """
        moves = self.hypothesis.moves(self.x).items()
        return {name: by for name, by in moves if name.startswith(_SCALES)}

    @cached_property
    def covariance(self) -> Array:
        """Of `x`."""
        return np.asarray(np.linalg.inv(self._slopes.T @ self._slopes))

    def seen_by_the_data(self, step: Array) -> float:
        """By how many deviations the measurements alone tell this step of `x` from none."""
        return float(np.linalg.norm(self._slopes[: -len(self.x)] @ step))

    @cached_property
    def _slopes(self) -> Array:
        """A fit that leaves more than the data's doubt is known the less for that."""
        jacobian, size = self.search.jacobian(self.x), len(self.x)
        left = self.search.residuals(self.x)[:-size]
        jacobian[:-size] /= max(math.sqrt(left @ left / max(len(left), 1)), 1)
        priors = np.diag(jacobian[-size:])
        jacobian[-size:] = np.diag(
            np.where(self.search.is_resistance, np.minimum(priors, 1), priors)
        )
        return jacobian

    def nudged(self) -> list[tuple[Sample, float]]:
        """For each unknown, the circuit with it a little higher; and by how much."""
        return [
            (self.search.sample(self.x + step), _NUDGE) for step in _NUDGE * np.eye(len(self.x))
        ]


class Search:
    """Levenberg and Marquardt's, from the markings. It keeps each circuit that it has solved."""

    def __init__(
        self, hypothesis: Hypothesis, data: Sequence[Lines], like: Replica | None = None
    ) -> None:
        self.hypothesis, self.data, self._like = hypothesis, data, like
        self._arrays = [[np.array(x) for x in (d.omega, d.values, d.doubt)] for d in data]
        self._replicas: dict[bytes, Replica] = {}

    def run(self, start: Array | None = None) -> Fit | None:
        """None if the circuit does not hold its output at the start."""
        x = np.zeros(len(self.hypothesis.spreads)) if start is None else start
        if math.isinf(cost := self.cost(x)):
            return None
        damping = 1.0
        for _ in range(_MOST_STEPS):
            self._like = self.sample(x).replica
            jacobian = self.jacobian(x)
            curvature, slope = jacobian.T @ jacobian, jacobian.T @ self.residuals(x)
            for damping in damping * 8.0 ** np.arange(-1, 5):  # noqa: B020 (it carries over)
                step = -np.linalg.solve(curvature + damping * np.eye(len(x)), slope)
                step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
                if -slope @ step < _CONVERGED:
                    return Fit(self, x, cost)
                if (lower := self.cost(x + step)) < cost:
                    x, cost = x + step, lower
                    break
            else:
                break
        return Fit(self, x, cost)

    def sample(self, x: Array) -> Sample:
        if (key := x[: self.hypothesis.in_the_circuit].tobytes()) not in self._replicas:
            self._replicas[key] = self.hypothesis.replica(x, self._like)
        return self.hypothesis.sample(x, self._replicas[key])

    def cost(self, x: Array) -> float:
        return float(np.sum(self.residuals(x) ** 2))

    def misses(self, x: Array) -> list[Miss]:
        """Raises ArithmeticError where the circuit cannot hold a measured output."""
        sample, found = self.sample(x), []
        for n, (lines, (omega, values, doubt)) in enumerate(
            zip(self.data, self._arrays, strict=True)
        ):
            if (linear := sample.as_measured(n)) is None:
                raise ArithmeticError
            ratio = linear.response(omega) * sample.sensing.response(omega) / values
            # A notch may turn either way, so a whole turn across one is no error.
            command = math.log(linear.command / lines.command) if lines.command else 0.0
            found.append(Miss(omega, np.log(ratio), doubt, command))
        return found

    def residuals(self, x: Array) -> Array:
        try:
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                misses = self.misses(x)
            if not self.data and self.sample(x).as_measured(0) is None:
                raise ArithmeticError
        except (ArithmeticError, NetlistError, ValueError):  # no converter has such parts
            return np.full(sum(2 * len(each.omega) + 2 for each in self.data) + len(x), np.inf)
        each = [np.append(miss.errors / miss.doubt, miss.command / _COMMAND) for miss in misses]
        errors = _tempered(np.concatenate([np.zeros(0, complex), *each]))
        return np.concatenate([errors.real, errors.imag, self._priors(x)])

    def jacobian(self, x: Array) -> Array:
        """From the gentler side where it matters: a nudge may cross the edge of conduction."""
        here, columns = self.residuals(x), []
        for nudge in _NUDGE * np.eye(len(x)):
            change = self.residuals(x + nudge) - here
            if not np.abs(change).max() < 3:
                other = here - self.residuals(x - nudge)
                change = min(other, change, key=lambda each: np.abs(each).max())
            columns.append(change / _NUDGE if np.isfinite(change).all() else 0 * here)
        jacobian = np.transpose(columns)
        jacobian[-len(x) :] = np.diag((self._priors(x + _NUDGE) - self._priors(x)) / _NUDGE)
        return jacobian

    def _priors(self, x: Array) -> Array:
        """What has no marking cannot be mismarked, and must not stand in for a missing part.

        A marked resistance is mostly near its marking and else far off, as Student's t has it. That
        counts: it is often all that tells an inductor from the capacitor that it resonates with.
        """
        is_bounded = [name in ("delay", "load_slope") for name in self.hypothesis.spreads]
        student = np.sign(x) * np.sqrt((_FREEDOM + 1) * np.log1p((x / _CORE) ** 2 / _FREEDOM))
        return np.where(
            is_bounded, x, np.where(self.is_resistance, student, _tempered(x.astype(complex)).real)
        )

    @cached_property
    def is_resistance(self) -> Mask:
        """For each unknown, whether it is a marked one."""
        marked = {x.name for x in self.hypothesis.parts.unknowns if x.unit == "Ω" and x.is_marked}
        return np.array([name in marked for name in self.hypothesis.spreads])


def _tempered(errors: ComplexArray) -> ComplexArray:
    """Beyond two deviations an error counts by its size, and not by its square.

    So a feature that the circuit lacks does not bend all the rest, and one part can be far off.
    """
    return np.asarray(errors * np.sqrt(2 / (1 + np.hypot(1, np.abs(errors) / 2))))
