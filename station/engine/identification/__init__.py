"""From a record to a plant: its frequency response, and an honest deviation of it."""

import numpy as np

from station.engine.arrays import Array
from station.engine.identification.cleaning import without_glitches
from station.engine.identification.estimate import Estimate, estimate
from station.engine.identification.screening import (
    check_certainty,
    check_instrument,
    check_response,
    check_signals,
)
from station.engine.plant import Plant
from station.engine.record import Record
from station.engine.transfer import TransferFunction

__all__ = ["hidden_delay", "identify"]

_GLITCHES = (
    "A few samples of u lie far outside its range, and the output does not answer them. They were "
    "taken for glitches and replaced: check the probe on u."
)


def identify(record: Record) -> Plant:
    """Raises DesignError, with the cause, for a record that shows no plant."""
    check_signals(record)
    # A loop has a period of delay at least. Only where the record hides it may u act at once.
    least_delay = 0 if record.delay >= 0.5 else 1
    u, found = record.u, estimate(record.u, record.y, least_delay)
    # A glitch in u is real if y answers it. Otherwise it makes the gain read low.
    if (mended := without_glitches(u)) is not None:
        other = estimate(mended, record.y, least_delay)
        u, found = (mended, other) if other.noise < found.noise else (u, found)
    check_response(record, found)
    if record.r is not None:
        found = _with_instrument(record.r, u, record.y, found, least_delay)
    check_certainty(record, found)
    model = found.model * hidden_delay(record.delay, found.model.relative_degree)
    return Plant(
        record.name,
        record.sample_time,
        model.num,
        model.den,
        found.omega,
        found.sigma,
        found.coherence,
        found.noise,
        found.signal,
        () if u is record.u else (_GLITCHES,),
        found.hidden_from,
    )


def hidden_delay(periods: float, spare: int = 1) -> TransferFunction:
    """Lagrange's cubic interpolator, centred as far as the plant's `spare` delay allows."""
    if abs(periods - round(periods)) < 1e-6:
        return TransferFunction(1.0).delayed(round(periods))
    first, nodes = max(int(periods) - 1, 1 - spare, 0), np.arange(4)
    taps = np.linalg.solve(np.vander(nodes, increasing=True).T, (periods - first) ** nodes)
    return TransferFunction.fir(taps).delayed(first)


def _with_instrument(r: Array, u: Array, y: Array, direct: Estimate, least_delay: int) -> Estimate:
    """In closed loop the noise reaches u, and biases a `direct` fit.

    So only the part of u that r explains is kept, and y loses its answer to the rest.
    """
    drive = estimate(r, u, least_delay=0)
    check_instrument(drive)
    excited = drive.model.filter(r - r.mean())
    return estimate(excited, y - direct.model.filter(u - u.mean() - excited), least_delay)
