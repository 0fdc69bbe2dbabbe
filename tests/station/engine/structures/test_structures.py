"""Each structure against its own definition, and whole designs of the richer ones."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import station
from judges.corners import open_loop_step, step_iae, true_margins, worst_corner_ms
from judges.makers import MAKERS
from judges.plants import CONVERTERS, TruePlant, true_effort, true_ms, usual_record
from station.engine.structures import STRUCTURES
from station.engine.structures.direct_form import DirectForm, given_compensator
from station.engine.synthesis.simplest import simplest

OMEGA = np.geomspace(1e-3, 3.1, 20)
BOOST = CONVERTERS["boost-12v"]


@pytest.mark.parametrize("structure", STRUCTURES.values(), ids=STRUCTURES)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_structure_agrees_with_itself(structure, sign):
    rng = np.random.default_rng(0)
    for _ in range(10):
        gains = sign * np.exp(rng.normal([-4, -7, -1], 1.5))[: structure.gain_count]
        shape = [rng.uniform(*ends) for ends in structure.shape_ranges]
        (row,) = structure.candidates(gains, shape)
        compensator, batch = structure.compensator(row), structure.polynomials(row[None])
        expected = gains @ [term.response(OMEGA) for term in structure.basis(shape)]
        z = np.exp(1j * OMEGA)
        assert_allclose(compensator.response(OMEGA), expected, rtol=1e-7)
        assert_allclose(np.polyval(batch.b[0], z) / np.polyval(batch.a[0], z), expected, rtol=1e-7)
        assert compensator.integral_gain == pytest.approx(gains[1], rel=1e-7)
        assert compensator.type == structure.name
        again = structure.compensator(structure.candidate(compensator))
        assert_allclose(again.response(OMEGA), expected, rtol=1e-5)


@pytest.mark.parametrize("name", ["2p2z", "3p3z"])
def test_a_compensator_that_a_board_holds_as_a_pi_is_still_a_candidate(name):
    structure, held = STRUCTURES[name], DirectForm.of([0.03, -0.02], [1, -1], name)
    again = structure.compensator(structure.candidate(held))
    assert_allclose(again.response(OMEGA), held.response(OMEGA), rtol=1e-7)


@pytest.mark.parametrize(("name", "share"), [("ST", 1), ("Infineon", 0.65)])
def test_a_3p3z_beats_the_makers_own_at_the_same_effort(name, share):
    maker = MAKERS[name]
    plant, step = maker.stage.plant(1.3), open_loop_step(maker.stage, "load")
    options = {"effort": maker.effort, "topology": "buck", **maker.limits}
    ours, pid = (
        station.design(usual_record(plant, 30), controller=kind, **options).controller
        for kind in ("3p3z", "pid")
    )
    assert (ours.type, len(ours.den), ours.kp) == ("3p3z", 4, None)
    assert true_ms(plant, ours) <= options.get("ms", 1.6)
    assert true_effort(plant, ours) <= maker.effort
    assert true_margins(plant, ours)[0] >= 45
    assert step_iae(plant, ours, step) <= share * step_iae(plant, maker.compensator, step)
    assert step_iae(plant, ours, step) < 0.5 * step_iae(plant, pid, step)


@pytest.mark.parametrize(
    "options",
    [
        {"controller": "2p2z"},
        {"controller": "3p3z", "objective": "tracking"},
        {"controller": "3p3z", "objective": "disturbance"},
        {"controller": "3p3z", "settling_time": "1ms"},
        {"controller": "3p3z", "crossover": "2kHz"},
        {"controller": "3p3z", "reference_model": "0.05 / 1 -0.95 0", "flexible": True},
        {"controller": "2p2z", "ms_estimator": "toeplitz"},
    ],
    ids=str,
)
def test_every_way_of_asking_keeps_the_bound(options):
    result = station.design(usual_record(BOOST.plant()), **options)
    sensitivity = control.feedback(1, result.to_control() * BOOST.plant().system)
    assert np.abs(sensitivity.poles()).max() < 1
    ms = np.abs(sensitivity(np.exp(1j * np.geomspace(1e-3, np.pi, 3000)))).max()
    assert ms <= result.robustness.ms_bound <= 1.6
    if result.design.specification.objective == "regulation":
        assert worst_corner_ms(BOOST, result.controller) <= 2.05


def test_a_noisy_compensator_is_warned_of_unless_its_effort_is_limited():
    record = usual_record(BOOST.plant(), 30)
    free, quiet = (station.design(record, controller="3p3z", effort=e) for e in (None, 1))
    assert any("amplifies the sensor's noise" in text for text in free.warnings)
    assert not any("amplifies the sensor's noise" in text for text in quiet.warnings)


def test_best_is_as_simple_as_the_plant_allows():
    maker = MAKERS["ST"]
    rich = station.design(usual_record(maker.stage.plant(), 30), controller="best", effort=4)
    plain = station.design(
        usual_record(TruePlant.of([0.2], [1, -0.99]), 40), controller="best", effort=0.5
    )
    assert rich.controller.type in ("pidf", "2p2z", "3p3z")
    assert plain.controller.type == "pi"
    assert rich.design.specification.controller == "best"


@pytest.mark.parametrize(
    ("costs", "chosen"),
    [([1.06, 1.04, 1.0], 1), ([1.05, 0.5, 1.0], 0), ([2, 2, 1.0], 2), ([None, 1.0, 1.0], 1)],
)
def test_the_simplest_within_five_percent(costs, chosen):
    def attempt(index):
        if costs[index] is None:
            raise station.DesignError("None is safe.")
        return index, costs[index]

    assert simplest(range(3), attempt) == chosen


def test_given_polynomials_that_are_a_pid_get_its_gains():
    found = given_compensator([0.884, -1.726, 0.844], [2, -2, 0])
    assert (found.type, found.kp, found.ki, found.kd) == pytest.approx(("pid", 0.019, 1e-3, 0.422))
    assert given_compensator([0.5, -0.48], [1, -1]).type == "pi"
    assert given_compensator([0.5], [1, -1]).integral_gain == pytest.approx(0.5)
    assert given_compensator([0.5, -0.4], [1, -0.9]).integral_gain == 0


@pytest.mark.parametrize("lead", [[1], []])
def test_feedback_terms_that_were_copied_with_their_signs_are_named(lead):
    maker = MAKERS["ST"]
    with pytest.raises(station.InputError, match=r'added.*"1 -1.521558803 0.356458873 0.16509993"'):
        given_compensator(maker.b, [*lead, *maker.a])


@pytest.mark.parametrize(
    ("num", "den"),
    [([1, 2, 3], [1, -0.5]), ([0], [1, -1]), ([1], [0, 1]), ([np.nan], [1]), ("a", "b")],
)
def test_a_compensator_that_cannot_run_is_refused(num, den):
    with pytest.raises(station.InputError) as refusal:
        given_compensator(num, den)
    assert refusal.value.kind == "bad-compensator"
