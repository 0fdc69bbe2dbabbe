"""What a trial that did not pass teaches: that the plant is less sure, or the bench noisier."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from station.engine.analysis.assessment import worst_case
from station.engine.analysis.limits import LimitName, usage
from station.engine.design import Design
from station.engine.identification.plant import Plant
from station.engine.identification.significance import DEVIATIONS
from station.engine.lti.population import Controllers
from station.engine.specification import LoopLimits, Specification
from station.engine.structures.controller import Compensator
from station.results.result import PointVerification
from station.tuning.trial.verification import FINE, highest_likely_ms

_ERRORS = np.geomspace(1e-3, 1, 140)
"""Of the loop gain, in steps of 5%. One of 1 reaches from the origin to −1."""


def with_less_noise(
    asked: Specification, tried: Design, points: Sequence[PointVerification]
) -> Specification:
    """Where a loop's own noise hid its peak, the next may pass half as much to the command.

    That is no doubt of the plant's: under a wider one, a search finds other gains just as noisy.
    """
    if all(point.is_known for point in points):
        return asked
    return replace(asked, effort=worst_case(tried.assessments).effort / 2)


def with_wider_doubt(
    plant: Plant, tried: Compensator, point: PointVerification, limits: LoopLimits
) -> Plant | None:
    """The plant, with the least further doubt under which its bounds admit what was measured.

    None if the loop was within its limits: a low reading earns no gain. The doubt is an error of
    the tried loop gain that is the same at all frequencies, since the data does not say where.
    """
    controllers, missed = Controllers.of(tried), _missed(point, limits)
    if not missed:
        return None
    per_error = 1 / (DEVIATIONS * np.abs(tried.response(plant.omega)))

    measurable = replace(limits, at_corners=False, over_range=False)

    def widened(error: float) -> Plant:
        return replace(plant, sigma=plant.sigma + error * per_error)

    def admits(error: float) -> bool:
        bounds = usage(measurable, widened(error), controllers)
        return all(bounds[name][0] >= measured for name, measured in missed.items())

    return widened(_ERRORS[bisect_left(_ERRORS[:-1], True, key=admits)])


def _missed(point: PointVerification, limits: LoopLimits) -> dict[LimitName, float]:
    """The measured usage of each limit that may be missed.

    One fine deviation is added, so that the next measurement is not as likely to be over as under.
    """
    ms = highest_likely_ms(point) if point.is_known else point.ms
    measured: dict[LimitName, float] = {"ms": ms / limits.ms}
    if limits.phase_margin:
        measured["phase-margin"] = limits.phase_margin / max(point.phase_margin_deg, 1e-9)
    if limits.gain_margin:
        measured["gain-margin"] = 10 ** ((limits.gain_margin - point.gain_margin_db) / 20)
    return {name: (1 + FINE) * share for name, share in measured.items() if share > 1}
