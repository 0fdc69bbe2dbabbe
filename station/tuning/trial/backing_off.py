"""Stricter limits for the next design, where a loop has measured over the user's."""

from collections.abc import Sequence
from dataclasses import replace

from station.engine.analysis.assessment import worst_case
from station.engine.design import Design
from station.engine.specification import LoopLimits
from station.results.result import PointVerification
from station.tuning.trial.verification import highest_likely_ms

_SPARE = 0.01
"""Of each figure, so that the next measurement is not as likely to be over as under."""
_QUIETER = 0.5
"""The effort of a loop that was too noisy to measure. That halves the noise on the duty."""


def stricter(
    limits: LoopLimits, tried: LoopLimits, found: Design, points: Sequence[PointVerification]
) -> LoopLimits | None:
    """`tried`, moved in by as much as `found` measured over `limits`. None if it is within them."""
    predicted, changes = worst_case(found.assessments), dict[str, float]()
    known = [point for point in points if point.is_known]
    if len(known) < len(points):
        changes["effort"] = _QUIETER * predicted.effort
    highest = max(map(highest_likely_ms, known), default=1.0)
    highest = max(highest, *(point.ms for point in points))
    if highest > limits.ms:
        # An error of the model moves the Nyquist curve, so it adds to 1/Ms, at the corners too.
        nearer = (1 + _SPARE) / limits.ms - 1 / highest
        changes["ms"] = max(1 / (1 / found.ms_bound + nearer), (1 + found.ms_bound) / 2)
        corners = 1 / (1 / found.ms_corners + nearer)
        changes["ms_corners"] = min(tried.ms_corners, max(corners, changes["ms"]))
    for name, figure in ("phase_margin", "phase_margin_deg"), ("gain_margin", "gain_margin_db"):
        least, measured = getattr(limits, name), min(getattr(point, figure) for point in points)
        if least and measured < least:
            missing = (1 + _SPARE) * least - measured
            changes[name] = min(getattr(predicted, figure), 2 * least) + missing
    return replace(tried, **changes) if changes else None  # type: ignore[arg-type]
