"""Turns the oscilloscope's view of the output into the controller's.

The loop closes through the MCU's divider, filter and sampling instant, and that instant catches
the ripple at one phase. So the MCU's samples differ from the true mean by a gain, an offset, a
lag, and a small term in the latest duties, which set the ripple's size.
"""

import math
from dataclasses import dataclass

import numpy as np

from station.engine.arrays import Array

_SHIFTS = range(-2, 5)


@dataclass(frozen=True)
class Calibration:
    gain: float
    offset: float
    shift: int
    """Whole periods by which the MCU's view is later."""
    fraction: float
    """And the rest of a period."""
    ripple: tuple[float, float]
    """Volts per duty of the two periods before."""
    misfit: float
    """The share of the MCU's signal (rms) that this leaves unexplained. Noise alone gives
    less than a half."""

    @property
    def lag(self) -> float:
        return self.shift + self.fraction


def calibrate(u: Array, y: Array, seen: Array, noise: float) -> Calibration:
    """Fit to `seen`, the MCU's first samples, whose own noise is no misfit.

    `u` and `y` are one repeat of the sequence. Noise in `y` would bias the fit.
    """
    return min((_fit(u, y, seen, noise, shift) for shift in _SHIFTS), key=_plausibility)


def as_the_controller_sees(calibration: Calibration, u: Array, y: Array) -> Array:
    """The calibrated output. `u` and `y` are whole repeats of the sequence."""
    gain = calibration.gain
    weights = [gain, gain * calibration.fraction, *calibration.ripple, calibration.offset]
    return _regressors(u, y, calibration.shift) @ weights


def _regressors(u: Array, y: Array, shift: int) -> Array:
    fall = (np.roll(y, shift + 1) - np.roll(y, shift - 1)) / 2
    duties = [np.roll(u - u.mean(), shift + periods) for periods in (1, 2)]
    return np.column_stack([np.roll(y, shift), fall, *duties, np.ones_like(y)])


def _fit(u: Array, y: Array, seen: Array, noise: float, shift: int) -> Calibration:
    regressors = _regressors(u, y, shift)[: len(seen)]
    weights = np.linalg.lstsq(regressors, seen)[0]
    gain, lag_term, first, second, offset = map(float, weights)
    unexplained = float(np.var(seen - regressors @ weights))
    misfit = math.sqrt(unexplained / (float(np.var(seen)) + 4 * noise**2))
    return Calibration(gain, offset, shift, lag_term / (gain or 1.0), (first, second), misfit)


def _plausibility(calibration: Calibration) -> tuple[bool, float]:
    # On a slow plant any shift fits, with a large fraction that undoes it and amplifies noise.
    return abs(calibration.fraction) > 0.75, calibration.misfit
