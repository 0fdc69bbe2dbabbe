"""After a loop has measured over a limit, the next design leaves room for the difference."""

from dataclasses import replace

import numpy as np
import pytest

from station.engine.analysis.assessment import worst_case
from station.engine.design import design
from station.results.result import PointVerification
from station.tuning.trial.backing_off import stricter
from tests.runs import boost_design, boost_records


def tightened(found, **readings):
    """The next limits, after a loop that measured as predicted but for these readings."""
    loop, limits = worst_case(found.assessments), found.specification.limits
    margins = loop.phase_margin_deg, loop.gain_margin_db
    point = PointVerification("", loop.ms, 1e-3, loop.ms, np.ones(1), np.ones(1), 1e3, *margins)
    assert stricter(limits, limits, found, [point]) is None
    return stricter(limits, limits, found, [point, replace(point, **readings)])


def backed_off(found, **readings):
    return design(boost_records(), found.specification, found.plants, tightened(found, **readings))


def test_a_back_off_lowers_ms_at_the_point_and_at_the_corners():
    found = boost_design(objective="regulation")
    lower, error = backed_off(found, ms=1.7), 1 / 1.6 - 1 / 1.7
    assert 1 / lower.ms_bound >= 1 / found.ms_bound + error
    assert 1 / tightened(found, ms=1.7).ms_corners >= 1 / found.ms_corners + error


@pytest.mark.parametrize(
    ("limit", "figure", "least", "missed"),
    [("phase_margin", "phase_margin_deg", 70, 4), ("gain_margin", "gain_margin_db", 14, 1.5)],
)
def test_a_back_off_raises_a_margin_by_what_it_missed(limit, figure, least, missed):
    found = boost_design(**{limit: least})
    lower = backed_off(found, **{figure: least - missed})
    before, after = (getattr(each.assessments[0], figure) for each in (found, lower))
    assert after >= before + missed


def test_a_back_off_quietens_a_loop_that_was_too_noisy_to_measure():
    found = boost_design()
    lower = backed_off(found, ms=1.3, deviation=0.1)
    assert lower.assessments[0].effort <= 0.5 * found.assessments[0].effort
