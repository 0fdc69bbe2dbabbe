"""How steps of the load and of the line reach the output, up to scale, from the plant alone.

Both act through the same LC filter as the duty does, so they share the plant's poles.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, with_roots
from station.engine.converter import aliasing, current_mode
from station.engine.converter.power_stage import power_stage
from station.engine.converter.sepic import fitted_circuits
from station.engine.identification.plant import Plant


class Paths(NamedTuple):
    """Numerators over the plant's own denominator, in rising powers of 1/z."""

    load: Array
    """The output impedance, (r + sL) over the filter. It starts with a slope of 1 a sample."""
    line: Array
    """The filter alone, with unit gain."""


@lru_cache(maxsize=32)
def paths(plant: Plant) -> Paths:
    """How steps of the load and of the line reach the output, as the plant's own roots imply."""
    if current_mode.applies(plant):
        return Paths(*[current_mode.disturbance_path(plant)] * 2)
    if fast := aliasing.shown_resonance(plant):
        return _sampled_paths(plant, fast.pole)
    stage, a = power_stage(plant), plant.model.a
    others = plant.model.poles[plant.model.poles != 0]
    own = stage.resonance.roots if stage.resonance else np.array([-stage.slow_pole])
    # Every other pole is cancelled, but for a second capacitor bank's.
    for pole in np.exp([*own, -stage.esr_pole]):
        if pole and len(others):
            others = np.delete(others, np.abs(others - pole).argmin())
    esr_zero, esr_pole = math.exp(-stage.esr_zero), math.exp(-stage.esr_pole)
    line = with_roots([*others, esr_zero]) * (1 - esr_pole) / (1 - esr_zero)
    load = line
    if zero := impedance_zero(plant):
        load = np.convolve(line, [1, -math.exp(-zero)])
    line = line * a.sum() / line.sum()
    return Paths(*(np.pad(path, (0, len(a)))[: len(a)] for path in (load, line)))


def _sampled_paths(plant: Plant, pole: complex) -> Paths:
    """Near half the control rate, a filter's sampled zero matters as much as its poles."""
    if pole.imag == math.pi:  # the samples show only half of the pair, so take the duty's path
        return Paths(*[plant.model.b / plant.dc_gain] * 2)
    others, size = plant.model.poles[plant.model.poles != 0], len(plant.model.a)
    for root in np.exp([pole, pole.conjugate()]):
        others = np.delete(others, np.abs(others - root).argmin())
    zero = impedance_zero(plant) or -pole.real
    line, load = (aliasing.Resonance(pole, 0, lead).polynomials()[0] for lead in (0, 1 / zero))
    both = (np.convolve(each, with_roots(others)) for each in (load * zero / abs(pole) ** 2, line))
    return Paths(*(np.pad(path, (0, size))[:size] for path in both))


def impedance_zero(plant: Plant) -> float | None:
    """r/L in radians a sample; None where no inductor shows in the response."""
    stage = power_stage(plant)
    if current_mode.applies(plant) or not stage.resonance:
        return None
    if "sepic" in stage.topologies and (circuits := fitted_circuits(plant)):
        return circuits[0].impedance_zero
    return 2 * stage.inductor_decay(stage.topologies[0])
