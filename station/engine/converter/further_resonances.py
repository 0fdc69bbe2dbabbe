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
_NEAR_ITS_IMAGE = 2.4
"""Radians a sample. From here the usual travel, of a quarter, brings a peak to half the control
rate. Taking lower pairs for images too made load steps up to five times worse, and no design safer.
"""


class Mode(NamedTuple):
    """A pair of poles, and the pair of zeros beside it if there is one. Each is the upper, in s."""

    pole: complex
    notch: complex | None

    @property
    def roots(self) -> ComplexArray:
        """In z: both poles, and then any zeros."""
        upper = (root for root in self if root is not None)
        return np.asarray(np.exp([each for root in upper for each in (root, root.conjugate())]))

    @property
    def shown_at(self) -> float:
        """Radians a sample, from 0 to π."""
        return abs(math.remainder(self.pole.imag, math.tau))

    @property
    def mirrored(self) -> Mode:
        """Its image beyond half the control rate, if it may as well lie there; or else itself."""
        if self.pole.imag < _NEAR_ITS_IMAGE:
            return self
        return Mode(self.pole.conjugate() + 1j * math.tau, None)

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
    for reading in dict.fromkeys([tuple(modes), tuple(mode.mirrored for mode in modes)]):
        for parts in _places(max(mode.pole.imag for mode in reading), tolerance):
            response = corner.response
            for mode in reading:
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
    move = _as_a_factor if old.pole.imag < _NEAR_ITS_IMAGE else _as_a_term
    values, growth = move(plant, response, omega, old, new)
    # The doubt leaves with the peak, and is the same share of it at its new place.
    stays = np.minimum(np.abs(values) / np.interp(omega, known, np.abs(response.values)), 1)
    at_peak = DEVIATIONS * plant.deviation([old.shown_at])[0] * growth
    arrives = at_peak / np.hypot(1, (omega - new.shown_at) / new.pole.real)
    radius = np.maximum(stays * np.interp(omega, known, response.radius), arrives)
    return Response(omega, values, radius, response.free_pole)


def _as_a_factor(
    plant: Plant, response: Response, omega: Array, old: Mode, new: Mode
) -> tuple[ComplexArray, float]:
    """The response at `omega` with the mode moved, and its height there over the measured one."""
    # Without the mode the response is smooth there, so it can be read between its points.
    rest = response.values / old.at(response.omega)
    values = np.interp(omega, response.omega, rest) * new.at(omega)
    before, after = plant.response([old.shown_at])[0], np.interp(new.shown_at, omega, values)
    return values, new.height(complex(after)) / old.height(before)


def _as_a_term(
    plant: Plant, response: Response, omega: Array, old: Mode, new: Mode
) -> tuple[ComplexArray, float]:
    """The same for a mode near its image, where the zeros are the sampling's and cannot stay.

    Its ringing in the step response is moved in continuous time, and sampled again. The delay is
    taken to end in the middle of a period.
    """
    model, z, root = plant.model, np.exp(1j * omega), old.roots[0]
    residue = np.polyval(model.num, root) / np.polyval(np.polyder(model.den), root)
    size = residue * root**model.relative_degree / ((root - 1) * np.exp(old.pole / 2))
    # It rings as far as the main filter lets it, whose gain falls by 20 or 40 dB a decade.
    slower = old.pole.imag / new.pole.imag
    rise = max(slower, slower**2)

    def ringing(size: complex, pole: complex) -> ComplexArray:
        pair = (size, pole), (size.conjugate(), pole.conjugate())
        one, other = (x * (np.exp(s / 2) * (z - 1) / (z - np.exp(s)) - 1) for x, s in pair)
        return np.asarray((one + other) / z**model.relative_degree)

    moved = plant.response(omega) - ringing(size, old.pole) + ringing(size * rise, new.pole)
    by_corner = np.interp(omega, response.omega, response.values / plant.response(response.omega))
    sharper = abs((new.roots[0] - 1) / (root - 1)) * old.pole.real / new.pole.real
    return by_corner * moved, rise * sharper * abs(np.interp(new.shown_at, omega, by_corner))
