"""A twin's board with another part, as plants that can be designed for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from cext.circuit.assembly import Circuit
from station.engine.errors import DesignError
from station.engine.identification import identify
from station.engine.identification.plant import Plant
from station.engine.twin.attaching import sharing, swept
from station.engine.twin.twin import Twin


def changed(twin: Twin, change: Callable[[Circuit], Circuit]) -> tuple[Plant, ...]:
    """The changed twin's response stands for a measurement. Its doubt is the twin's."""
    plant, sample = twin.plants[0], twin.fit.sample.changed(change)
    if (linear := sample.as_measured(0)) is None:
        raise DesignError("The changed circuit does not hold its output.")
    sweep = swept(linear, sample.sensing, plant.loop, plant.sample_time)
    found = replace(identify(sweep, False), topology=plant.topology)
    return sharing(Twin((found,), twin.specification, (twin, change)))
