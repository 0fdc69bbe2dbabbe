"""Judges a measured loop against its limits, and against its prediction."""

from collections.abc import Iterator

from station.engine.analysis.assessment import Assessment
from station.engine.identification.significance import DEVIATIONS
from station.engine.specification import LoopLimits, Specification
from station.results.result import TOLERANCE, PointVerification, Verification

FINE = 0.01
"""Of Ms. A deviation above this would pass, but is worth a longer sequence, which also thins out
the distortion that made a 400 V link's Ms read 3% low."""


def is_as_predicted(point: PointVerification, predicted: Assessment) -> bool:
    """A measurement too vague to differ says nothing against the prediction."""
    within_the_bound = point.ms - 2 * point.deviation <= predicted.ms_bound
    allowed = max(TOLERANCE * predicted.ms, point.deviation)
    return within_the_bound and abs(point.ms - predicted.ms) <= allowed


def highest_likely_ms(point: PointVerification) -> float:
    """The measured Ms and two deviations. The deviation is itself on the safe side."""
    return point.ms + 2 * point.deviation


def judge(
    points: tuple[PointVerification, ...], limits: LoopLimits, tolerance: float = TOLERANCE
) -> Verification:
    """Passes if at every point Ms is known, and no figure misses its limit by over `tolerance`."""
    worst = max(points, key=lambda point: point.ms)
    texts = tuple(text for point in points for text in objections(point, limits, tolerance))
    return Verification(worst.ms, not texts, worst.deviation, points, texts)


def remarks(measured: Verification, limits: LoopLimits, crossover: float | None) -> Iterator[str]:
    """Warnings for a loop that has passed, but is not all that was asked."""
    if not measured.passed:
        return
    if not judge(measured.points, limits, tolerance=0).passed:
        yield (
            f"The loop measured Ms = {measured.ms:.2f} and a phase margin of "
            f"{measured.phase_margin_deg:.0f} degrees. It misses a limit, by less than the "
            f"{TOLERANCE:.0%} that given gains are allowed."
        )
    for point in measured.points:
        where = f" at {point.name}" if point.name else ""
        if highest_likely_ms(point) < (1 - TOLERANCE) * (point.predicted_ms or 0):
            yield (
                f"The loop measured Ms = {point.ms:.2f}{where}, well below the predicted "
                f"{point.predicted_ms:.2f}. Go by the higher figure: a coarse PWM or ADC can hide "
                "a peak from a small test signal, and the edge of continuous conduction from a "
                "large one."
            )
        if crossover and not abs(point.crossover_hz / crossover - 1) <= 2 * TOLERANCE:
            hertz = point.crossover_hz
            yield f"The measured crossover{where} is {hertz:.0f} Hz, not {crossover:.0f} Hz."


def usual_phase_margin(specification: Specification) -> float | None:
    """The default limit, where none is stated and the objective brings none. It only warns."""
    is_open = specification.phase_margin is None and not specification.limits.phase_margin
    return Specification().limits.phase_margin if is_open else None


def about_the_usual_margin(measured: Verification, specification: Specification) -> Iterator[str]:
    usual = usual_phase_margin(specification)
    if usual and measured.phase_margin_deg < usual:
        yield (
            f"The measured phase margin is {measured.phase_margin_deg:.1f} degrees, below the "
            f"usual {usual:g}. Give --phase-margin to hold the loop to a limit."
        )


def objections(point: PointVerification, limits: LoopLimits, tolerance: float) -> Iterator[str]:
    where = f" at {point.name}" if point.name else ""
    by = f"more than {tolerance:.0%} " if tolerance else ""
    cure = "Check that supply and load are steady, and tune again."
    if not point.ms <= (1 + tolerance) * limits.ms:
        yield (
            f"The measured Ms{where} is {point.ms:.2f}, {by}above the limit of {limits.ms:g}. "
            + cure
        )
    elif not point.is_known:
        yield (
            f"The measured Ms{where} is {point.ms:.2f} +/- {DEVIATIONS * point.deviation:.2f}, "
            f"not known to {TOLERANCE:.0%}. Reduce the noise on the feedback, or set a lower "
            "--effort. If a sharp resonance makes the peak, set a lower --ms."
        )
    for kind, found, least, unit in (
        ("phase", point.phase_margin_deg, limits.phase_margin, "degrees"),
        ("gain", point.gain_margin_db, limits.gain_margin, "dB"),
    ):
        if least and not found >= (1 - tolerance) * least:
            yield (
                f"The measured {kind} margin{where} is {found:.1f} {unit}, {by}below the limit of "
                f"{least:g}. {cure}"
            )
