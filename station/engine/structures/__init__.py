"""The structures that a compensator can have. A new one is a file here, and a line below."""

from station.engine.structures.pid import PI, PID, PIDF
from station.engine.structures.pole_zero import THREE_POLES, TWO_POLES
from station.engine.structures.structure import Structure

__all__ = ["STRUCTURES", "Structure"]

STRUCTURES: dict[str, Structure] = {
    each.name: each for each in (PI, PID, PIDF, TWO_POLES, THREE_POLES)
}
"""By name, from the simplest to the richest."""
