"""The corners of a Boost, a SEPIC or a Buck, by the laws of its averaged circuit.

Each moves the roots of the fitted response. That needs no component values and no operating point,
so it also serves a sweep, and a topology that is only guessed. The load and the output stay put.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.converter import aliasing, conduction, current_mode, sepic
from station.engine.converter.corner import Corner, Factors, corner_factors
from station.engine.converter.further_resonances import left_in_place
from station.engine.converter.power_stage import ACROSS, Doublet, Pair, PowerStage, power_stage
from station.engine.converter.roots import thinned_grid
from station.engine.identification.plant import Plant
from station.engine.identification.significance import DEVIATIONS
from station.engine.lti.response import Response
from station.engine.lti.transfer import is_slowest
from station.engine.specification import Topology

_CONSTANT_POWER = 0.7
"""A resonance with less than this share of a resistive load's damping has another load."""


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
        return np.asarray(value / self.resonance.at(omega) if self.resonance else value)

    def at(self, omega: Array) -> ComplexArray:
        if self.doublet is None:
            return self.smooth(omega)
        poles, zeros = self.doublet
        return np.asarray(self.smooth(omega) * zeros.at(omega) / poles.at(omega))

    @property
    def sharpest(self) -> Pair | None:
        return self.doublet.poles if self.doublet else self.resonance


def law_corners(plant: Plant, tolerance: float, line_tolerance: float) -> tuple[Corner, ...]:
    """Eight for each circuit that the plant may be; fewer where a tolerance is zero, and more for a
    resonance that may be near the control rate."""
    combinations = corner_factors(plant, tolerance, line_tolerance)
    if current_mode.applies(plant):
        return tuple(
            Corner(factors, current_mode.corner_response(plant, topology, *factors, kept), kept)
            for topology in current_mode.topologies(plant)
            for kept, factors in product(_kept_in_current_mode(plant, topology), combinations)
        )
    fast = tuple(_fast_corners(plant, combinations, tolerance))
    # Only a SEPIC's averaged circuit says how its second resonance moves.
    is_fitted = "sepic" in power_stage(plant).topologies and sepic.fitted_circuits(plant)
    if aliasing.shown_resonance(plant) and not is_fitted:
        return fast
    beyond = [factors for factors in combinations if turns_continuous(plant, factors)]
    return (
        tuple(
            _corner(plant, topology, circuit, factors)
            for topology in power_stage(plant).topologies
            for circuit in (topology == "sepic" and sepic.fitted_circuits(plant)) or [None]
            for factors in combinations
        )
        + tuple(
            _continuous_corner(plant, factors, ripple)
            for factors, ripple in product(beyond, conduction.ESR_RIPPLES)
        )
        + fast
    )


def turns_continuous(plant: Plant, factors: Factors) -> bool:
    """Whether a discontinuous stage may be continuous at this corner, and was not measured so."""
    stage = None if plant.has_continuous_peer else conduction.discontinuous_stage(plant)
    return stage is not None and stage.is_continuous(factors.line, factors.inductance)


def _kept_in_current_mode(plant: Plant, topology: Topology) -> list[tuple[complex, ...]]:
    """The roots that the laws leave in place, for each reading of which is a SEPIC's coupling.

    Every pair that rings may be it. So may any one alone that is slow enough, or else none.
    """
    poles = plant.model.poles
    own = poles[is_slowest(poles)]
    if topology != "sepic":
        return [left_in_place(plant, own)]
    rings = poles[current_mode.rings(poles) & ~is_slowest(poles) & (poles.imag > 0)]
    slow = rings[np.angle(rings) < sepic.HIGHEST * power_stage(plant).pulses]
    readings = [rings, *(slow[:, None] if len(slow) else [slow])]
    return list(dict.fromkeys(left_in_place(plant, np.append(own, each)) for each in readings))


def _corner(
    plant: Plant, topology: Topology, circuit: sepic.AveragedSepic | None, factors: Factors
) -> Corner:
    stage = power_stage(plant)
    # Where the topology is in doubt, a Buck's corners leave this zero alone.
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

    omega = _grid(plant, moved.resonance, moved.doublet and moved.doublet.poles)
    values = plant.response(omega) * moved.at(omega) / nominal.at(omega)
    # The doubt is largest at the sharpest resonance, and goes where that goes.
    before, after = nominal.sharpest, moved.sharpest
    source = omega * before.frequency / after.frequency if before and after else omega
    radius = (
        DEVIATIONS * plant.deviation(source) * np.abs(moved.smooth(omega) / nominal.smooth(source))
    )
    if plant.hidden_height is not None and topology == "sepic" and stage.resonance and not circuit:
        source = omega * math.sqrt(factors.inductance)
        height = np.interp(source, plant.omega, plant.hidden_height)
        height = sepic.opened_height(stage, source, height, factors.line) * factors.inductance**0.5
        radius += height * np.abs(values)
    coupling = np.exp(circuit.doublet.poles.roots) if circuit else ()
    return Corner(factors, Response(omega, values, radius), left_in_place(plant, coupling))


def _fast_corners(plant: Plant, ends: Sequence[Factors], tolerance: float) -> Iterator[Corner]:
    lines = sorted({factors.line for factors in ends})
    for resonance in aliasing.fast_resonances(plant):
        shares = aliasing.shares_between(resonance, tolerance)
        between = [Factors(line, share, share) for line, share in product(lines, shares)]
        for topology, factors in product(power_stage(plant).topologies, [*ends, *between]):
            yield Corner(factors, aliasing.corner_response(plant, resonance, topology, *factors))


def _continuous_corner(plant: Plant, factors: Factors, esr_ripple: float) -> Corner:
    stage = conduction.discontinuous_stage(plant)
    assert stage
    omega = _grid(plant, stage.resonance(*factors))
    change = stage.change(omega, *factors, esr_ripple)
    values = plant.response(omega) * change
    doubt = DEVIATIONS * plant.deviation(omega) * np.abs(change)
    response = Response(omega, values, doubt + conduction.DOUBT * np.abs(values))
    return Corner(factors, response, left_in_place(plant))


def _grid(plant: Plant, *pairs: Pair | None) -> Array:
    sharp = [pair for pair in pairs if pair and pair.decay < 0.1 * pair.frequency]
    return thinned_grid(plant, *(pair.frequency + pair.decay * ACROSS for pair in sharp))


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
        by_inductor = decay + by_load - stage.esr_decay
    in_series = by_inductor + stage.esr_decay
    moved_decay = in_series / inductance + (decay - in_series) / capacitance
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


def _as_the_circuit_moves(
    nominal: _Movable, circuit: sepic.AveragedSepic, factors: Factors
) -> _Movable:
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
