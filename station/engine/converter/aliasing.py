"""The corners of an LC resonance that is near the control rate, or beyond it.

A resonance that shows at θ radians a sample may really lie at 2π − θ or 2π + θ, and then moves the
other way with L and C, and much further. It also meets its own mirror image, which the laws of the
averaged circuit leave out. So each reading is moved in continuous time, and sampled again.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.converter import conduction, current_mode
from station.engine.converter.power_stage import ACROSS, HIGHEST_RESONANCE, LEAST_LOSS
from station.engine.identification.plant import Plant
from station.engine.identification.significance import DEVIATIONS
from station.engine.lti.response import Response
from station.engine.specification import Topology

_MOST_RIPPLE = 4.0
"""Of the inductor's mean current: a synchronous stage at a tenth of its load."""
_DELAYS = np.arange(-1.49, 0.5, 0.02)
"""Periods, around that of the model's first answer."""
_STEP = 0.2
"""Radians a sample, between neighbouring places of a resonance. With a period and a half of lag,
its loop turns by 17° from one to the next, and hides 1% of its size between them."""
_DOUBT = 0.1
"""Of a resonance that has moved: the data does not part its delay from its zeros."""


@dataclass(frozen=True)
class Resonance:
    """A second-order filter of unit gain in continuous time, which counts in control periods."""

    pole: complex
    """The upper one, in the s-plane."""
    delay: float
    lead: float
    """Of its zero: that of an ESR, or below 0 one in the right half plane."""

    def polynomials(self) -> tuple[Array, Array]:
        """Behind a hold, from its first answer on. They are in rising powers of 1/z."""
        pole, root = self.pole, cmath.exp(self.pole)
        # The step response is 1 + Re(size·rootᵏ).
        size = -(1 + self.lead * pole) * complex(1, pole.real / pole.imag)
        size *= cmath.exp(pole * (1 - self.delay % 1))
        now, before = size.real, -(size * root.conjugate()).real
        den = np.array([1, -2 * root.real, abs(root) ** 2])
        return den + np.array([now, before - now, -before]), den

    def sampled(self, omega: Array) -> ComplexArray:
        """The response behind a hold, at `omega` radians a sample."""
        lag = np.exp(-1j * omega)
        num, den = (np.polyval(side[::-1], lag) for side in self.polynomials())
        return np.asarray(lag ** (math.floor(self.delay) + 1) * num / den)

    @property
    def shown_at(self) -> float:
        """Radians a sample, from 0 to π."""
        return abs(math.remainder(self.pole.imag, math.tau))


@lru_cache(maxsize=32)
def fast_resonances(plant: Plant) -> tuple[Resonance, ...]:
    """Each resonance above a tenth of the control rate that would show as this plant's does."""
    if current_mode.applies(plant) or (root := _main_root(plant)) is None:
        return ()
    if (stage := conduction.discontinuous_stage(plant)) and stage.load_at_the_edge > 1:
        return ()  # the duty shows that its pole is no resonance
    decay, angle = -math.log(abs(root)), abs(float(np.angle(root)))
    places = [angle, math.tau - angle, math.tau + angle]
    return tuple(
        _fitted(plant, complex(-decay, place))
        for place in dict.fromkeys(places)
        if place > HIGHEST_RESONANCE and (place == angle or _may_lie_at(plant, decay, angle, place))
    )


def shown_resonance(plant: Plant) -> Resonance | None:
    """The resonance as it shows, if even that is above a tenth of the control rate."""
    return next((each for each in fast_resonances(plant) if each.pole.imag <= math.pi), None)


def shares_between(resonance: Resonance, tolerance: float) -> list[float]:
    """Factors on both L and C, within their `tolerance`: the worst place need not be an end."""
    slowest, fastest = 1 / (1 + tolerance), 1 / (1 - tolerance)
    steps = math.ceil(resonance.pole.imag * (fastest - slowest) / _STEP)
    return [1 / speed for speed in np.linspace(slowest, fastest, steps + 1)[1:-1].tolist()]


