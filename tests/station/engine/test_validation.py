"""A seeded slice of benchmarks/validation.py."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from judges.plants import CONVERTERS
from judges.validation import (
    FLAWS,
    LIMIT,
    Case,
    awkward_case,
    disturbance_case,
    judge,
    judge_published,
    judge_safety,
    random_case,
    range_case,
    short_sequence_case,
)
from station.engine.identification import identify
from station.engine.specification import Specification


@cache
def judged(case, seed):
    return judge(case(seed))


def iae_ratios_of_safe_designs(case, count):
    outcomes = [judged(case, seed) for seed in range(count)]
    assert [outcome.refusal for outcome in outcomes if outcome.refusal] == []
    assert max(outcome.ms for outcome in outcomes) <= LIMIT
    return [outcome.iae_ratio for outcome in outcomes if outcome.iae_ratio]


@pytest.mark.parametrize(("case", "count"), [(random_case, 36), (disturbance_case, 6)])
def test_random_converters(case, count):
    ratios = iae_ratios_of_safe_designs(case, count)
    assert np.median(ratios) <= 1.05
    assert max(ratios) <= 1.15


@pytest.mark.parametrize("seed", [228, 660])
def test_a_resonance_wholly_below_the_noise_costs_under_five_percent(seed):
    assert judge(random_case(seed)).ms <= 1.05 * LIMIT


@pytest.mark.parametrize("seed", [1896, 2392, 2860, 3777])
def test_a_tall_resonance_below_the_noise_is_warned_of(seed):
    outcome = judge_safety(seed)
    assert outcome.warned
    assert outcome.ms < 2.2


def test_clean_records_and_slow_loops_get_no_such_warning():
    at_30_db, pi_at_10_db = (5, 8, 17, 20), (3, 6, 15, 18)
    assert not any(judged(random_case, seed).warned for seed in at_30_db + pi_at_10_db)


@pytest.mark.parametrize("seed", [88, 222, 754, 793, 882])
def test_a_resonance_that_shows_in_a_line_or_two_of_a_short_sequence_counts(seed):
    assert judge(short_sequence_case(seed)).ms <= LIMIT


@pytest.mark.parametrize("seed", range(4))
def test_hum_on_a_line_of_a_short_sequence_is_no_resonance(seed):
    plant = replace(CONVERTERS["boost-12v"].plant(), sample_time=1 / 20_470)
    record = FLAWS["mains hum"](plant, np.random.default_rng(seed), bits=11, periods=2)
    assert 1.45 < judge(Case([plant], [record], Specification(), timed=False)).ms <= LIMIT


@pytest.mark.parametrize("name", ["boost-12v", "boost-40v", "boost-300v"])
def test_distortion_of_a_short_sequence_buys_no_row_of_resonances(name):
    flawed = FLAWS["coarse quantisation"]
    record = flawed(CONVERTERS[name].plant(), np.random.default_rng(0), bits=9, periods=8)
    assert np.count_nonzero(identify(record).model.poles) <= 5


@pytest.mark.parametrize(("seed", "kind"), [(11261, "too-few-samples"), (20827, "too-uncertain")])
def test_a_sequence_too_short_to_show_the_first_resonance_is_refused(seed, kind):
    assert judge(short_sequence_case(seed)).refusal == kind


def test_random_operating_ranges():
    assert max(iae_ratios_of_safe_designs(range_case, 2)) <= 1.10


@pytest.mark.parametrize("flaw", FLAWS)
def test_awkward_records(flaw):
    cases = [replace(awkward_case(flaw, seed), timed=False) for seed in range(4)]
    outcomes = [judge(case) for case in cases]
    assert all(1 < outcome.ms <= LIMIT for outcome in outcomes)
    assert max(outcome.ms for outcome in outcomes) > 1.45, "safe only by being slow"


def test_the_published_estimator_alone_passes_loops_above_the_limit():
    assert max(judge_published(random_case(seed)).ms for seed in range(6)) > 1.05 * LIMIT
