"""What the searches need to know of a class of compensators."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from station.engine.arrays import Array, Mask
from station.engine.lti.population import Controllers
from station.engine.lti.transfer import Basis
from station.engine.structures.controller import Compensator

GAINS = 3
"""The columns of a candidate that are gains."""

Shape = Sequence[float]


@dataclass(frozen=True)
class Structure(ABC):
    """Maps candidates to compensators, a whole population in one call.

    A candidate is a row of three gains and then a shape. The compensator is linear in the gains,
    which have the plant's sign, and the second of them is its integral gain. The shape holds the
    places of its other poles and zeros.
    """

    name: str
    gain_count: int
    """How many of the gains it uses. The others are zero."""
    shape_ranges: tuple[tuple[float, float], ...]
    """The lowest and the highest value of each parameter of the shape."""
    first_shapes: tuple[Shape, ...]
    """VRFT finds the gains for each of these."""

    @abstractmethod
    def basis(self, shape: Shape) -> Basis:
        """The transfer function that each gain multiplies."""

    @abstractmethod
    def polynomials(self, candidates: Array) -> Controllers:
        """The numerator and the denominator of each candidate."""

    @abstractmethod
    def compensator(self, candidate: Array) -> Compensator:
        """One candidate, as a result gives it."""

    @abstractmethod
    def candidate(self, compensator: Compensator) -> Array:
        """The inverse of `compensator`."""

    def scattered(self, candidates: Array, steps: Array) -> Array:
        """Each parameter moved by its step. A step of 1 is a large one: e times, for a gain."""
        return np.asarray(candidates * np.exp(steps))

    @property
    def free(self) -> Mask:
        """The columns that a search may move."""
        shape = [low < high for low, high in self.shape_ranges]
        return np.append(np.arange(GAINS) < self.gain_count, shape)

    def candidates(self, gains: Array, shape: Shape) -> Array:
        """Rows of `gain_count` gains, each with the same shape."""
        gains = np.atleast_2d(gains)
        rows = np.zeros((len(gains), GAINS + len(shape)))
        rows[:, : gains.shape[1]], rows[:, GAINS:] = gains, shape
        return rows

    def within_ranges(self, candidates: Array) -> Array:
        """The candidates, with their poles and zeros clipped to the structure's ranges."""
        lowest, highest = np.transpose(self.shape_ranges)
        return np.hstack([candidates[:, :GAINS], np.clip(candidates[:, GAINS:], lowest, highest)])


def scaled(candidates: Array, factors: Array | float) -> Array:
    """The candidates with their gains times `factors`, which broadcast against their rows."""
    is_gain = np.arange(candidates.shape[-1]) < GAINS
    return np.asarray(candidates * np.where(is_gain, np.asarray(factors)[..., None], 1.0))
