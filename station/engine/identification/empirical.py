"""A plant's response as the data gives it, frequency by frequency, to set beside its fit."""

import math

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.data.lines import Lines
from station.engine.data.record import Record
from station.engine.data.sweep import Measurement, Sweep
from station.engine.identification import pooling
from station.engine.identification.plant import Plant
from station.engine.identification.spectra import lines, squared
from station.engine.identification.swept import lines_of

_BANDS_A_DECADE = 40
_MOST_SAMPLES = 1 << 17
"""Of a long record. They give every band that a chart can show, in a twentieth of a second."""
_LEAST_SHARE = 1e-3
"""Of the median band's excitation. Between the harmonics of a repeating sequence there is none."""


def empirical_response(measurement: Measurement, plant: Plant) -> Lines:
    """Y/U in bands of equal relative width, with the loop's whole delay, as `plant` has it.

    A record's Y loses only the transient of its two ends, which rings with the poles of `plant`.
    In closed loop, Y and U are both taken against the excitation, so that noise gives no bias.
    Bands in which the noise is as large as the response are left out.
    """
    if isinstance(measurement, Sweep):
        return Lines(*lines_of(measurement, plant.added_delay))
    record = pooling.excerpt(pooling.affordable(measurement)[0], _MOST_SAMPLES)
    bursts = [_spectra(record.cut([burst]), plant) for burst in record.bursts]
    omega, cause, u, y = (np.concatenate(each) for each in zip(*bursts, strict=True))
    band = np.unique(np.floor(_BANDS_A_DECADE * np.log10(omega.real)), return_inverse=True)[1]

    def summed(values: Array | ComplexArray) -> ComplexArray:
        return np.asarray(np.bincount(band, values.real) + 1j * np.bincount(band, values.imag))

    power = summed(squared(cause)).real + 1e-300
    centre = summed(squared(cause) * omega).real / power
    drive, answer = summed(cause.conj() * u), summed(cause.conj() * y)
    density = power / np.bincount(band)
    is_shown = density > _LEAST_SHARE * np.median(density) + 1e-9 * density.max()
    is_shown &= np.abs(drive * plant.response(centre)) > plant.noise * np.sqrt(power)
    delay = np.exp(-1j * record.delay * centre[is_shown])
    return Lines(centre[is_shown], delay * answer[is_shown] / drive[is_shown])


def _spectra(burst: Record, plant: Plant) -> tuple[Array, ComplexArray, ComplexArray, ComplexArray]:
    """The frequencies of one unbroken record; its excitation; U; and Y without its transient."""
    omega = math.tau * np.fft.rfftfreq(len(burst.u))[1:]
    u, y, lag = lines(burst.u), lines(burst.y), np.exp(-1j * omega)
    left = y - plant.response(omega) * np.exp(1j * burst.delay * omega) * u
    ringing = np.vander(lag, len(plant.den)) / np.polyval(plant.den[::-1], lag)[:, None]
    amounts = np.linalg.lstsq(np.r_[ringing.real, ringing.imag], np.r_[left.real, left.imag])[0]
    return omega, u if burst.r is None else lines(burst.r), u, y - ringing @ amounts
