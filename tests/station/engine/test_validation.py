"""A seeded slice of benchmarks/validation.py."""

from dataclasses import replace

import numpy as np
import pytest

from tests.validation import (
    FLAWS,
    LIMIT,
    awkward_case,
    disturbance_case,
    judge,
    judge_published,
    random_case,
    range_case,
)


def iae_ratios_of_safe_designs(cases):
    outcomes = [judge(case) for case in cases]
    assert [outcome.refusal for outcome in outcomes if outcome.refusal] == []
    assert max(outcome.ms for outcome in outcomes) <= LIMIT
    return [outcome.iae_ratio for outcome in outcomes if outcome.iae_ratio]


@pytest.mark.parametrize(("case", "count"), [(random_case, 36), (disturbance_case, 6)])
def test_random_converters(case, count):
    ratios = iae_ratios_of_safe_designs(map(case, range(count)))
    assert np.median(ratios) <= 1.05
    assert max(ratios) <= 1.15


@pytest.mark.parametrize("seed", [228, 660])
def test_a_resonance_wholly_below_the_noise_costs_under_five_percent(seed):
    assert judge(random_case(seed)).ms <= 1.05 * LIMIT


def test_random_operating_ranges():
    assert max(iae_ratios_of_safe_designs(map(range_case, range(2)))) <= 1.10


@pytest.mark.parametrize("flaw", FLAWS)
def test_awkward_records(flaw):
    cases = [replace(awkward_case(flaw, seed), timed=False) for seed in range(4)]
    outcomes = [judge(case) for case in cases]
    assert all(1 < outcome.ms <= LIMIT for outcome in outcomes)
    assert max(outcome.ms for outcome in outcomes) > 1.45, "safe only by being slow"


def test_the_published_estimator_alone_passes_loops_above_the_limit():
    assert max(judge_published(random_case(seed)).ms for seed in range(6)) > 1.05 * LIMIT
