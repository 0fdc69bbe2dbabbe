"""The plant in a record: which fit it needs, in open or in closed loop, and the checks on it."""

import math
from dataclasses import replace

import numpy as np

from station.engine.data.record import DOUBT_OMEGA, Record
from station.engine.identification import pooling, screening
from station.engine.identification.cleaning import without_glitches
from station.engine.identification.current_loop import with_a_firm_gain
from station.engine.identification.direction import check_is_no_regulator
from station.engine.identification.estimate import Estimate, estimate
from station.engine.identification.instrumental import unbiased
from station.engine.identification.plant import Plant
from station.engine.identification.stabilised import fit_in_closed_loop, needs_feedback
from station.engine.lti.transfer import hidden_delay

_GLITCHES = (
    "A few samples of u lie far outside its range, and the output does not answer them. They were "
    "taken for glitches and replaced: check the probe on u."
)


def identify_record(record: Record, may_hide_a_mode: bool) -> Plant:
    """The plant in a record, with its deviation. Raises DesignError if the record shows none."""
    samples = len(record.u)
    record, left_out = pooling.affordable(record)
    screening.check_signals(record)
    # A loop has a period of delay at least. Only where the record hides it may u act at once.
    least_delay = 0 if record.delay >= 0.5 else 1
    held = _fit_as_held(record, least_delay) if screening.is_closed_loop(record) else None
    found, warnings = held or _fit_as_stable(record, least_delay)
    model = found.model * hidden_delay(record.delay, found.model.relative_degree)
    plant = replace(found, model=model).plant(record, may_hide_a_mode)
    share = np.interp(plant.omega, DOUBT_OMEGA, record.doubt) if record.doubt else 0
    loop, command = record.loop, float(record.u.mean())
    return replace(
        plant,
        sigma=np.hypot(plant.sigma, share * np.abs(plant.values)),
        warnings=(*left_out, *warnings),
        duty=command if loop.commands_duty or loop.needs_the_probe else math.nan,
        output=float(record.y.mean()),
        measured_noise=record.sensor_noise,
        switching_frequency=loop.switching_frequency(command) or record.switching_frequency,
        samples=samples,
        needs_feedback=held is not None and needs_feedback(found),
    )


def _fit_as_held(record: Record, least_delay: int) -> tuple[Estimate, tuple[str, ...]] | None:
    """The response with its slowest pole free, and warnings; None if it is to be read as stable."""
    record = pooling.excerpt(record, pooling.BLOCK)  # an average needs a response that dies out
    direct = estimate(record.u, record.y, least_delay, record.seams, stable=False)
    if record.loop.load_sets_dc_gain:
        screening.check_response(record, direct)
        # The voltage loop acts on u too, so the running compensator cannot give the instrument.
        return with_a_firm_gain(unbiased(record, direct, least_delay, stable=False))
    found = fit_in_closed_loop(record, direct, least_delay)
    return (found, ()) if found else None


def _fit_as_stable(record: Record, least_delay: int) -> tuple[Estimate, tuple[str, ...]]:
    """The response of a plant that settles by itself, and warnings."""
    warnings = screening.check_order(record)
    fitted, found = _direct_fit(record, least_delay)
    # A glitch in u is real if y answers it. Otherwise it makes the gain read low.
    if (mended := without_glitches(record.u)) is not None:
        other = _direct_fit(replace(record, u=mended), least_delay)
        if other[1].noise < found.noise:
            (fitted, found), warnings = other, (*warnings, _GLITCHES)
    check_is_no_regulator(fitted, found)
    screening.check_response(fitted, found)
    if fitted.r is not None:
        found = unbiased(fitted, found, least_delay)
        found = pooling.restated(found, record) if pooling.is_long(record) else found
    screening.check_certainty(fitted, found)
    return found, warnings


def _direct_fit(record: Record, least_delay: int) -> tuple[Record, Estimate]:
    """The record that was fitted, which for a long one is its average, and the fit from u to y."""
    if not pooling.is_long(record):
        return record, estimate(record.u, record.y, least_delay, record.seams)
    short = pooling.averaged(record)
    return short, pooling.restated(estimate(short.u, short.y, least_delay), record)
