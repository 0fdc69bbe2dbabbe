"""Whether a loop's own samples show the compensator that it is meant to run.

With a signal d added to the command, u − d = −C·y holds at every frequency, whatever the plant and
the noise. So what is left of it under the wrong C is the difference between the two compensators.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array
from station.engine.identification.plant import Plant
from station.engine.identification.significance import NEIGHBOURS, SURE
from station.engine.structures.controller import Compensator

_TOLERANCE = 0.1
"""Of the compensator's response. Less moves Ms by about the 5% that its measurement allows."""


class Departure(NamedTuple):
    """Of the band in which the compensator that runs is furthest from the one that is meant."""

    omega: float
    """Radians a sample."""
    ratio: complex
    """Its response over that of the one that is meant."""
    rms: float
    """Of the command that the difference makes, in all bands that show one."""


def departure(
    signals: tuple[Array, Array, Array],
    plant: Plant,
    controller: Compensator,
    unknown: Array | float = 0.0,
) -> Departure | None:
    """None if the data shows no other compensator, octave by octave.

    `signals` are one repeat of d, u and y. `unknown` is the share of d, at each of its harmonics,
    that something else may add to the command, such as an outer loop.
    """
    omega = 2 * np.pi * np.fft.rfftfreq(len(signals[0]))[1:]
    d, u, y = (np.fft.rfft(x)[1:] / len(x) for x in signals)
    meant = controller.response(omega) * y
    left, loop_gain = d - u - meant, controller.response(omega) * plant.response(omega)
    # The plant only says where to look, with none of the noise that is in both u and y.
    expected, other = d * loop_gain / (1 + loop_gain), np.abs(d) * unknown
    # Each band has lines enough to show its own noise.
    octaves = range(round(math.log2(len(omega) / NEIGHBOURS)))
    found = []
    for start, end in pairwise([0, *(NEIGHBOURS << k for k in octaves), len(omega)]):
        band = slice(start, end)
        along = expected[band] / np.linalg.norm(expected[band])
        shown, whole = np.vdot(along, left[band]), np.vdot(along, meant[band])
        noise = np.linalg.norm(left[band] - shown * along) / math.sqrt(len(along) - 1)
        doubt = SURE * noise + np.abs(along) @ other[band]
        if abs(shown) > _TOLERANCE * abs(whole) + doubt:
            middle = float(np.abs(along) ** 2 @ omega[band])
            found.append(Departure(middle, complex(1 + shown / whole), math.sqrt(2) * abs(shown)))
    if not found:
        return None
    furthest = max(found, key=lambda each: abs(each.ratio - 1))
    return furthest._replace(rms=math.hypot(*(each.rms for each in found)))
