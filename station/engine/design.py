"""From records to gains, and the evidence for them."""

from dataclasses import dataclass

from station.engine.arrays import Array
from station.engine.assessment import Assessment
from station.engine.controller import Controller
from station.engine.plant import Plant
from station.engine.specification import Polynomials, Specification


@dataclass(frozen=True)
class Stage:
    """The gains after one step of the design."""

    controller: Controller
    ms: float
    """The worst of all operating points; infinite if a loop is unstable."""


@dataclass(frozen=True, eq=False)
class Design:
    """Gains that the data shows to be safe. Ms figures are the worst of all operating points."""

    sample_time: float
    specification: Specification
    controller: Controller
    ms: float
    ms_bound: float
    """The largest Ms that the data allows. It is within the limit."""
    ms_toeplitz: float
    """A cross-check: the Toeplitz norm of S's impulse response, by the chosen estimator."""
    plants: tuple[Plant, ...]
    assessments: tuple[Assessment, ...]
    """One for each plant."""
    limiting_point: int
    """The index of the plant with the highest bound."""
    warnings: tuple[str, ...]
    vrft: Stage | None = None
    """Plain VRFT, before the constraint. This and what follows are None for given gains."""
    robust: Stage | None = None
    """VRFT under the constraint."""
    reference_model: Polynomials | None = None
    convergence: Array | None = None
    """The swarm's least cost after each iteration; None too if plain VRFT met the limit."""

    @property
    def final(self) -> Stage:
        return Stage(self.controller, self.ms)
