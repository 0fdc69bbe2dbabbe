"""Corners that lean on no law of any converter: the measured response, made larger and faster.

They are a margin against change, and no prediction. Gain and frequencies each go both ways, by as
much as the line and the parts could move them if they acted in proportion.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.converter.corner import Corner, Scaling
from station.engine.converter.further_resonances import left_in_place
from station.engine.converter.line_corners import line_ends
from station.engine.converter.roots import NOTABLE_ROOT, change, grid_across, is_among, sped_up
from station.engine.identification.plant import Plant
from station.engine.lti.response import Response
from station.engine.lti.transfer import slowest_pole


def scalings(plant: Plant, tolerance: float, line_tolerance: float) -> list[Scaling]:
    low, high = line_ends(plant, line_tolerance)
    line = max(high, 1 / low)
    gains, speeds = {1 / line, line}, {1 / (line * (1 + tolerance)), line / (1 - tolerance)}
    return [Scaling(*each) for each in product(sorted(gains), sorted(speeds))]


def scaled_corners(plant: Plant, tolerance: float, line_tolerance: float) -> Iterator[Corner]:
    every = scalings(plant, tolerance, line_tolerance)
    # A further resonance may scale with the rest, or have parts of its own.
    for in_place, scaling in product(dict.fromkeys([(), left_in_place(plant)]), every):
        yield Corner(scaling, _response(plant, scaling, every[0].frequencies, in_place), in_place)


def _response(
    plant: Plant, scaling: Scaling, slowest: float, in_place: tuple[complex, ...]
) -> Response:
    """A zero in the right half plane is worst when it is slow, so it always moves that way."""
    model, speed = plant.model, scaling.frequencies
    is_lagging = (model.zeros.imag == 0) & (model.zeros.real > 1)
    poles = sped_up(model.poles, _speeds(model.poles, speed, in_place))
    zeros = sped_up(
        model.zeros, np.where(is_lagging, slowest, _speeds(model.zeros, speed, in_place))
    )
    omega = grid_across(plant.omega, poles)
    z = np.exp(1j * omega)
    ratio = scaling.gain * change(z, model.zeros, zeros) / change(z, model.poles, poles)
    values = plant.response(omega) * ratio
    share = np.interp(omega / speed, plant.omega, plant.radius / np.abs(plant.values))
    free_pole = plant.free_pole and complex(slowest_pole(model) ** speed)
    return Response(omega, values, share * np.abs(values), free_pole)


def _speeds(roots: ComplexArray, speed: float, in_place: tuple[complex, ...]) -> Array:
    is_notable = (roots.real > NOTABLE_ROOT) | (roots.imag != 0) & (np.abs(roots) > 0.7)
    return np.where(is_notable & ~is_among(roots, in_place), speed, 1.0)
