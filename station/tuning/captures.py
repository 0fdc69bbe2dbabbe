"""How the stages hand over raw data, before anything is computed from it."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[np.generic]]
SaveCapture = Callable[[str, Arrays], object]
"""Puts a named capture on disk."""


def save_nothing(name: str, arrays: Arrays) -> None:
    """For a measurement that leaves no run folder."""
