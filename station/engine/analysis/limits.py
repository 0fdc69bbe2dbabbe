"""The limits on a loop, and how near to each a controller comes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from station.engine.arrays import Array
from station.engine.converter.corners import corners
from station.engine.converter.line_corners import LINE_TOLERANCE
from station.engine.identification.plant import Plant
from station.engine.lti.population import Controllers, is_stable, margins, peaks
from station.engine.specification import Specification

LimitName = Literal["ms", "effort", "phase-margin", "gain-margin", "duty-noise", "ms-corners"]

_TOLERANCE = 0.2
"""The usual rating of power inductors and capacitors."""
_PHASE_MARGIN = 45.0
"""Degrees: the least that design reviews usually accept."""
_CORNERS_OVER_MS = 1.25
"""The usual limit of 1.6 then allows 2 at the corners, the textbook's most for Ms."""
_CORNER_DOUBT = 1.1
"""A corner's predicted Ms meets its limit, and its bound this times the limit."""
_HOPELESS = 1.15
"""A candidate this far over one limit is not worth judging by the others."""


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

    @classmethod
    def of(cls, wanted: Specification) -> LoopLimits:
        """The limits that a specification asks for, or implies."""
        regulates = wanted.objective == "regulation"
        asked = wanted.tolerance, wanted.line_tolerance, wanted.ms_corners
        margin = _given(wanted.phase_margin, _PHASE_MARGIN if regulates else 0)
        return cls(
            wanted.ms,
            wanted.effort,
            margin or None,
            wanted.gain_margin or None,
            wanted.duty_noise,
            _given(wanted.ms_corners, _CORNERS_OVER_MS * wanted.ms),
            regulates or any(value is not None for value in asked),
            _given(wanted.tolerance, _TOLERANCE),
            _given(wanted.line_tolerance, LINE_TOLERANCE),
        )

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
        return replace(self, phase_margin=None, gain_margin=None, duty_noise=None, at_corners=False)

    def usage(self, plant: Plant, controllers: Controllers) -> dict[LimitName, Array]:
        """Each controller's bound over each limit: met up to 1, and infinite if unstable."""
        return self._at_the_point(plant, controllers) | self._at_corners(plant, controllers)

    def worst_usage(self, plant: Plant, controllers: Controllers) -> Array:
        """The highest of `usage`; or any value well above 1, where that is quicker."""
        worst = np.max([*self._at_the_point(plant, controllers).values()], axis=0)
        (hopeful,) = np.nonzero(worst < _HOPELESS)
        if len(hopeful):
            for usage in self._at_corners(plant, controllers.rows(hopeful)).values():
                worst[hopeful] = np.maximum(worst[hopeful], usage)
        return np.asarray(worst)

    def _at_the_point(self, plant: Plant, controllers: Controllers) -> dict[LimitName, Array]:
        peak = peaks(controllers, plant.bounded)
        stable = peak.stable & is_stable(controllers, plant.model)
        usage: dict[LimitName, Array] = {"ms": np.where(stable, peak.ms_bound / self.ms, np.inf)}
        if self.effort is not None:
            usage["effort"] = peak.effort_bound / self.effort
        if self.phase_margin or self.gain_margin or self.duty_noise:
            usage.update(self._of_margins(plant, controllers))
        return usage

    def _of_margins(
        self, plant: Plant, controllers: Controllers
    ) -> Iterator[tuple[LimitName, Array]]:
        found = margins(controllers, plant.likely)
        if self.phase_margin:
            yield "phase-margin", self.phase_margin / np.maximum(found.phase_deg, 1e-9)
        if self.gain_margin:
            yield "gain-margin", found.gain_at_180 * 10 ** (self.gain_margin / 20)
        if self.duty_noise:
            yield "duty-noise", found.noise_gain * plant.sensor_noise / self.duty_noise

    def _at_corners(self, plant: Plant, controllers: Controllers) -> dict[LimitName, Array]:
        if not self.at_corners:
            return {}
        worst = np.zeros(len(controllers.b))
        for corner in corners(plant, self.tolerance, self.line_tolerance):
            peak = peaks(controllers, corner.response)
            ms = np.maximum(peak.ms, peak.ms_bound / _CORNER_DOUBT)
            worst = np.maximum(worst, np.where(peak.stable, ms, math.inf))
        return {"ms-corners": worst / self.ms_corners}


def _given(value: float | None, default: float) -> float:
    return default if value is None else value
