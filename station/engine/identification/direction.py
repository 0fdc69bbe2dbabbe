"""Whether y answers u, as a plant's output does; and if not, what the record is instead.

Where u follows y, the columns are swapped, or u is a controller's answer to y. The two differ in
the response from y to u: a converter's falls with frequency from a finite gain at DC, and a
controller's integrates, or does not fall.
"""

import numpy as np

from station.engine.arrays import Array
from station.engine.data.record import Record
from station.engine.errors import DesignError
from station.engine.identification.estimate import Estimate, estimate
from station.engine.identification.fitting import HIGHEST_ORDER
from station.engine.identification.selection import LONGEST_DELAY, TOLERANCE
from station.engine.identification.significance import DEVIATIONS, MATERIAL, SURE, chi_square_limit
from station.engine.lti.transfer import lfilter

_SIGNIFICANT = chi_square_limit(HIGHEST_ORDER + 1, SURE)
"""In Granger's test, with the sample in the same row."""
_SUSPICIOUS = 21
"""A χ² of 12 degrees passes this once in 20, and so often a sound record pays for two fits."""

_OWN_ROW = "The output answers in u's own row, which no controller can bring about"
_GIVE_DELAY = (
    "Give --delay with the periods that pass between reading y and the new command's first effect "
    "on a reading: 1 if the command is written at once, 2 if it takes effect a period later."
)


def check_direction(record: Record) -> tuple[str, ...]:
    """Refuses a record in which y does not come after u, by its cause. Gives warnings."""
    u, y = record.u, record.y
    if u.std() == 0 or y.std() == 0:
        return ()
    backward = causality(y, u) * len(u)
    if has_two_levels(u):  # a test signal, which follows nothing
        # A PRBS times a shift of itself is another shift of it, so distortion can pass for a lead.
        if backward > _SUSPICIOUS and not record.aligned:
            _check_lead(record)
        return _check_own_row(record, may_warn=True)
    leads = backward > 2 * causality(u, y) * len(u) + _SIGNIFICANT
    if leads or (record.r is None and has_feedback(record)):
        _check_which_follows(record)
        return _check_own_row(record, may_warn=False)
    return ()


def check_is_no_regulator(record: Record, found: Estimate) -> None:
    """Refuses a response from u to y that is a controller's: negative, and integrating or flat."""
    relative = np.abs(found.model.response(found.omega) / found.model.dc_gain)
    is_flat = _opposes(found, record) and np.abs(relative - 1).max() < 0.3 and found.is_clear
    # Noise can bend a controller's response out of those shapes, but volts are still no duty.
    is_reversed = 0 < record.y.min() <= record.y.max() < 1 < record.u.min()
    is_reversed = is_reversed and not (record.loop.needs_the_probe or _is_converter(found, record))
    if (is_flat or is_reversed or _is_regulator(found, record)) and not has_two_levels(record.u):
        raise running_loop("the column given as y only answers the one given as u")


def has_feedback(record: Record) -> bool:
    """Whether y tells something of u that u's own past does not."""
    return causality(record.y, record.u, at_once=True) * len(record.u) > _SIGNIFICANT


def causality(cause: Array, effect: Array, at_once: bool = False) -> float:
    """Granger causality: ln of the factor by which the past of `cause` cuts `effect`'s variance.

    Times the number of samples, it is a χ². With `at_once`, the sample of `cause` in the same row
    counts too. The predictors have the highest order that a fitted plant may have.
    """
    scaled = [(x - x.mean()) / (x.std() + 1e-300) for x in (effect, cause)]
    rows = np.vstack(
        [np.lib.stride_tricks.sliding_window_view(x, HIGHEST_ORDER + 1).T for x in scaled]
    )
    gram = rows @ rows.T / rows.shape[1] + 1e-6 * np.eye(len(rows))
    own, both = HIGHEST_ORDER + 1, len(rows) - (not at_once)
    alone, helped = (
        np.linalg.inv(gram[:used, :used])[HIGHEST_ORDER, HIGHEST_ORDER] for used in (own, both)
    )
    return float(np.log(helped / alone))


def running_loop(sign: str = "the command only answers the output") -> DesignError:
    """The DesignError for a log of a running loop with no excitation. `sign` is what shows it."""
    return DesignError(
        f"This is a log of a running loop with no excitation: {sign}, so it shows the controller "
        "and not the converter. Add a PRBS of about 1% to the setpoint or the command, and log it "
        "as a column r; or hold the command in open loop and add the PRBS to it.",
        "no-excitation",
    )


