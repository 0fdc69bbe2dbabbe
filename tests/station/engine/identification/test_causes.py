"""A refusal names the true cause, on random records of each kind."""

from dataclasses import replace

import numpy as np
import pytest

import station
from judges.causes import CAUSES, running_loop, verdict
from judges.plants import CONVERTERS, usual_record
from station.engine.identification import identify


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("cause", CAUSES)
def test_the_verdict_on_a_random_record(cause, seed):
    assert verdict(cause, seed) == "right"


@pytest.mark.parametrize(
    ("cause", "seed"),
    [
        ("running loop, with --delay 1", 5017),  # its log looks like a converter's
        ("running loop, swapped", 6031),  # a P controller, which does not integrate
        ("running loop", 7045),  # hum makes the forward fit a resonance
        ("running loop, swapped", 7035),  # noise bends the controller's response
        ("output early", 7065),  # on a slow plant, y tells little of the next u
        ("swapped", 6004),  # the inverse looks like a controller
        ("swapped", 6009),  # and here like a plant that integrates
    ],
)
def test_records_that_look_like_another_kind(cause, seed):
    assert verdict(cause, seed) == "right"


def test_a_running_loop_whose_setpoint_was_logged():
    record = running_loop(np.random.default_rng(1))
    with pytest.raises(station.DesignError, match=r"running loop with no excitation.*PRBS"):
        identify(replace(record, r=np.full(len(record.u), 12.0)))


def test_an_answer_in_the_same_row_is_accepted_once_the_delay_is_given():
    record = usual_record(CONVERTERS["boost-12v"].plant(delay=0), snr_db=50, periods=1)
    shifted = replace(record, u=record.u[:-1], y=record.y[1:])
    with pytest.raises(station.DesignError, match=r"own row.*--delay"):
        identify(shifted)
    found, true = identify(replace(shifted, delay=1)), identify(record)
    assert found.response([0.01, 0.3]) == pytest.approx(true.response([0.01, 0.3]), rel=0.01)


def test_a_slight_answer_in_the_same_row_draws_a_warning():
    record = usual_record(CONVERTERS["boost-12v"].plant(), snr_db=20, periods=1)
    assert "--delay" in identify(replace(record, y=record.y + 0.3 * record.u)).warnings[0]
