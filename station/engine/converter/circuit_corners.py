"""A corner from the circuit: the measured response, times the circuit there over the circuit here.

The load and the output voltage stay as they were measured.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from cext.circuit.periodic import NoSteadyStateError
from station.engine.arrays import Array, ComplexArray
from station.engine.converter.circuit_fit import EXPLAINED, Fit, fitted_circuits, stand_ins
from station.engine.converter.corner import Corner, Factors, corner_factors
from station.engine.converter.further_resonances import further_modes, left_in_place
from station.engine.converter.model import GROWS, Sampled
from station.engine.converter.roots import across, thinned_grid
from station.engine.identification.plant import Plant
from station.engine.identification.significance import DEVIATIONS
from station.engine.lti.response import Response
from station.engine.lti.transfer import slowest_pole

_DOUBT = 0.1
"""Of the change that a circuit predicts, beyond its misfit: other parts explain the data too."""
_SHARES = 1, 0.8, 0.6, 0.4, 0.2
"""Of the way to a corner. A stage that cannot hold its output there is taken as far as it can."""
_SAME_POLE = 0.2
"""Of its frequency. A circuit's pole that is further off would not get there at any corner."""


class Solved(NamedTuple):
    fit: Fit
    factors: Factors
    there: Sampled
    is_reached: bool

    @property
    def starts_to_ring(self) -> bool:
        """Whether one slow pole has become a resonance, as when conduction turns continuous."""
        before, after = (x.poles(self.fit.load_slope)[0] for x in (self.fit.here, self.there))
        return bool(after.imag and not before.imag)

    @property
    def oscillates(self) -> bool:
        """Whether its comparator makes it do so subharmonically, where no voltage loop can act."""
        poles = self.there.poles(self.fit.load_slope)
        return bool(
            self.there.modulation.comparator and np.any((np.abs(poles) > GROWS) & (poles.real < 0))
        )


def is_explained(plant: Plant) -> bool:
    """Whether a circuit of the plant's topology has its response."""
    return any(fit.misfit < EXPLAINED for fit in fitted_circuits(plant)[:1])


@lru_cache(maxsize=32)
def solved_corners(plant: Plant, tolerance: float, line_tolerance: float) -> tuple[Solved, ...]:
    """For each circuit that the plant may be, the likeliest first."""
    ends = corner_factors(plant, tolerance, line_tolerance)
    found = [_solved(*each) for each in product(fitted_circuits(plant) or stand_ins(plant), ends)]
    if plant.has_continuous_peer:  # which shows the resonance better than a prediction does
        found = [each for each in found if not each.starts_to_ring]
    # Just past the edge of conduction the resonance is at its highest, which may be the worst.
    past = [each for each in found if each.starts_to_ring and each.factors.inductance > 1]
    found += [_solved(each.fit, each.factors._replace(inductance=1)) for each in past]
    # Above its resonance a tank damps the output as a resistor would, and the data cannot tell
    # which it is. Only the resistor still does so where a lower frequency is needed.
    slower = [x for x in found if x.there.modulation.sets_period and x.there.steady.command > 1]
    return (*found, *(_solved(each.fit, each.factors, is_lossless=True) for each in slower))


def circuit_corners(plant: Plant, tolerance: float, line_tolerance: float) -> Iterator[Corner]:
    for solved in solved_corners(plant, tolerance, line_tolerance):
        in_place = left_in_place(plant, [*_poles_in_the_circuit(plant, solved.fit)])
        yield Corner(solved.factors, _response(plant, solved.fit, solved.there), in_place)


def _poles_in_the_circuit(plant: Plant, fit: Fit) -> Iterator[complex]:
    """For each of the circuit's resonances, the plant's pole that it stands for, if one is near."""
    if not further_modes(plant):
        return
    poles, own = plant.model.poles, fit.here.poles(fit.load_slope) ** fit.here.pulses
    measured = np.log(poles[poles.imag > 0])
    for pole in np.log(own[own.imag > 0]):
        nearest = measured[np.abs(measured - pole).argmin()]
        if abs(nearest - pole) < _SAME_POLE * abs(nearest):
            yield complex(np.exp(nearest))


@lru_cache(maxsize=512)
def _solved(fit: Fit, factors: Factors, is_lossless: bool = False) -> Solved:
    unknowns = fit.model.without_unseen_losses(fit.unknowns) if is_lossless else fit.unknowns
    for share in _SHARES:
        with suppress(NoSteadyStateError):
            partly = Factors(*(factor**share for factor in factors))
            there = fit.model.at_a_corner(unknowns, fit.here, partly)
            return Solved(fit, factors, there, share == 1)
    return Solved(fit, factors, fit.here, False)


def _response(plant: Plant, fit: Fit, there: Sampled) -> Response:
    slope = fit.load_slope
    before, after = (each.poles(slope) ** each.pulses for each in (fit.here, there))
    poles = np.concatenate([before[:4], after[:4]])
    omega = thinned_grid(plant, across(poles[np.abs(1 - np.abs(poles)) < 0.1 * np.angle(poles)]))
    ratio = there.response(omega, slope) / fit.here.response(omega, slope)
    if there.modulation.sets_period:  # from a share of the period to hertz, or to seconds
        ratio *= there.steady.command**-plant.loop.sign
    if plant.needs_feedback:
        # The fit may have put this pole on the other side of the circle, where it would not cancel.
        ratio *= _factor(omega, slowest_pole(plant.model)) / _factor(omega, before[0])
    values = plant.response(omega) * ratio
    radius = DEVIATIONS * plant.deviation(omega) * np.abs(ratio)
    radius += (_DOUBT + fit.misfit) * np.minimum(np.abs(ratio - 1), 1) * np.abs(values)
    is_free = plant.needs_feedback or abs(after[0]) >= 1
    return Response(
        omega, values, radius, complex(after[0].real, abs(after[0].imag)) if is_free else None
    )


def _factor(omega: Array, pole: complex) -> ComplexArray:
    """Of a denominator, for a real pole or a pair."""
    lag = np.exp(-1j * omega)
    return np.asarray((1 - pole * lag) * (1 - pole.conjugate() * lag if pole.imag else 1))
