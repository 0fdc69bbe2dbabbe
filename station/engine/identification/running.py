"""The compensator that was running, found from a closed-loop record and its excitation r.

With r added to the command, u − r = −C·y; with r on the setpoint, u = C·(r − y). Each is solved by
two-stage least squares with the past of r as instruments, so noise in y biases neither, whether
the controller saw that noise or not.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array
from station.engine.data.record import Record
from station.engine.lti.transfer import TransferFunction, lfilter

_HIGHEST_ORDER = 4
"""A 3p3z, in a log whose u is written a period late."""
_LAGS = 24
"""Past samples of r as instruments: over twice the parameters of the highest order."""
_SLOW_INSTRUMENTS = 16, 64, 256
"""Time constants in samples. Through these lags, r shows the integrator."""
_MOST_EXPLAINED = 0.03
"""The share of a right equation's error that r may explain by chance, in a long record."""
_CHANCE = 6
"""Times the number of instruments. The error is coloured, so its χ² can be a few times that."""
_ROUNDING = 1e-5
"""An error below this share of the command's swing is that of the log's digits."""


class _Fit(NamedTuple):
    compensator: TransferFunction
    terms: int
    explained: float
    """The sum of squares of the equation's error that the instruments explain."""
    variance: float
    """Of that error."""


def running_compensator(record: Record) -> TransferFunction | None:
    """C(z) from y to −u as they are logged; None without r, or if no low order explains u."""
    if record.r is None:
        return None
    bursts = [burst for burst in record.bursts if burst.stop - burst.start > 2 * _LAGS]
    if not bursts:
        return None
    r, u, y = (x - x.mean() for x in (record.r, record.u, record.y))
    slow = [lfilter([1], [1, -math.exp(-1 / samples)], r) for samples in _SLOW_INSTRUMENTS]
    columns = [_past(r, _LAGS, bursts), *(_past(x, 0, bursts) for x in slow)]
    instruments = np.linalg.qr(np.hstack(columns))[0]
    fits: list[_Fit] = []
    for signals in (u - r, -y), (u, r - y):
        command, error = (_past(x, _HIGHEST_ORDER, bursts) for x in signals)
        fits += _fits(command, error, instruments)
    rows, count = instruments.shape
    # One variance for all, or an equation could hide its misfit behind a large error of its own.
    least = min(fit.variance for fit in fits)
    best = min(fits, key=lambda fit: fit.explained / least + 3 * math.log(rows) * fit.terms)
    allowed = max(_CHANCE * count, _MOST_EXPLAINED * rows) * best.variance
    return best.compensator if best.explained < allowed else None


def _past(x: Array, lags: int, bursts: list[slice]) -> Array:
    """Column k is x, k samples ago, less its mean in each burst."""
    windows = (np.lib.stride_tricks.sliding_window_view(x[burst], _LAGS + 1) for burst in bursts)
    blocks = (window[:, ::-1][:, : lags + 1] for window in windows)
    return np.vstack([block - block.mean(axis=0) for block in blocks])


def _fits(command: Array, error: Array, instruments: Array) -> Iterator[_Fit]:
    """For each order, with an integrator and without."""
    floor = (_ROUNDING * command[:, 0].std()) ** 2 + 1e-300
    shapes = [
        (n, n - one, one) for n, one in product(range(_HIGHEST_ORDER + 1), (1, 0)) if n >= one
    ]
    for order, poles, integrates in [*shapes, (2, 0, 1)]:  # the last is a PID with no filter
        past = -np.diff(command) if integrates else command
        regressors = np.hstack([-past[:, 1 : poles + 1], error[:, : order + 1]])
        theta = np.linalg.lstsq(instruments.T @ regressors, instruments.T @ past[:, 0])[0]
        residual = past[:, 0] - regressors @ theta
        explained = float(np.sum((instruments.T @ residual) ** 2))
        den = np.convolve([1, *theta[:poles]], [1, -1] if integrates else [1])
        compensator = TransferFunction(theta[poles:], np.pad(den, (0, order + 1 - len(den))))
        yield _Fit(compensator, len(theta), explained, float(residual.var()) + floor)
