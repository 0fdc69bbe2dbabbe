"""A plant's response as the data gives it, frequency by frequency, to set beside its fit."""

import math

import numpy as np

from station.engine.data.lines import Lines
from station.engine.data.sweep import Measurement, Sweep
from station.engine.identification import pooling
from station.engine.identification.cleaning import trends
from station.engine.identification.fitting import ModelOrder, fit
from station.engine.identification.plant import Plant
from station.engine.identification.spectra import Spectra, lines
from station.engine.identification.swept import lines_of


def empirical_response(measurement: Measurement, plant: Plant) -> Lines:
    """Y/U in bands of equal relative width, with the loop's whole delay, as `plant` has it.

    A record's Y loses only its drift and its transients, which ring with the poles of `plant`.
    In closed loop, Y and U are both taken against the excitation, so that noise gives no bias.
    Bands in which the noise is as large as the response are left out.
    """
    if isinstance(measurement, Sweep):
        return Lines(*lines_of(measurement, plant.added_delay))
    record = pooling.excerpt(pooling.affordable(measurement)[0], pooling.BLOCK)
    spectra = Spectra.of(record.u, record.y, trends(len(record.u), [], record.seams), record.seams)
    # The numerator is solved for again, with room for the part of a period in a hidden delay.
    delay = max(plant.model.relative_degree - math.ceil(record.delay), 0)
    structure = ModelOrder(delay, len(plant.model.num) + 2, np.trim_zeros(plant.model.a))
    fitted, omega = fit(spectra, structure, steps=0), spectra.omega
    y = fitted.response(spectra.lag) * spectra.u + fitted.residual
    cause = spectra.u if record.r is None else lines(record.r)
    shown = Lines.in_bands(omega, cause, spectra.u, y, plant.noise / np.abs(plant.response(omega)))
    return Lines(shown.omega, np.exp(-1j * record.delay * shown.omega) * shown.values)
