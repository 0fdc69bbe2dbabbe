"""Reads a converter's resonance and zeros off its fitted response, with no component values.

All frequencies are in radians a sample, and roots are in the s-plane.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.converter.topologies import follows_the_laws, may_have_coupling
from station.engine.identification.plant import Plant
from station.engine.specification import Topology

ACROSS = np.sinh(np.linspace(-3, 3, 41))
"""Grid points around a resonance that has moved, in half-widths."""
_DOUBLET = 0.35
"""A zero this near to a pole, as a share of its frequency, all but cancels it."""
_BANK_ZERO = 20.0
"""An ESR's zero over the slowest pole. The load's ohms over the ESR give more, in discontinuous
conduction; an overdamped filter's r/ESR gives less."""
_GAIN_MATCH = 0.7, 1.2
"""Of the ideal stage's gain. Losses lower it, and a diode's drop raises it."""
_NEAR_ZERO, _FAR_ZERO = 0.6, 3.0
"""A zero below the first is surely in the right half plane. A Boost has one below the second."""
HIGHEST_RESONANCE = math.tau / 10
"""Radians a switching period. A filter that resonates higher leaves several percent of ripple.
A faster real pole is the sensor's filter, or the inductor's in discontinuous conduction."""
_LEAST_RIPPLE = 0.15
"""Of the inductor's current, peak to peak over the mean. Stages are sized for 0.2 to 0.4."""
LEAST_LOSS = 0.004
"""The inductor's share of the power at full load, in an efficient stage. It damps the least."""
_USUAL_LOSS = 0.008
"""That share times the ripple, for 2% and 0.4: over the off- or on-time, it is r·T/L,
with T the switching period.

A guess that is too high at most doubles a load step's IAE, and one that is too low has no bound.
"""


class Pair(NamedTuple):
    """The roots of s² + 2·decay·s + frequency²."""

    decay: float
    frequency: float

    @classmethod
    def of(cls, one: complex, other: complex) -> Pair:
        """The pair with these two roots in s, which are real or conjugate."""
        return cls(-(one + other).real / 2, math.sqrt(abs(one * other)))

    def at(self, omega: Array) -> ComplexArray:
        """The polynomial's value at s = jω, scaled to 1 at DC."""
        return np.asarray(1 + omega * (2j * self.decay - omega) / self.frequency**2)

    @property
    def roots(self) -> ComplexArray:
        offset = np.sqrt(complex(self.decay**2 - self.frequency**2))
        return np.array([-self.decay + offset, -self.decay - offset])


class Doublet(NamedTuple):
    """A resonance beside a notch: a SEPIC's second, or an input filter's."""

    poles: Pair
    zeros: Pair


@dataclass(frozen=True)
class PowerStage:
    """What moves with the line and the parts. A root that is absent is infinite."""

    resonance: Pair | None
    """The LC filter's poles; None for a response with one slow pole, or none."""
    slow_pole: float
    """The frequency of that one pole."""
    rhp_zero: float
    esr_zero: float
    esr_pole: float
    """Where a second bank of capacitors, of low ESR, takes over."""
    doublets: tuple[Doublet, ...]
    duty: float
    """The measured one, or 0.5 where the record does not show it."""
    topologies: tuple[Topology, ...]
    """The user's, or the one that it is like; or else each that the operating point allows."""
    is_recognised: bool
    """False where the response is like no topology's, so that `topologies` is a guess."""
    pulses: float
    """Switching periods in a sample; the fewest that the resonance allows, if that is not known."""

    @property
    def esr_decay(self) -> float:
        """The capacitor's series resistance gives this much of the resonance's decay."""
        assert self.resonance
        return self.resonance.frequency**2 * (1 / self.esr_zero - 1 / self.esr_pole) / 2

    def load_decay(self, topology: Topology) -> float:
        """1/(2RC): the decay that a resistive load gives. The right-half-plane zero shows it.

        A Buck has none, so it gets the most that its inductor's ripple makes likely.
        """
        assert self.resonance
        half = self.resonance.frequency**2 / 2
        if topology == "buck":
            most = half * (1 - self.duty) / (_LEAST_RIPPLE * self.pulses)
            return min(most, self.resonance.decay - self.esr_decay)
        return half / self.rhp_zero / (self.duty if topology == "sepic" else 1)

    def inductor_decay(self, topology: Topology) -> float:
        """r/(2L): the rest of the decay, but no less than an efficient stage has."""
        assert self.resonance
        rest = self.resonance.decay - self.load_decay(topology) - self.esr_decay
        least = _USUAL_LOSS * self.pulses / (1 - self.duty if topology == "buck" else self.duty) / 2
        if topology != "buck" and self.rhp_zero < _FAR_ZERO:
            least = LEAST_LOSS * self.rhp_zero * (self.duty if topology == "sepic" else 1) / 2
        return max(rest, min(least, self.resonance.decay))


