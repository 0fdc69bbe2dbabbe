"""What a loop's command rules out: a plant past its peak, and a limit in another unit."""

from collections.abc import Iterable

from station.engine.errors import DesignError, InputError
from station.engine.identification.plant import Plant
from station.engine.loops import Loop
from station.engine.specification import Specification, Topology

_MOST_NOISE = 0.3
"""Of a command that runs from 0 to 1. More is surely a percentage without its sign."""


def require_before_the_peak(plants: Iterable[Plant], topology: Topology | None) -> None:
    """Raises DesignError where more command has stopped giving more power.

    A loop can hold such a point, but with a far higher current than the load needs.
    """
    for plant in plants:
        if cause := plant.loop.past_its_peak(plant.sign, plant.duty, topology):
            raise DesignError(f"{plant.name}: " * bool(plant.name) + cause, "past-the-peak")


def require_a_likely_noise_limit(loop: Loop, wanted: Specification) -> None:
    """Raises InputError for a limit on the command's noise that cannot be in its unit."""
    if loop.u.is_share and (wanted.duty_noise or 0) > _MOST_NOISE:
        raise InputError(
            f"The duty noise must be a number from 0 to {_MOST_NOISE}, not {wanted.duty_noise}. "
            "Write 0.5% as 0.5% or as 0.005.",
            "bad-limit",
        )
