from dataclasses import replace

import numpy as np
import pytest

import station
from judges.plants import TruePlant, is_stable, polynomials, true_ms
from judges.unsteady_plants import closed_loop_record, unsteady_case
from judges.validation import LIMIT, judge
from station.engine.data.record import Record
from station.engine.design import assess, design
from station.engine.errors import DesignError, InputError
from station.engine.identification import identify
from station.engine.identification.fitting import ModelOrder, relocate
from station.engine.identification.running import running_compensator
from station.engine.identification.spectra import Spectra
from station.engine.lti.population import peaks
from station.engine.specification import Specification
from station.engine.structures.controller import Controller
from station.engine.structures.pid import pid_polynomials
from station.files import load_record, write_record
from station.runs import RunFolder

# A peak-current Boost on a constant power, with its zero in the right half plane.
UNSTABLE = TruePlant.of([-0.4, 0.8], np.poly([1.005, 0]), 1e-5, 0.5, 24)
HOLDING = Controller("pi", 0.08, 0.0005)


def record_of(plant=UNSTABLE, gains=HOLDING, **options):
    return closed_loop_record(plant, gains, np.random.default_rng(0), bits=10, **options)


@pytest.fixture(scope="module")
def plant():
    return identify(record_of())


@pytest.mark.parametrize("seed", [*range(4), 50091])  # the last has a PID that is mostly derivative
def test_random_plants_get_a_loop_within_the_limit(seed):
    assert 1.3 < judge(unsteady_case(seed)).ms <= LIMIT


def test_the_unstable_pole_is_found(plant):
    assert plant.needs_feedback
    assert plant.free_pole == pytest.approx(1.005, abs=2e-4)
    assert plant.dc_gain < 0 < plant.sign


def test_only_the_slowest_pole_of_a_fit_may_be_unstable():
    """A richer structure adds a slower pole, here beside the one that truly is unstable."""
    record = record_of()
    spectra = Spectra.of(record.u, record.y, np.empty((0, len(record.u))), (), stable=False)
    richer = relocate(spectra, ModelOrder(1, 2, np.poly([1.005, 0.999])), steps=0)
    assert np.sort(np.roots(richer.a)) == pytest.approx([0.995, 0.999], abs=1e-3)


def test_the_winding_number_agrees_with_the_true_poles(plant):
    rho = np.exp(np.random.default_rng(0).uniform([-7, -14], [1, -1], (300, 2)))
    truth = [is_stable(UNSTABLE, Controller("pi", *row)) for row in rho]
    peak = peaks(pid_polynomials(rho), plant.bounded)
    decided = np.isfinite(peak.ms_bound)
    assert 50 < np.sum(truth) < 250
    assert decided.sum() > 250
    assert np.array_equal(peak.stable[decided], np.array(truth)[decided])


def test_gains_that_are_too_low_are_refused_as_unstable(plant):
    with pytest.raises(DesignError) as refusal:
        assess([plant], Controller("pi", 0.005, 1e-6), Specification())
    assert refusal.value.kind == "unstable"


def test_slow_gains_on_an_integrator_whose_pole_is_in_doubt_do_not_pass():
    """The fit's pole is on the stable side here, and the model alone would pass these gains."""
    truth = replace(UNSTABLE, den=np.poly([1.00001, 0]))
    found = identify(record_of(truth, snr_db=20))
    hopeful = replace(found, den=np.poly([1 - 1e-5, *sorted(np.roots(found.den), key=abs)[:-1]]))
    slow = Controller("pi", 5e-6, 1e-12)
    assert not is_stable(truth, slow)
    with pytest.raises(DesignError):
        assess([hopeful], slow, Specification(objective="tracking"))


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "tracking"},
        {"objective": "disturbance", "controller": "pidf"},
        {"settling_time": 5e-3},
        {"crossover": 1500},
        {"reference_model": ((-0.1, 0.2), (1, -0.9, 0))},
    ],
)
def test_every_way_of_asking_gives_a_safe_loop(plant, options):
    found = design([record_of()], Specification(**{"controller": "pi", **options}), [plant])
    assert true_ms(UNSTABLE, found.controller) <= LIMIT
    assert any("integrates or is unstable" in warning for warning in found.warnings)


@pytest.mark.parametrize("on_setpoint", [False, True])
@pytest.mark.parametrize("unseen_noise", [0, 0.05])
def test_the_record_shows_the_running_compensator(on_setpoint, unseen_noise):
    gains = Controller("pidf", 0.2, 0.004, 0.1, 0.4)
    record = record_of(gains=gains, on_setpoint=on_setpoint)
    noise = np.random.default_rng(1).normal(0, unseen_noise * record.y.std(), len(record.y))
    omega = np.geomspace(0.01, 0.3, 10)
    seen = running_compensator(replace(record, y=record.y + noise)).response(omega)
    assert np.abs(seen / gains.response(omega) - 1).max() < (0.1 if unseen_noise else 1e-4)


@pytest.mark.parametrize(
    ("changes", "kind", "words"),
    [
        ({"r": None}, "unknown-stabiliser", "--running"),
        ({"running": ([-0.0805, 0.08], [1, -1])}, "not-stabilised", "sign"),
        ({"running": ([0.000805, -0.0008], [1, -1])}, "not-stabilised", "units"),
    ],
)
def test_refusals_name_the_true_cause(changes, kind, words):
    with pytest.raises(DesignError, match=words) as refusal:
        identify(replace(record_of(), **changes))
    assert refusal.value.kind == kind


def test_a_loop_that_nothing_excites_is_refused_though_its_compensator_is_given():
    quiet = record_of(snr_db=-200, log=("running",))
    with pytest.raises(DesignError) as refusal:
        identify(replace(quiet, u=quiet.u * 1e-10, y=quiet.y * 1e-10))
    assert refusal.value.kind == "no-excitation"


def test_a_plant_that_no_loop_can_hold_within_the_limit_says_so():
    hard = TruePlant.of([-1, 1.3], np.poly([1.04, 0]), 1e-5, 0.5, 24)
    record = record_of(hard, Controller("pi", 0.3, 0.001))
    with pytest.raises(DesignError, match=r"cannot simply be made slower.*nearest has Ms = [12]\."):
        design([record], Specification("pi"))


def test_a_run_folder_keeps_the_running_compensator_and_the_unstable_plant(tmp_path):
    record = replace(record_of(log=("running",)), u_unit="A")
    write_record(tmp_path / "loop.csv", record)
    assert load_record(tmp_path / "loop.csv")[0].running == record.running
    result = station.design(record, controller="pi", out=tmp_path / "run")
    stored = RunFolder.open(result.run).load_result().design
    assert stored.plants[0].loop.gain_unit == "A/V"
    assert stored.assessments[0].ms_bound == pytest.approx(result.design.ms_bound)
    assert station.design(result.run).controller == result.controller


def test_a_compensator_that_cannot_run_is_no_running_one():
    with pytest.raises(InputError, match="running compensator"):
        Record([0, 1], [0, 1], 1.0, running=(polynomials(HOLDING)[0], [1]))
