"""What the rest of the station may know of a topology."""

from typing import NamedTuple

from station.engine.specification import Topology


class Traits(NamedTuple):
    label: str
    rests_at_its_input: bool = False
    """With its switches open, a diode still feeds the output."""
    has_coupling_capacitor: bool = False
    """With a second inductor, that makes a resonance which noise can hide."""


TRAITS: dict[Topology, Traits] = {
    "boost": Traits("Boost", rests_at_its_input=True),
    "sepic": Traits("SEPIC", has_coupling_capacitor=True),
    "buck": Traits("Buck"),
}


def may_have_coupling(*topologies: Topology | None) -> bool:
    """Whether any of these has a coupling capacitor. An unknown one may have."""
    return any(each is None or TRAITS[each].has_coupling_capacitor for each in topologies)
