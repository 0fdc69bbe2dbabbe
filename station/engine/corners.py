"""A plant at the corners of its input voltage, its inductance and its output capacitance.

Each corner moves the roots of the fitted response by the laws of the averaged circuit, which need
the duty and no component values. The load and the output voltage stay as they were measured.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from station.engine import sepic
from station.engine.arrays import Array, ComplexArray
from station.engine.plant import Plant
from station.engine.population import Response
from station.engine.power_stage import Doublet, Pair, PowerStage, power_stage
from station.engine.specification import Topology

_DEVIATIONS = 1.0
"""Of the fit's doubt that a corner keeps. Eight corners at once already guard against much."""
_CONSTANT_POWER = 0.7
"""A resonance with less than this share of a resistive load's damping has another load."""
_ACROSS = np.sinh(np.linspace(-3, 3, 41))
"""Grid points around a sharp resonance, in half-widths."""


class Factors(NamedTuple):
    """What a corner multiplies the nominal values by."""

    line: float
    inductance: float
    capacitance: float

    def __str__(self) -> str:
        named = zip(("the line", "L", "C"), self, strict=True)
        return ", ".join(f"{name} {factor - 1:+.0%}" for name, factor in named if factor != 1)


class Corner(NamedTuple):
    factors: Factors
    response: Response


@dataclass(frozen=True)
class _Movable:
    """The part of a response that moves."""

    gain: float
    resonance: Pair | None
    slow_pole: float
    rhp_zero: float
    esr_zero: float
    esr_pole: float
    doublet: Doublet | None = None

    def smooth(self, omega: Array) -> ComplexArray:
        """Without the doublet."""
        s = 1j * omega
        value = self.gain * (1 - s / self.rhp_zero) * (1 + s / self.esr_zero)
        value /= (1 + s / self.slow_pole) * (1 + s / self.esr_pole)
        return value / self.resonance.at(s) if self.resonance else value

    def at(self, omega: Array) -> ComplexArray:
        s, value = 1j * omega, self.smooth(omega)
        return (
            value * self.doublet.zeros.at(s) / self.doublet.poles.at(s) if self.doublet else value
        )

    @property
    def sharpest(self) -> Pair | None:
        return self.doublet.poles if self.doublet else self.resonance


@lru_cache(maxsize=32)
def corners(plant: Plant, tolerance: float, line_tolerance: float) -> tuple[Corner, ...]:
    """The responses with L and C off by the share `tolerance`, and the input by `line_tolerance`.

    Eight for each topology that the plant may be; fewer where a tolerance is zero.
    """
    ends = ({1 - share, 1 + share} for share in (line_tolerance, tolerance, tolerance))
    combinations = [Factors(*each) for each in product(*map(sorted, ends))]
    cases = product(power_stage(plant).topologies, combinations)
    return tuple(_corner(plant, topology, factors) for topology, factors in cases)


def _corner(plant: Plant, topology: Topology, factors: Factors) -> Corner:
    stage = power_stage(plant)
    circuit = sepic.fitted_circuit(plant) if topology == "sepic" else None
    # What looks like a Buck's right-half-plane zero comes from sampling, and does not move.
    rhp_zero = math.inf if topology == "buck" else stage.rhp_zero
    nominal = _Movable(
        1, stage.resonance, stage.slow_pole, rhp_zero, stage.esr_zero, stage.esr_pole
    )
    if circuit:
        nominal = replace(nominal, doublet=circuit.doublet)
        moved = _as_the_circuit_moves(nominal, circuit, factors)
    elif stage.resonance is None:
        moved = _with_one_pole(nominal, factors)
    else:
        moved = _with_a_resonance(nominal, stage, topology, factors)
    esr_zero, esr_pole = (root / factors.capacitance for root in (stage.esr_zero, stage.esr_pole))
    moved = replace(moved, esr_zero=esr_zero, esr_pole=esr_pole)

    omega = _grid(plant, moved)
    values = plant.response(omega) * moved.at(omega) / nominal.at(omega)
    # The doubt is largest at the sharpest resonance, and goes where that goes.
    before, after = nominal.sharpest, moved.sharpest
    source = omega * before.frequency / after.frequency if before and after else omega
    radius = (
        _DEVIATIONS * plant.deviation(source) * np.abs(moved.smooth(omega) / nominal.smooth(source))
    )
    if plant.hidden_height is not None and topology == "sepic" and stage.resonance and not circuit:
        source = omega * math.sqrt(factors.inductance)
        height = np.interp(source, plant.omega, plant.hidden_height)
        height = sepic.opened_height(stage, source, height, factors.line) * factors.inductance**0.5
        radius += height * np.abs(values)
    return Corner(factors, Response(omega, values, radius))


