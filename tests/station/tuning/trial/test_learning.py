"""After a loop has measured over a limit, the next design leaves room for the difference."""

from dataclasses import replace

import numpy as np
import pytest

from station.engine.analysis.assessment import evaluate
from station.engine.design import design
from station.results.result import PointVerification
from station.tuning.trial.learning import with_less_noise, with_wider_doubt
from tests.runs import boost_design, boost_records


def as_measured(loop):
    margins = loop.phase_margin_deg, loop.gain_margin_db
    return PointVerification("", loop.ms, 1e-3, loop.ms, np.ones(1), np.ones(1), 1e3, *margins)


def learnt(found, point):
    return with_wider_doubt(found.plants[0], found.controller, point, found.specification.limits)


def backed_off(found, point):
    return design(boost_records(), found.specification, [learnt(found, point)])


@pytest.mark.parametrize("share", [1, 0.8])
def test_a_loop_within_its_limits_teaches_nothing_however_low_it_reads(share):
    found = boost_design(objective="regulation")
    point = as_measured(found.assessments[0])
    assert learnt(found, replace(point, ms=share * point.ms)) is None


@pytest.mark.parametrize(("gain", "delay"), [(1.2, 0), (1.5, 0), (1, 1), (1.1, 1)])
def test_one_back_off_meets_the_limits_on_the_plant_that_the_model_missed(gain, delay):
    found = boost_design(objective="regulation")
    (model,) = found.plants
    true = replace(model, num=gain * model.num, den=np.pad(model.den, (0, delay)))
    first = evaluate(true, found.controller)
    lower = backed_off(found, as_measured(first))
    then = evaluate(true, lower.controller)
    assert first.ms > 1.6 >= then.ms > 1.3
    assert then.phase_margin_deg >= 45
    assert lower.specification.limits == found.specification.limits
    assert then.ms <= lower.ms_bound
    assert lower.ms_corners < found.ms_corners


@pytest.mark.parametrize(
    ("limit", "figure", "least", "missed"),
    [("phase_margin", "phase_margin_deg", 70, 4), ("gain_margin", "gain_margin_db", 14, 1.5)],
)
def test_a_back_off_raises_a_margin_by_what_it_missed(limit, figure, least, missed):
    found = boost_design(**{limit: least})
    lower = backed_off(
        found, replace(as_measured(found.assessments[0]), **{figure: least - missed})
    )
    before, after = (getattr(each.assessments[0], figure) for each in (found, lower))
    assert after >= before + missed


@pytest.mark.parametrize("limits", [{}, {"objective": "regulation"}, {"effort": 0.1}])
def test_a_back_off_quietens_a_loop_that_was_too_noisy_to_measure(limits):
    found = boost_design(**limits)
    clear = as_measured(found.assessments[0])
    vague = replace(clear, ms=1.3, deviation=0.1)
    assert with_less_noise(found.specification, found, [clear]) is found.specification
    assert learnt(found, vague) is None
    lower = design(boost_records(), with_less_noise(found.specification, found, [clear, vague]))
    assert lower.assessments[0].effort <= 0.5 * found.assessments[0].effort