def corner_response(
    plant: Plant,
    resonance: Resonance,
    topology: Topology,
    line: float,
    inductance: float,
    capacitance: float,
) -> Response:
    """The response with the input voltage, L and the output's C multiplied by these."""
    duty = plant.duty if 0 < plant.duty < 1 else 0.5
    # The factors on D and on 1 − D.
    on = 1 / (duty + (1 - duty) * line) if topology == "sepic" else 1.0
    off = 1.0 if topology == "buck" else line * on
    gain = line if topology == "buck" else 1 / (on * off)
    # What damps it is not known, so it gets the least that any cause would leave.
    decay = -resonance.pole.real / max(inductance / min(off, 1), capacitance)
    frequency = resonance.pole.imag * off / math.sqrt(inductance * capacitance)
    zero = capacitance if resonance.lead > 0 else inductance * on / off**2
    moved = replace(resonance, pole=complex(-decay, frequency), lead=resonance.lead * zero)

    flat = np.searchsorted(plant.omega, min(resonance.shown_at, moved.shown_at) / 4)
    omega = plant.omega[:flat:10], plant.omega[flat::2], moved.shown_at + decay * ACROSS, [np.pi]
    grid = np.unique(np.clip(np.concatenate(omega), plant.omega[0], np.pi))
    before, after = (plant.dc_gain * each.sampled(grid) for each in (resonance, moved))
    peak = [resonance.shown_at]
    share = _DOUBT + DEVIATIONS * plant.deviation(peak) / np.abs(plant.response(peak))
    ringing = np.minimum(np.abs(after - before), np.abs(after))
    radius = DEVIATIONS * plant.deviation(grid) * np.minimum(np.abs(after / before), 1)
    values = plant.response(grid) - before + after
    return Response(grid, gain * values, gain * (radius + share * ringing))


def _main_root(plant: Plant) -> complex | None:
    """The pole with the largest part in the step response.

    At half the control rate a resonance shows as a negative pole, and at that rate as a positive.
    """
    model = plant.model
    poles = model.poles[model.poles != 0]
    if not len(poles):
        return None
    residues = np.polyval(model.num, poles) / (np.polyval(np.polyder(model.den), poles) + 1e-300)
    # As of the first answer, which a delay would otherwise put further back for a fast pole.
    parts = np.abs(residues * poles**model.relative_degree / (1 - poles))
    return complex(poles[np.argmax(parts * np.where(poles.imag, 2, 1))])


def _may_lie_at(plant: Plant, decay: float, angle: float, place: float) -> bool:
    """Whether a converter can resonate at `place`, and show at `angle` with this `decay`."""
    is_next_image = angle > HIGHEST_RESONANCE and place < math.tau
    if not plant.switching_frequency:
        return is_next_image
    pulses = plant.switching_frequency * plant.sample_time
    duty = min(current_mode.DUTIES)  # or 1 − D, in a Buck
    least_decay = place**2 * duty / (2 * _MOST_RIPPLE * pulses) + LEAST_LOSS * pulses / 8
    return place <= HIGHEST_RESONANCE * pulses and (is_next_image or decay >= least_decay)


def _fitted(plant: Plant, pole: complex) -> Resonance:
    """With the delay and the zero that explain the plant best.

    An ESR and a load each damp by as much as their zero leads or lags, which bounds that zero.
    """
    omega = np.linspace(0, np.pi, 65)[1:]
    wanted, most = plant.response(omega) / plant.dc_gain, -2 * pole.real / abs(pole) ** 2
    delays = (plant.model.relative_degree + _DELAYS).tolist()
    return min(
        (Resonance(pole, *each) for each in product(delays, (-most / 2, 0.0, most / 2))),
        key=lambda each: float(np.linalg.norm(each.sampled(omega) - wanted)),
    )
