"""From a record to a plant: its frequency response, and an honest deviation of it."""

import numpy as np

from station.engine.identification.estimate import estimate
from station.engine.identification.screening import check_estimate, check_signals
from station.engine.plant import Plant
from station.engine.record import Record
from station.engine.transfer import TransferFunction

__all__ = ["hidden_delay", "identify"]


def identify(record: Record) -> Plant:
    """Raises DesignError, with the cause, for a record that shows no plant."""
    check_signals(record)
    # A loop has a period of delay at least. Only where the record hides it may u act at once.
    found = estimate(record.u, record.y, least_delay=0 if record.delay >= 0.5 else 1)
    check_estimate(record, found)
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
    )


def hidden_delay(periods: float, spare: int = 1) -> TransferFunction:
    """Lagrange's cubic interpolator, centred as far as the plant's `spare` delay allows."""
    if abs(periods - round(periods)) < 1e-6:
        return TransferFunction(1.0).delayed(round(periods))
    first, nodes = max(int(periods) - 1, 1 - spare, 0), np.arange(4)
    taps = np.linalg.solve(np.vander(nodes, increasing=True).T, (periods - first) ** nodes)
    return TransferFunction.fir(taps).delayed(first)
