"""`--controller best`: the simplest structure that does nearly as well as the richest."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from station.engine.errors import DesignError
from station.engine.synthesis.objectives import CLOSE

Found = TypeVar("Found")


def simplest(names: Sequence[str], attempt: Callable[[str], tuple[Found, float]]) -> Found:
    """The result of the first structure whose cost is within 5% of the last one's.

    `names` run from the simplest to the richest, which can do all that the others can. `attempt`
    gives a structure's result and its cost, or raises DesignError.
    """
    richest, least = attempt(names[-1])
    for name in names[:-1]:
        try:
            found, cost = attempt(name)
        except DesignError:
            continue  # a simpler structure may have no safe gains at all
        if cost <= (1 + CLOSE) * least:
            return found
    return richest
