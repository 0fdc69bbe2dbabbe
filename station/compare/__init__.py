"""The paper's Monte Carlo study of the four optimizers, on its examples or on a record."""

from station.compare.study import Study, compare

__all__ = ["Study", "compare"]
