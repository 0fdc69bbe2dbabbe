"""The sensitivity and loop gain of a running loop, measured with no model of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from station.engine.arrays import Array, ComplexArray
from station.engine.data.lines import Lines
from station.engine.errors import DesignError
from station.engine.identification.cleaning import running_median
from station.engine.identification.estimate import Estimate, estimate
from station.engine.identification.significance import DEVIATIONS, NEIGHBOURS, SURE
from station.engine.identification.spectra import frequencies, lines

_SHARPEST = 0.03
"""The half-width, relative to its frequency, of the sharpest peak that must not go unseen."""


@dataclass(frozen=True, eq=False)
class MeasuredSensitivity:
    ms: float
    deviation: float
    """Of `ms`. It also grows with any other frequency at which noise could hide a higher peak."""
    omega: Array
    values: ComplexArray
    """The fit of S at `omega`."""
    lines: Lines
    """S as measured, before any fit."""
    residual: float
    """The rms of the duty that a linear S leaves unexplained: noise and distortion."""

    @property
    def magnitude(self) -> Array:
        return np.abs(self.values)

    @property
    def loop_gain(self) -> ComplexArray:
        """L = 1/S − 1 at `omega`."""
        return 1 / self.values - 1


def measure_sensitivity(
    excitation: ArrayLike, u: ArrayLike, lowest_resonance: float = 0.0, stable: bool = True
) -> MeasuredSensitivity:
    """Ms, its deviation and S(ω) of a running loop, from a signal added to its duty.

    `excitation` is one repeat of that signal d, and each row of `u` is the duty S·d + noise over
    one repeat.

    The highest of the noisy lines would read high, and a sharp peak may fall between two of them.
    So S is fitted as a plant is, with its order chosen by the data, and checked against the lines.
    Below `lowest_resonance`, in radians a sample, no peak is suspected that no line shows.
    A loop that another one holds need not be `stable` by itself.
    """
    duty = np.atleast_2d(np.asarray(u, float)).mean(axis=0)
    if not np.ptp(duty) > 0:
        raise DesignError(
            "The command did not move during the injection. Check that it is not at a limit.",
            "no-response",
        )
    sequence = np.asarray(excitation, float)
    found = estimate(sequence, duty, least_delay=0, stable=stable)
    each, d, answer = frequencies(len(duty)), lines(sequence), lines(duty)
    # Below the first line the fit only extrapolates, and an integrator keeps S small there.
    excited = found.omega >= found.banded.spectra.omega[0]
    omega, sigma = found.omega[excited], found.sigma[excited]
    values = found.model.response(omega)
    magnitude = np.abs(values)
    ms = float(magnitude.max())
    highest = max(
        (magnitude + DEVIATIONS * sigma).max(),
        (ms + _highest_unseen(found, lowest_resonance)) / 2,
        _highest_unresolved(answer / d, found.model.response(each)),
    )
    deviation, measured = float(highest - ms) / DEVIATIONS, Lines.in_bands(each, d, d, answer)
    return MeasuredSensitivity(ms, deviation, omega, values, measured, found.noise)


def _highest_unseen(found: Estimate, lowest: float) -> float:
    """How high a sharp peak could stand without the lines under it showing it."""
    omega = found.banded.spectra.omega
    under = np.abs(omega[:, None] - omega) <= _SHARPEST * omega[:, None]
    deviation = (under @ (1 / found.banded.spectra.variance)) ** -0.5
    return float((np.abs(found.model.response(omega)) + 2 * deviation)[omega >= lowest].max())


def _highest_unresolved(measured: ComplexArray, fitted: ComplexArray) -> float:
    """How high a peak could stand that is narrower than the lines are apart.

    Only a line or two show its flank, which the fit takes for noise.
    """
    error = np.abs(measured - fitted)
    usual = running_median(error, 2 * NEIGHBOURS)  # a median needs twice the lines of a mean
    return float((np.abs(fitted) + 2 * error).max(where=error > SURE * usual, initial=0))
