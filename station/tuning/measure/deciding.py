"""Measure until decided: the one rule by which anything is measured again.

A measurement names its doubts, and each doubt has one remedy. The caller says what it can afford.
"""

from collections.abc import Callable, Collection, Sequence
from enum import Enum, auto
from typing import NamedTuple, TypeVar

from station.engine.errors import DesignError

T = TypeVar("T")

STEP = 3
"""From one size of a signal to the next: about 10 dB, which shows in spite of the noise."""
_LOST_IN_NOISE = "no-response", "no-excitation", "not-stabilised"


class Doubt(Enum):
    NOISE = auto()
    """Asks for more repeats."""
    UNRESOLVED = auto()
    """The lines lie too far apart. Asks for a longer sequence."""
    DISTORTION = auto()
    """Asks for a smaller signal."""
    FAINT = auto()
    """Asks for a larger signal."""


class Plan(NamedTuple):
    bits: int
    repeats: int
    size: float
    """Of the signal, in the caller's own measure."""


class Budget(NamedTuple):
    """What a measurement may use. It starts with the first of `bits` and of `repeats`."""

    bits: Sequence[int] = (0,)
    repeats: Sequence[int] = (1,)
    sizes: tuple[float, float] = 1.0, 1.0
    """The least and the most."""
    step: float = STEP
    """From one size to the next."""

    def remedied(self, plan: Plan, doubts: Collection[Doubt]) -> Plan:
        """The next plan. It is the same one, if nothing that would help is left."""
        bits, repeats, size = plan
        if Doubt.UNRESOLVED in doubts:
            bits = min((x for x in self.bits if x > bits), default=bits)
        if Doubt.NOISE in doubts:
            repeats = min((x for x in self.repeats if x > repeats), default=repeats)
        if Doubt.DISTORTION in doubts:
            size = max(size / self.step, self.sizes[0])
        elif Doubt.FAINT in doubts:
            size = min(size * self.step, self.sizes[1])
        return Plan(bits, repeats, size)


def until_decided(
    measure: Callable[[Plan], tuple[T, Collection[Doubt]]], budget: Budget, size: float = 1.0
) -> T:
    """The first result with no doubt, or else the last that the budget allows.

    A DesignError says that the data shows too little, but not why. So it gets the remedies one at
    a time, and is raised once they are spent. Only an answer that is lost in noise earns a larger
    signal. No plan is tried twice.
    """
    plan, tried = Plan(budget.bits[0], budget.repeats[0], size), set[Plan]()
    while True:
        tried.add(plan)
        try:
            result, doubts = measure(plan)
        except DesignError as error:
            guesses = Doubt.UNRESOLVED, *[Doubt.FAINT] * (error.kind in _LOST_IN_NOISE), Doubt.NOISE
            plans = (budget.remedied(plan, [guess]) for guess in guesses)
            if (plan := next((each for each in plans if each not in tried), plan)) in tried:
                raise
        else:
            if (plan := budget.remedied(plan, doubts)) in tried:
                return result
