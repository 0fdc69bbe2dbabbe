"""Turns the oscilloscope's view of the output into the controller's.

The loop closes through the MCU's divider, filter and sampling instant, and that instant catches
the ripple at one phase. So the MCU's samples differ from the true mean by a gain, an offset, a
lag, and terms in the latest duties, which set the ripple's size. With a high ESR the ripple also
follows the inductor's current, which shows as a lead of several periods.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.errors import DeviceError
from station.engine.arrays import Array
from station.engine.data.record import DOUBT_OMEGA
from station.engine.identification.significance import DEVIATIONS
from station.engine.lti.transfer import TransferFunction
from station.tuning.rig.rigs import AGREEMENT
from station.tuning.scope.alignment import LATEST_DUTY

_SHIFTS = range(5)
"""Periods. A divider that is slower than this needs the MCU's own record."""
_LARGEST_MISFIT = 0.5
"""Noise alone gives less, by the misfit's definition."""
_POOLED = 15
"""Lines over which the residual's power is averaged, so that it is known to a quarter."""


@dataclass(frozen=True)
class Calibration:
    gain: float
    offset: float
    shift: int
    """Whole periods by which the MCU's view is later."""
    fraction: float
    """And the rest, to first order."""
    ripple: tuple[float, ...]
    """Volts per duty of the periods before."""
    misfit: float
    """The share of the MCU's signal that this leaves unexplained. Noise gives less than half."""

    @property
    def lag(self) -> float:
        return self.shift + self.fraction


def calibrate(u: Array, clean: Array, seen: Array, noise: float) -> Calibration:
    """Fit to `seen`, the MCU's first samples, which have this noise.

    `u` and `clean` are one repeat of the duty and of the output. Noise in the output would bias
    the fit, so it is the fitted response.
    """
    fits = [_fit(u, clean, seen, noise, shift) for shift in _SHIFTS]
    # A later shift must fit better by more than chance.
    good_enough = min(fit.misfit for fit in fits) * math.sqrt(1 + DEVIATIONS**2 / len(seen))
    return next(fit for fit in fits if fit.misfit <= good_enough)


def doubt(
    calibration: Calibration, u: Array, clean: Array, seen: Array, plant: TransferFunction
) -> Array:
    """The deviation of the calibrated response at DOUBT_OMEGA, as a share of it.

    It follows from the covariance of the fitted weights. `plant` is the response before
    calibration, and the other arguments are those of `calibrate`.
    """
    regressors = _regressors(u, clean, calibration.shift)[: len(seen)]
    regressors = regressors[:, :-1] - regressors[:, :-1].mean(axis=0)
    weights = _weights(calibration)[:-1]
    residual = seen - seen.mean() - regressors @ weights
    # The residual is coloured where the model is wrong, so each frequency gets its own variance.
    power = np.abs(np.fft.fft(residual)) ** 2 / len(residual)
    power = np.convolve(np.tile(power, 3), np.ones(_POOLED) / _POOLED, "same")[
        len(seen) : -len(seen)
    ]
    spectra = np.fft.fft(regressors, axis=0, norm="ortho")
    inverse = np.linalg.pinv(regressors.T @ regressors)
    covariance = inverse @ ((spectra.conj().T * power) @ spectra).real @ inverse
    lag, response = np.exp(-1j * DOUBT_OMEGA), plant.response(DOUBT_OMEGA)
    terms = np.array(
        [response, (lag - 1) * response, *(lag ** (1 + n) for n in range(LATEST_DUTY))]
    )
    variance = np.sum(terms.conj() * (covariance @ terms), axis=0).real
    return np.asarray(np.sqrt(np.maximum(variance, 0)) / np.abs(weights @ terms))


def require_agreement(calibration: Calibration) -> None:
    if abs(calibration.gain - 1) > 2 * AGREEMENT or calibration.misfit > _LARGEST_MISFIT:
        raise DeviceError(
            f"The MCU's samples do not match the oscilloscope's: their gain is "
            f"{calibration.gain:.2f}, and {calibration.misfit:.0%} of them is unexplained. Check "
            "that the probe and the feedback divider are on the same output, and that supply "
            'and load are steady. For a heavily filtered divider, set capture = "mcu".',
            "calibration",
        )


def as_the_controller_sees(calibration: Calibration, u: Array, clean: Array, y: Array) -> Array:
    """`y`, whole repeats, calibrated. Its noise passes unchanged: a lag term would amplify it."""
    gain, shift = calibration.gain, calibration.shift
    response = np.resize(_regressors(u, clean, shift) @ _weights(calibration), len(y))
    return response + gain * np.roll(y - np.resize(clean, len(y)), shift)


def _weights(calibration: Calibration) -> Array:
    gain = calibration.gain
    return np.array([gain, gain * calibration.fraction, *calibration.ripple, calibration.offset])


def _regressors(u: Array, y: Array, shift: int) -> Array:
    fall = np.roll(y, shift + 1) - np.roll(y, shift)
    duties = [np.roll(u - u.mean(), shift + 1 + n) for n in range(LATEST_DUTY)]
    return np.column_stack([np.roll(y, shift), fall, *duties, np.ones_like(y)])


def _fit(u: Array, y: Array, seen: Array, noise: float, shift: int) -> Calibration:
    regressors = _regressors(u, y, shift)[: len(seen)]
    weights = np.linalg.lstsq(regressors, seen)[0]
    gain, lag_term, *ripple, offset = map(float, weights)
    unexplained = float(np.var(seen - regressors @ weights))
    misfit = math.sqrt(unexplained / (float(np.var(seen)) + 4 * noise**2))
    return Calibration(gain, offset, shift, lag_term / (gain or 1.0), tuple(ripple), misfit)