def _check_which_follows(record: Record) -> None:
    forward = estimate(record.u, record.y, 0, record.seams)
    backward = estimate(record.y, record.u, 0, record.seams)
    if not (_is_converter(backward, record) and backward.misfit < forward.misfit / 2):
        check_is_no_regulator(record, forward)
    # A computed duty is fitted to within the fit's own tolerance, and a measured output seldom.
    clearly_better = max(2 * TOLERANCE, forward.misfit / 10)
    if _is_regulator(backward, record) and backward.misfit < clearly_better:
        raise running_loop()  # however much the other way round looks like a converter
    follows = backward.misfit <= max(forward.misfit, TOLERANCE) or _is_regulator(backward, record)
    if backward.misfit > 1 or (_is_converter(forward, record) and not follows):
        return
    if _is_converter(backward, record):
        raise DesignError(
            "u follows y, and not y u: the two look swapped. Give the command as u and the output "
            "voltage as y, and check that they are aligned in time.",
            "swapped",
        )
    if not (_is_converter(forward, record) and not _opposes(forward, record)):
        raise running_loop()


def _check_own_row(record: Record, may_warn: bool) -> tuple[str, ...]:
    u, y = record.u, record.y
    at_once = causality(u, y, at_once=True) - causality(u, y)
    if record.delay >= 0.5 or at_once * len(u) < SURE**2:
        return ()
    prompt = estimate(u, y, 0, record.seams)
    if prompt.model.relative_degree > 0 or not has_gain(prompt):
        return ()
    lost = estimate(u, y, 1, record.seams).noise ** 2 - prompt.noise**2
    if lost > (MATERIAL * prompt.signal) ** 2:
        raise DesignError(f"{_OWN_ROW}: the record hides some delay. {_GIVE_DELAY}", "misaligned")
    return (f"{_OWN_ROW}, so the gains may allow for too little delay. {_GIVE_DELAY}",) * may_warn


def has_two_levels(x: Array) -> bool:
    """Whether a signal switches between two levels, as a PRBS or a square wave does."""
    low, high = np.quantile(x, [0.02, 0.98])
    nearest = np.minimum(np.abs(x - low), np.abs(x - high))
    changes = np.abs(np.diff(x)) > (high - low) / 2
    return bool(high > low and changes.any() and np.mean(nearest < 0.02 * (high - low)) > 0.95)


def _check_lead(record: Record) -> None:
    """Refuses an output that starts to answer before u moves."""
    lead = LONGEST_DELAY // 2  # so that the fit can find the delay on either side of none
    u, y = record.u[lead:], record.y[:-lead]
    shifted = estimate(u, y, 0)
    # A fit can be better for having more poles, so what comes early must show by itself.
    early = lfilter(shifted.model.impulse(lead), [1], u - u.mean())
    if early @ early <= (DEVIATIONS * shifted.noise) ** 2 or not shifted.is_clear:
        return
    as_logged = estimate(record.u[:-lead], y, 0)
    if 2 * len(y) * np.log(as_logged.noise / shifted.noise) > _SIGNIFICANT:
        rows = lead - shifted.model.relative_degree
        raise DesignError(
            f"The output moves about {rows} row(s) before u does, so the columns are not aligned "
            "in time. Log both in the same control period, or shift one until each row is one.",
            "misaligned",
        )


def has_gain(found: Estimate) -> bool:
    """Whether the gain at DC is surely not zero."""
    return bool(DEVIATIONS * found.sigma[0] < abs(found.model.dc_gain))


def _is_converter(found: Estimate, record: Record) -> bool:
    """Whether the response falls with frequency, from a gain that the record settles."""
    gain = np.abs(found.model.response(found.omega))
    falls = gain[found.omega > 1].min() < 0.5 * gain[0]
    return bool(falls and has_gain(found) and not _integrates(found, record))


def _is_regulator(found: Estimate, record: Record) -> bool:
    return _integrates(found, record) and _opposes(found, record) and found.is_clear


def _opposes(found: Estimate, record: Record) -> bool:
    """Whether the gain at DC has the sign of a controller's answer, and not of this plant's."""
    return bool(record.loop.sign * found.model.dc_gain < 0)


def _integrates(found: Estimate, record: Record) -> bool:
    """Whether the gain still rises towards DC at the lowest frequency that the record shows."""
    lowest = 2 * np.pi * (len(record.seams) + 1) / len(record.u)
    low, higher = np.abs(found.model.response(np.array([lowest / 4, lowest])))
    return bool(low > 2 * higher)
