"""Each doubt gets its own remedy, within a budget, and nothing is measured twice."""

import pytest

from station import DesignError
from station.tuning.measure.deciding import Budget, Doubt, until_decided

BUDGET = Budget(bits=(10, 12), repeats=(1, 4), sizes=(0.5, 6))


def plans_under(answer):
    """Those that a measurement gets which always has these doubts, or this refusal."""
    plans = []

    def measure(plan):
        plans.append(tuple(plan))
        if isinstance(answer, str):
            raise DesignError("Too little.", answer)
        return len(plans), answer

    if isinstance(answer, str):
        with pytest.raises(DesignError, match="Too little"):
            until_decided(measure, BUDGET)
    else:
        assert until_decided(measure, BUDGET) == len(plans)
    return plans[1:]


@pytest.mark.parametrize(
    ("answer", "plans"),
    [
        ([], []),
        ([Doubt.NOISE], [(10, 4, 1)]),
        ([Doubt.UNRESOLVED], [(12, 1, 1)]),
        ([Doubt.DISTORTION], [(10, 1, 0.5)]),
        ([Doubt.FAINT], [(10, 1, 3), (10, 1, 6)]),
        ([Doubt.FAINT, Doubt.DISTORTION, Doubt.NOISE], [(10, 4, 0.5)]),
        ("no-response", [(12, 1, 1), (12, 1, 3), (12, 1, 6), (12, 4, 6)]),
        ("narrow-excitation", [(12, 1, 1), (12, 4, 1)]),
    ],
)
def test_each_doubt_gets_its_remedy_until_the_budget_is_spent(answer, plans):
    assert plans_under(answer) == plans


def test_a_signal_that_distorts_or_else_is_too_faint_is_not_tried_for_ever():
    def measure(plan):
        return plan.size, [Doubt.DISTORTION if plan.size > 2 else Doubt.FAINT]

    assert until_decided(measure, BUDGET) == 3
