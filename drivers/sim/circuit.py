"""The parts of a simulated converter, under the names that programs know them by."""

from cext.circuit.assembly import ActiveLoad, Circuit

__all__ = ["ActiveLoad", "Circuit"]
