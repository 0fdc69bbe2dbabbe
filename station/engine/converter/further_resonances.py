"""Moves each resonance that a corner has left in place, such as a second LC stage's or a filter's.

Any resonance is some L against some C. Those parts have the same tolerance as the main ones, and
need not be off the same way. So at every corner it takes each place along its own travel, with the
least damping that any parts would give it there.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from station.engine.arrays import Array, ComplexArray
from station.engine.converter.corner import Corner, Factors
from station.engine.converter.power_stage import Pair, power_stage
from station.engine.converter.roots import across, is_among
from station.engine.identification.plant import Plant
from station.engine.identification.significance import DEVIATIONS
from station.engine.lti.response import Response

_RINGS = 0.5
"""The damping ratio below which a pair has a Q above 1. One that fits a delay has 0.87."""
_LEAST_STEPS = 4
"""Along the travel: a tenth of the frequency each, at the usual tolerance."""
_STEP = 0.2
"""Radians a sample, at most. With a period and a half of lag, a resonance's loop turns by 17° from
one place to the next, and hides 1% of its size between them."""


class Mode(NamedTuple):
    """A pair of poles, and the pair of zeros beside it if there is one. Each is the upper, in s."""

    pole: complex
    notch: complex | None

    @property
    def roots(self) -> ComplexArray:
        """In z: both poles, and then any zeros."""
        upper = (root for root in self if root is not None)
        return np.asarray(np.exp([each for root in upper for each in (root, root.conjugate())]))

    def at(self, omega: Array) -> ComplexArray:
        """Its factor in the response: 1 at DC for a lone pair, and 1 far above for a doublet."""
        roots = self.roots
        terms = np.exp(1j * omega) - roots[:, None]
        above = abs(1 - roots[0]) ** 2 if self.notch is None else terms[2] * terms[3]
        return np.asarray(above / (terms[0] * terms[1]))

    def height(self, at_peak: complex) -> float:
        """The size of its own part in a response, which is `at_peak` at its frequency."""
        if self.notch is None:
            return abs(at_peak)
        return abs(at_peak * (self.notch - self.pole) / (self.notch - 1j * self.pole.imag))

    def moved(self, larger: float, smaller: float, loading: float) -> Mode:
        """With these factors on its L and its C, in whichever order makes it the tallest.

        A resistor in series damps by 1/L, and one across by 1/C. A filter's notch parts from its
        poles by 1/C, and by the factor `loading` on the current that the stage draws from it.
        """
        pole = complex(self.pole.real / larger, self.pole.imag / math.sqrt(larger * smaller))
        if self.notch is None:
            return Mode(pole, None)
        return Mode(pole, pole + (self.notch - self.pole) * loading / smaller)


@lru_cache(maxsize=32)
def further_modes(plant: Plant) -> tuple[Mode, ...]:
    """Each pair but the main one that rings, and whose peak stands out of the doubt around it."""
    stage, poles, found = power_stage(plant), plant.model.poles, []
    notches = {each.poles: complex(each.zeros.roots[0]) for each in stage.doublets}
    for root in poles[poles.imag > 0]:
        pole = complex(np.log(root))
        pair, peak = Pair.of(pole, pole.conjugate()), [pole.imag]
        is_main = pair == stage.resonance or root == plant.free_pole
        if not is_main and 0 < pair.decay < _RINGS * pair.frequency:
            mode = Mode(pole, notches.get(pair))
            if mode.height(plant.response(peak)[0]) > DEVIATIONS * plant.deviation(peak)[0]:
                found.append(mode)
    return tuple(found)


def left_in_place(plant: Plant, moved: ArrayLike = ()) -> tuple[complex, ...]:
    """In z, the roots of each further resonance whose poles are not among those `moved`."""
    modes = (mode for mode in further_modes(plant) if not is_among(mode.roots[:2], moved).any())
    return tuple(root for mode in modes for root in mode.roots.tolist())


def with_further_resonances(
    plant: Plant, ends: Sequence[Corner], tolerance: float
) -> tuple[Corner, ...]:
    """The corners `ends`, and each again for every place of the resonances that it left alone."""
    if not (tolerance and further_modes(plant)):
        return tuple(ends)
    return (*ends, *(each for end in ends for each in _travelled(plant, end, tolerance)))


def _travelled(plant: Plant, corner: Corner, tolerance: float) -> Iterator[Corner]:
    """All take the same factors, since each rules the loop only near its own frequency."""
    modes = [x for x in further_modes(plant) if is_among(x.roots[:1], corner.in_place)[0]]
    if not modes:
        return
    # At a filter's frequency the stage is a constant power, or else its own inductor.
    factors = corner.factors
    loading = max(factors.line**-2, 1 / factors.inductance) if isinstance(factors, Factors) else 1
    for parts in _places(max(mode.pole.imag for mode in modes), tolerance):
        response = corner.response
        for mode in modes:
            response = _with_mode_moved(plant, response, mode, mode.moved(*parts, loading))
        yield Corner(factors, response)


def _places(frequency: float, tolerance: float) -> Iterator[tuple[float, float]]:
    """The larger and the smaller factor on two parts, from both low to both high."""
    low, high = 1 - tolerance, 1 + tolerance
    # An even count puts one place in the middle, where the parts differ most.
    steps = max(_LEAST_STEPS, 2 * math.ceil(frequency * (1 / low - 1 / high) / _STEP / 2))
    for both in np.geomspace(low**2, high**2, steps + 1).tolist():
        larger = min(high, both / low)
        yield larger, both / larger


def _with_mode_moved(plant: Plant, response: Response, old: Mode, new: Mode) -> Response:
    known = response.omega
    omega = np.unique(np.clip(np.append(known, across(new.roots[:2])), known[0], np.pi))
    # Without the mode the response is smooth there, so it can be read between its points.
    values = np.interp(omega, known, response.values / old.at(known)) * new.at(omega)
    # The doubt leaves with the peak, and is the same share of it at its new place.
    left = np.minimum(np.abs(new.at(omega) / old.at(omega)), 1)
    before, after = [old.pole.imag], abs(math.remainder(new.pole.imag, math.tau))
    share = DEVIATIONS * plant.deviation(before)[0] / old.height(plant.response(before)[0])
    height = new.height(complex(np.interp(after, omega, values)))
    arrived = share * height / np.hypot(1, (omega - after) / new.pole.real)
    radius = np.maximum(left * np.interp(omega, known, response.radius), arrived)
    return Response(omega, values, radius, response.free_pole)
