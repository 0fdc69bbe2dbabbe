"""What the rest of the station may know of a topology."""

from cext.circuit.topologies import TRAITS
from station.engine.specification import Topology

__all__ = ["TRAITS", "may_have_coupling"]


def may_have_coupling(*topologies: Topology | None) -> bool:
    """Whether any of these has a coupling capacitor. An unknown one may have."""
    return any(each is None or TRAITS[each].has_coupling_capacitor for each in topologies)
