"""A plant's response as the data gives it, frequency by frequency, to set beside its fit."""

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.data.lines import Lines
from station.engine.data.record import Record
from station.engine.data.sweep import Measurement, Sweep
from station.engine.identification import pooling
from station.engine.identification.plant import Plant
from station.engine.identification.spectra import frequencies, lines
from station.engine.identification.swept import lines_of


def empirical_response(measurement: Measurement, plant: Plant) -> Lines:
    """Y/U in bands of equal relative width, with the loop's whole delay, as `plant` has it.

    A record's Y loses only the transient of its two ends, which rings with the poles of `plant`.
    In closed loop, Y and U are both taken against the excitation, so that noise gives no bias.
    Bands in which the noise is as large as the response are left out.
    """
    if isinstance(measurement, Sweep):
        return Lines(*lines_of(measurement, plant.added_delay))
    record = pooling.excerpt(pooling.affordable(measurement)[0], pooling.BLOCK)
    bursts = [_spectra(record.cut([burst]), plant) for burst in record.bursts]
    omega, cause, u, y = (np.concatenate(each) for each in zip(*bursts, strict=True))
    shown = Lines.in_bands(omega, cause, u, y, plant.noise / np.abs(plant.response(omega)))
    return Lines(shown.omega, np.exp(-1j * record.delay * shown.omega) * shown.values)


def _spectra(burst: Record, plant: Plant) -> tuple[Array, ComplexArray, ComplexArray, ComplexArray]:
    """The frequencies of one unbroken record; its excitation; U; and Y without its transient."""
    omega = frequencies(len(burst.u))
    u, y, lag = lines(burst.u), lines(burst.y), np.exp(-1j * omega)
    left = y - plant.response(omega) * np.exp(1j * burst.delay * omega) * u
    ringing = np.vander(lag, len(plant.den)) / np.polyval(plant.den[::-1], lag)[:, None]
    amounts = np.linalg.lstsq(np.r_[ringing.real, ringing.imag], np.r_[left.real, left.imag])[0]
    return omega, u if burst.r is None else lines(burst.r), u, y - ringing @ amounts