def _grid(plant: Plant, moved: _Movable) -> Array:
    pairs = moved.resonance, moved.doublet and moved.doublet.poles
    sharp = [pair for pair in pairs if pair and pair.decay < 0.1 * pair.frequency]
    points = [plant.omega[:-1:2], [np.pi], *(p.frequency + p.decay * _ACROSS for p in sharp)]
    return np.unique(np.clip(np.concatenate(points), plant.omega[0], np.pi))


def _with_one_pole(nominal: _Movable, factors: Factors) -> _Movable:
    """Discontinuous conduction: the gain is V/D times a constant, and D goes as √L over the line.

    The line's power is 1 in a SEPIC, and about 1.5 in a Buck or a Boost that halves or doubles.
    """
    gain = factors.line**1.5 / math.sqrt(factors.inductance)
    return replace(nominal, gain=gain, slow_pole=nominal.slow_pole / factors.capacitance)


def _with_a_resonance(
    nominal: _Movable, stage: PowerStage, topology: Topology, factors: Factors
) -> _Movable:
    """Continuous conduction, with one inductor or with two that act as one."""
    assert nominal.resonance
    line, inductance, capacitance = factors
    decay, frequency = nominal.resonance
    by_load, by_inductor = stage.load_decay(topology), stage.inductor_decay(topology)
    if decay < _CONSTANT_POWER * by_load:
        by_inductor = decay + by_load
    moved_decay = by_inductor / inductance + (decay - by_inductor) / capacitance
    # A resonance that grows by itself needs the same active damping as one that barely decays.
    moved_decay = max(moved_decay, 0.05 * decay)
    frequency /= math.sqrt(inductance * capacitance)
    if topology == "buck":
        return replace(nominal, gain=line, resonance=Pair(moved_decay, frequency))

    loss = min(2 * by_inductor / nominal.rhp_zero, 0.1)
    line = sepic.effective_line(line, loss)
    moved_loss = min(loss / line**2, 0.9)
    # The factors on D and on 1 − D.
    on = 1 / (stage.duty + (1 - stage.duty) * line) if topology == "sepic" else 1.0
    off = line * on
    drop, rise = (1 - moved_loss) / (1 - loss), (1 + moved_loss) / (1 + loss)
    return replace(
        nominal,
        gain=drop / rise / (on * off),
        resonance=Pair(moved_decay, frequency * off * math.sqrt(rise)),
        rhp_zero=nominal.rhp_zero * drop * off**2 / (on * inductance),
    )


def _as_the_circuit_moves(nominal: _Movable, circuit: sepic.Circuit, factors: Factors) -> _Movable:
    """Each root keeps its own error against the circuit's, so that a misfit hardly counts."""
    assert nominal.resonance
    assert nominal.doublet
    before, after = circuit.roots(), circuit.roots(*factors)
    (poles, zeros), first = nominal.doublet, nominal.resonance
    pairs = (before.low, after.low), (before.high, after.high)
    for_first, for_second = pairs if first.frequency < poles.frequency else pairs[::-1]

    def scaled(pair: Pair, old: Pair, new: Pair) -> Pair:
        decay = pair.decay * max(abs(new.decay / old.decay), 0.05)
        return Pair(decay, pair.frequency * new.frequency / old.frequency)

    notch = Pair(
        zeros.decay + after.notch.decay - before.notch.decay,
        zeros.frequency * after.notch.frequency / before.notch.frequency,
    )
    return replace(
        nominal,
        gain=after.gain / before.gain,
        resonance=scaled(first, *for_first),
        rhp_zero=nominal.rhp_zero * after.rhp_zero / before.rhp_zero,
        doublet=Doublet(scaled(poles, *for_second), notch),
    )
