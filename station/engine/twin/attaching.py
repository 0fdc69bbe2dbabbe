"""Gives plants their twin; and where nothing was measured, the circuit's own response."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from station.engine.data.sweep import Sweep
from station.engine.data_sheet import StatedCircuit
from station.engine.errors import DesignError
from station.engine.identification.plant import Plant
from station.engine.loops import Loop
from station.engine.specification import Specification
from station.engine.twin.evidence import as_stated
from station.engine.twin.findings import mismatch
from station.engine.twin.fit import Search
from station.engine.twin.hypothesis import Hypothesis, Sample
from station.engine.twin.replica import Linear, Sensing
from station.engine.twin.twin import Share, Twin

_SWEPT = np.append(np.geomspace(1e-6, 2e-3, 60, endpoint=False), np.geomspace(2e-3, 3.1, 400))
"""Radians a sample: from below any converter's pole, and close enough for a Q of 50."""


def twin_of(plants: Sequence[Plant], specification: Specification) -> Twin:
    """The one that they have, if it is still theirs."""
    bare = tuple(replace(plant, twin=None) if plant.twin else plant for plant in plants)
    if (share := plants[0].twin) and _is_for(share.twin, bare, specification):
        return share.twin
    return Twin(bare, specification)


def with_twin(plants: Sequence[Plant], specification: Specification) -> tuple[Plant, ...]:
    """Without it, if it is not trusted. Raises DesignError if the requirements need it then."""
    twin = twin_of(plants, specification)
    if twin.is_trusted:
        twin.require_reach()
        return sharing(twin)
    if specification.requirements:
        raise mismatch(twin)
    return twin.plants


def sharing(twin: Twin) -> tuple[Plant, ...]:
    return tuple(replace(plant, twin=Share(twin, n)) for n, plant in enumerate(twin.plants))


def as_marked(stated: StatedCircuit, loop: Loop, sample_time: float) -> Sample:
    """With the delay of a usual firmware."""
    search = Search(Hypothesis.of(stated, loop, sample_time, [as_stated(stated)]), ())
    return search.sample(np.zeros(len(search.hypothesis.spreads)))


def own_response(stated: StatedCircuit, loop: Loop, sample_time: float) -> Sweep:
    """Of the circuit as it is marked."""
    sample = as_marked(stated, loop, sample_time)
    if (linear := sample.as_measured(0)) is None:
        raise DesignError(
            f"The stated circuit was not found to give {stated.setpoint:g} V with "
            f"{sample.settings[0].point}. Check its input voltage, its load, its turns ratio and "
            "the units of its parts.",
            "circuit-mismatch",
        )
    return swept(linear, sample.sensing, loop, sample_time)


def swept(linear: Linear, sensing: Sensing, loop: Loop, sample_time: float) -> Sweep:
    """As an analyser with no noise would give it."""
    values = linear.response(_SWEPT) * sensing.response(_SWEPT)
    return Sweep(_SWEPT / (math.tau * sample_time), values, sample_time, 0, "circuit", loop)


def _is_for(twin: Twin, plants: Sequence[Plant], wanted: Specification) -> bool:
    ours = twin.specification
    is_as_asked = (ours.circuit, ours.requirements, replace(ours.limits, effort=None)) == (
        wanted.circuit,
        wanted.requirements,
        replace(wanted.limits, effort=None),
    )
    return is_as_asked and [id(x.sigma) for x in twin.plants] == [id(x.sigma) for x in plants]
