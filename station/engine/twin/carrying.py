"""A measured response, carried to another operating point by a circuit.

The response there is the circuit's, times the measured response over the circuit's here. That
quotient is smoothed first: its fine detail is the two fits' disagreement on a resonance or a notch,
which does not stay at its frequency. The detail counts as doubt instead.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.converter.model import GROWS
from station.engine.converter.roots import across
from station.engine.identification.plant import Plant
from station.engine.identification.significance import DEVIATIONS
from station.engine.lti.response import Response
from station.engine.twin.replica import Linear, Sensing

OMEGA = np.append(np.geomspace(1e-7, 2e-3, 26, endpoint=False), np.geomspace(2e-3, np.pi, 150))
"""Radians a sample. Below the second stretch, a converter has one real pole at most."""
_SMOOTH, _NARROW = 0.35, 0.12
"""Half-widths in the frequency's logarithm: half an octave, and a resonance's travel."""
_CLOSE, _LOOSE = 0.03, 0.1
"""Shares of the response: no line is firmer than the first, and a circuit is within the second."""
_CHANGE_DOUBT = 0.02
"""Of the change that a circuit predicts, for the losses that it lacks."""
_DETAIL = 2.0
"""What a circuit lacks may grow with the power, as an input filter's effect does."""


class Anchor(NamedTuple):
    """What one measurement says of a circuit's error, at OMEGA."""

    quotient: ComplexArray
    doubt: Array
    """As a share of the response."""
    spare_delay: float


def anchor(plant: Plant, here: Linear, sensing: Sensing) -> Anchor:
    own = here.response(OMEGA) * sensing.response(OMEGA)
    measured = plant.response(OMEGA) * plant.sign * plant.loop.sign
    sigma, size = plant.deviation(OMEGA), np.abs(own)
    weights = size**2 / (sigma**2 + (_CLOSE * np.maximum(size, np.abs(measured))) ** 2)
    wide = _kernel(_SMOOTH)
    quotient = 1 + wide @ (weights * (measured / own - 1)) / (wide @ weights + _LOOSE**-2)
    # A share of a notch's depth would be no share of anything.
    level = np.maximum(size, np.exp(wide @ np.log(size)))
    detail = np.maximum(np.abs(measured - own * quotient) - 2 * sigma, 0)
    noise = DEVIATIONS * sigma / level
    # Nothing hides below a stage's slowest pole. What a short record leaves open there, the load
    # and the command settle.
    slow = OMEGA[noise.argmin()] > OMEGA
    noise[slow] = np.minimum(noise[slow], max(noise.min(), _LOOSE))
    doubt = np.sqrt(_kernel(_NARROW) @ (noise**2 + (_DETAIL * detail / level) ** 2))
    return Anchor(quotient * plant.sign * plant.loop.sign, doubt, plant.bounded.spare_delay)


def unanchored(source: Anchor) -> Anchor:
    """With only the measurement's sign, and no doubt."""
    sign = np.sign(source.quotient.real.mean())
    return Anchor(np.full(len(OMEGA), sign + 0j), 0 * source.doubt, source.spare_delay)


def carried(source: Anchor, there: Linear, sensing: Sensing) -> Response:
    poles = there.poles**there.sampled.pulses
    sharp = poles[np.abs(1 - np.abs(poles)) < 0.15 * np.angle(poles)]
    omega = np.unique(np.append(OMEGA, across(sharp)).clip(OMEGA[0], np.pi))
    values = there.response(omega) * sensing.response(omega)
    values *= np.interp(omega, OMEGA, source.quotient)
    radius = np.hypot(np.interp(omega, OMEGA, source.doubt), _CHANGE_DOUBT) * np.abs(values)
    free = complex(poles[0].real, abs(poles[0].imag)) if abs(poles[0]) >= 1 else None
    return Response(omega, values, radius, free, source.spare_delay)


def runaway(there: Linear) -> complex | None:
    """A pole, over a switching period, that grows and that no loop on the output can hold."""
    main, *others = there.poles.tolist()
    beyond = [pole for pole in others if pole != main.conjugate()] + [main] * (main.real < 0)
    return next((complex(pole) for pole in beyond if abs(pole) > GROWS), None)


@cache
def _kernel(width: float) -> Array:
    """Rows of weights that add up to 1."""
    places = np.log(OMEGA)
    weights = np.exp(-0.5 * ((places[:, None] - places) / width) ** 2) * np.gradient(places)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