@lru_cache(maxsize=32)
def power_stage(plant: Plant) -> PowerStage:
    """Sorts the roots of a plant's model into the features of a converter."""
    zeros = plant.model.zeros
    poles, doublets, kept = _without_doublets(_in_s(plant.model.poles), _in_s(zeros))
    real = [-pole.real for pole in poles if not pole.imag]
    esr_zero = min((-z.real for z in kept if not z.imag and z.real < 0), default=math.inf)
    resonance, slow_pole = None, math.inf
    if poles and poles[0].imag:
        resonance = Pair.of(poles[0], poles[0].conjugate())
    elif len(real) > 1 and real[1] < HIGHEST_RESONANCE and not _is_a_bank(real, esr_zero):
        resonance, real = Pair.of(-real[0], -real[1]), real[2:]
    elif real:
        slow_pole, *real = real
    esr_pole = min((pole for pole in real if pole > esr_zero), default=math.inf)
    rhp_zero = _remaining_zero(zeros, math.isfinite(esr_zero))
    if not follows_the_laws(plant):
        matching: tuple[Topology, ...] = (_likeness(plant, rhp_zero),)
    else:
        matching = (
            (plant.topology,) if plant.topology else _matching(plant, rhp_zero, bool(doublets))
        )
    duty = plant.loop.share(plant.duty) if plant.loop.modulates != "period" else math.nan
    if matching == ("buck",):
        rhp_zero, esr_zero = math.inf, min(esr_zero, rhp_zero)
    pulses = (plant.switching_frequency or 0) * plant.sample_time
    if resonance and not pulses:
        pulses = resonance.frequency / HIGHEST_RESONANCE
    return PowerStage(
        resonance,
        slow_pole,
        rhp_zero,
        esr_zero,
        esr_pole,
        tuple(doublets),
        duty if 0.02 < duty < 0.98 else 0.5,
        matching or (("boost",) if rhp_zero < _NEAR_ZERO else ("boost", "buck")),
        bool(matching),
        max(pulses, 1),
    )


def _likeness(plant: Plant, rhp_zero: float) -> Topology:
    """As which of the three any other stage is read, for its load step and its hidden modes."""
    if plant.loop.commands_duty and may_have_coupling(plant.topology):
        return "sepic"
    return "boost" if rhp_zero < _FAR_ZERO else "buck"


def _is_a_bank(real_poles: list[float], esr_zero: float) -> bool:
    """Whether the second pole is where ceramics take over from an ESR, and not an inductor's."""
    return _BANK_ZERO * real_poles[0] < esr_zero < real_poles[1]


def _remaining_zero(zeros: ComplexArray, has_esr_zero: bool) -> float:
    """The frequency of the one zero that raises the gain as the sampled model's outer zeros do.

    Sampling and a delay of part of a period move and add zeros, but keep the gain's curvature.
    """
    outer = zeros[(zeros.real < 0) | ((zeros.imag == 0) & (zeros.real > 1))]
    # A hold puts a zero at −1, and makes every other seem flatter by a twelfth.
    curvature = float((outer / (1 - outer) ** 2).sum().real) + 1 / 4 - has_esr_zero / 12
    return float(curvature**-0.5) if curvature > 0.01 else math.inf


def _in_s(roots: ComplexArray) -> list[complex]:
    """The slowest first, and one of each conjugate pair. Delays and aliases are left out."""
    upper = roots[(roots.imag > 0) | ((roots.imag == 0) & (roots.real > 0))]
    return sorted(np.log(upper).tolist(), key=abs)


def _without_doublets(
    poles: list[complex], zeros: list[complex]
) -> tuple[list[complex], list[Doublet], list[complex]]:
    """The poles that no zero cancels, the resonances that one does, and the other zeros."""
    left, doublets, kept = list(poles), [], []
    for zero in zeros:
        alike = [pole for pole in left if bool(pole.imag) == bool(zero.imag)]
        pole = min(alike, key=lambda pole: abs(pole - zero) / abs(pole), default=math.inf)
        if len(left) < 2 or not abs(pole - zero) < _DOUBLET * abs(pole):
            kept.append(zero)
            continue
        left.remove(pole)
        if zero.imag:
            doublets.append(Doublet(*(Pair.of(root, root.conjugate()) for root in (pole, zero))))
    return left, doublets, kept


def _matching(plant: Plant, rhp_zero: float, has_doublet: bool) -> tuple[Topology, ...]:
    """By the gain: V/D for a Buck, V/(1−D) for a Boost, and V/(D·(1−D)) for a SEPIC."""
    duty = plant.duty
    if not (0.02 < duty < 0.98 and abs(plant.output) > 0):
        return ()
    gain = abs(plant.dc_gain / plant.output)
    ratios = {"boost": gain * (1 - duty), "sepic": gain * duty * (1 - duty), "buck": gain * duty}
    fits = {name for name, ratio in ratios.items() if _GAIN_MATCH[0] < ratio < _GAIN_MATCH[1]}
    if rhp_zero < _NEAR_ZERO:
        fits.discard("buck")
    elif "buck" in fits and rhp_zero > _FAR_ZERO:
        fits.discard("boost")
    if "sepic" in fits and has_doublet:
        return ("sepic",)
    # In continuous conduction a SEPIC's zero lies below 2/D, and its gain is above a Buck's.
    if "buck" in fits and rhp_zero * duty > 2 and ratios["buck"] < 1.02:
        fits.discard("sepic")
    names: tuple[Topology, ...] = "sepic", "boost", "buck"
    return tuple(name for name in names if name in fits)
