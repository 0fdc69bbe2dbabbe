"""Plants that only a running loop keeps steady: they integrate, or are unstable.

Y = G·U holds line by line for any G while the signals stay bounded, so the fit needs only to let
the slowest pole, or pair, cross the unit circle. A model is accepted only if the compensator that
was running stabilises it, as it did the converter. A new loop that keeps clear of the model's
doubt then encircles −1 as often as the running loop did, and is stable too.
"""

import numpy as np

from station.engine.data.record import Record
from station.engine.errors import DesignError
from station.engine.identification.estimate import Estimate
from station.engine.identification.instrumental import unbiased
from station.engine.identification.running import running_compensator
from station.engine.identification.screening import check_response
from station.engine.identification.significance import DEVIATIONS
from station.engine.lti.transfer import TransferFunction, hidden_delay, slowest_pole

_CANCELS = 0.04
"""In z. The spurious pairs that were seen lay about 0.01 apart."""
_AS_GOOD = 1.5
"""A stable fit with at most this times the misfit of an unstable one explains the record too.

On a stable peak-current Boost it had up to 1.14 times, since a few low lines decide the misfit.
"""


def fit_in_closed_loop(record: Record, direct: Estimate, least_delay: int) -> Estimate | None:
    """The response, with its slowest pole free; None if the record is to be read as a stable one.

    That is so if its compensator is not given, unless the plant proves to need feedback.
    """
    if record.running:
        running = TransferFunction(*record.running) * hidden_delay(record.delay)
    elif not needs_feedback(direct):
        return None
    elif seen := running_compensator(record):
        running = seen
    elif _surely_needs_feedback(direct, record):
        raise _unknown_stabiliser(record)
    else:
        return None
    found = unbiased(record, direct, least_delay, stable=False, running=running)
    check_response(record, found)
    if not (record.running or needs_feedback(found)):
        return None
    is_held = _stabilises(running, found.model)
    if is_held and not record.loop.aliases_its_ripple:
        return found
    # A fit may spend its freedom on an unstable pole that a zero all but cancels.
    pole = slowest_pole(found.model)
    if abs(pole) > 1 and np.abs(found.model.zeros - pole).min(initial=np.inf) < _CANCELS:
        steady = unbiased(record, direct, least_delay, stable=True, running=running)
        check_response(record, steady)
        if steady.noise <= _AS_GOOD * found.noise and _stabilises(running, steady.model):
            return steady
    if is_held:
        return found
    raise _not_stabilised(is_given=bool(record.running))


def needs_feedback(found: Estimate) -> bool:
    """Whether the fit's slowest pole is unstable, or so near the unit circle that it may be."""
    at = np.abs(found.omega - np.angle(slowest_pole(found.model))).argmin()
    is_in_doubt = DEVIATIONS * found.sigma[at] >= abs(found.model.response(found.omega[at]))
    return bool(is_in_doubt or not found.model.is_stable)


def _surely_needs_feedback(found: Estimate, record: Record) -> bool:
    """A controller's response integrates too, but against its input.

    With u and y swapped, a zero in the right half plane becomes a pole, but the gain rises.
    """
    model, gain = found.model, np.abs(found.model.response(found.omega))
    falls = gain[found.omega > 0.3].max() < 0.5 * gain[0]
    is_clear = found.is_clear and model.b.sum() > 0
    return bool(falls and is_clear and (1 - abs(slowest_pole(model))) * len(record.u) < 1)


def _stabilises(running: TransferFunction, model: TransferFunction) -> bool:
    closed = np.convolve(running.a, model.a) + np.convolve(running.b, model.b)
    return bool(np.abs(np.roots(closed)).max() < 1)


def _unknown_stabiliser(record: Record) -> DesignError:
    sign = "it holds no excitation r" if record.r is None else "u, y and r do not show that loop"
    return DesignError(
        f"The converter integrates or is unstable, so a loop held it during this record, and {sign}"
        '. Give its compensator with --running="NUM / DEN", or log the test signal as a column r, '
        "in the units of the command or the setpoint that it is added to.",
        "unknown-stabiliser",
    )


def _not_stabilised(is_given: bool) -> DesignError:
    cure = "Capture for longer with a stronger excitation, and with the command inside its limits."
    if is_given:
        cure = f"Check the sign, the units and the order of the coefficients of --running. {cure}"
    return DesignError(
        "The compensator that was running would not stabilise the response that the record shows, "
        f"so one of the two is wrong, and no new loop can be judged against it. {cure}",
        "not-stabilised",
    )
