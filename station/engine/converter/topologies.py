"""What the rest of the station may know of a topology."""

from cext.circuit.topologies import TRAITS
from station.engine.identification.plant import Plant
from station.engine.specification import Topology

__all__ = ["TRAITS", "follows_the_laws", "may_have_coupling"]

_WITH_LAWS = None, "boost", "sepic", "buck"


def follows_the_laws(plant: Plant) -> bool:
    """Whether it is, or may be taken for, a stage whose roots `law_corners.py` can move."""
    return plant.topology in _WITH_LAWS and plant.loop.modulates not in ("period", "phase")


def may_have_coupling(*topologies: Topology | None) -> bool:
    """Whether any of these has a coupling capacitor. An unknown one may have."""
    return any(each is None or TRAITS[each].has_coupling_capacitor for each in topologies)
