"""Data and options that must give no gains, each with its cause named."""

import numpy as np
import pytest
from scipy import signal

import station
from judges.plants import CONVERTERS, TruePlant, experiment, prbs, usual_record

BOOST = CONVERTERS["boost-12v"].plant()
RECORD = usual_record(BOOST, periods=2)
CLOSED = usual_record(BOOST, periods=2, closed_loop=True)
U, Y = RECORD.u, RECORD.y
NOISE = np.random.default_rng(1).standard_normal(len(U))
TIME = np.arange(len(U))


def with_sample(x, value):
    return np.where(TIME == 77, value, x)


def unstable(radius, angle):
    den = np.poly(radius * np.exp([1j * angle, -1j * angle])).real
    return 24 + signal.lfilter([0, 0.1], den, U - 0.5) + 0.01 * NOISE


def response_to(excitation):
    record = experiment(BOOST, 0.01 * excitation, warm_up=2000)
    return record.u, record.y


BAD_DATA = {
    "flat input": (0 * U + 0.5, Y, "no-excitation", "flat"),
    "zero input": (0 * U, Y, "no-excitation", "flat"),
    "input that only jitters": (0.5 + 1e-4 * NOISE[::-1], 24 + NOISE, "no-excitation", "flat"),
    "one sine": (*response_to(np.sin(0.02 * TIME)), "narrow-excitation", "few frequencies"),
    "fast square wave": (*response_to(TIME // 8 % 2), "narrow-excitation", "above"),
    "constant output": (U, 0 * Y + 24, "no-response", "constant"),
    "white noise": (U, 24 + NOISE, "no-response", "noise"),
    "coloured noise": (U, signal.lfilter([1], [1, -0.98], NOISE), "no-response", "noise"),
    "random walk": (U, NOISE.cumsum(), "no-response", "noise"),
    "hum alone": (U, np.sin(0.003 * TIME) + 0.01 * NOISE, "no-response", "noise"),
    "swapped": (Y, U, "swapped", "swapped"),
    "swapped, closed loop": (CLOSED.y, CLOSED.u, "swapped", "swapped"),
    "clipped top": (U, np.minimum(Y, np.percentile(Y, 90)), "clipped", "top"),
    "clipped bottom": (U, np.maximum(Y, np.percentile(Y, 5)), "clipped", "bottom"),
    "clipped hard": (U, np.clip(Y, *np.percentile(Y, [35, 65])), "clipped", "clipped"),
    "growing oscillation": (U, unstable(1.001, 0.07), "diverging", "diverging"),
    "fast growth": (U, unstable(1.02, 0.07), "diverging", "diverging"),
    "runaway": (U, Y + np.exp(TIME / 1000), "diverging", "diverging"),
    "few samples": (U[:40], Y[:40], "too-few-samples", "too few"),
    "no samples": (U[:0], Y[:0], "too-few-samples", "too few"),
    "NaN": (U, with_sample(Y, np.nan), "not-finite", "sample 77"),
    "infinity": (with_sample(U, np.inf), Y, "not-finite", "sample 77"),
    "unequal lengths": (U, Y[1:], "bad-record", "length"),
    "a table": (U, np.column_stack([Y, Y]), "bad-record", "shape"),
    "text": (U, ["volts"] * len(U), "bad-record", "numbers"),
}

BAD_OPTIONS = [
    ({"reference_model": "-0.1 / 1 -1.1"}, "unstable"),
    ({"reference_model": "1 / 1 -1"}, "unstable"),
    ({"reference_model": "1 0 -0.5 / 1 -0.5"}, "improper"),
    ({"reference_model": "0.2 / 1 -0.9"}, "unit gain"),
    ({"reference_model": "0.1 / 1 -0.9", "settling_time": 1e-3}, "only one"),
    ({"ms": 1}, "above 1"),
    ({"ms": 0.5}, "above 1"),
    ({"ms": np.nan}, "above 1"),
    ({"effort": 0}, "above 0"),
    ({"settling_time": -1}, "above 0"),
    ({"controller": "lqr"}, "pi, pid, pidf"),
]


@pytest.mark.parametrize(("u", "y", "kind", "words"), BAD_DATA.values(), ids=BAD_DATA)
def test_bad_data(u, y, kind, words):
    with pytest.raises((station.DesignError, station.InputError), match=words) as refusal:
        station.design(u, y, sample_time=1e-5)
    assert refusal.value.kind == kind


@pytest.mark.parametrize(("options", "words"), BAD_OPTIONS)
def test_bad_options(options, words):
    with pytest.raises(station.InputError, match=words):
        station.design(RECORD, **options)


def test_a_reference_model_with_rounded_coefficients_is_taken_at_unit_gain():
    num, den = station.design(RECORD, reference_model="0.0505 / 1 -0.95").design.reference_model
    assert sum(num) == pytest.approx(sum(den))


def test_an_effort_below_what_holding_the_output_takes_is_refused():
    with pytest.raises(station.DesignError, match=r"needs up to 0\.02\d* of duty per volt"):
        station.design(RECORD, effort=0.01)


def test_an_r_that_did_not_excite_the_loop_is_refused():
    with pytest.raises(station.DesignError, match="does not follow r"):
        station.design(CLOSED.u, CLOSED.y, r=NOISE, sample_time=1e-5)


def test_a_record_far_shorter_than_the_response_is_refused():
    slow = TruePlant.of([1e-4], [1, -0.9999])
    with pytest.raises(station.DesignError):
        station.design(experiment(slow, 0.01 * prbs()[:300], snr_db=0))


@pytest.mark.parametrize(
    ("other", "kind"),
    [
        (station.Record(U, -Y, 1e-5), "opposite-gains"),
        (station.Record(U, Y, 2e-5), "bad-sample-time"),
    ],
)
def test_points_that_no_one_controller_can_serve(other, kind):
    with pytest.raises((station.DesignError, station.InputError)) as refusal:
        station.design(RECORD, other)
    assert refusal.value.kind == kind


def test_the_refusal_names_the_point_whose_record_is_bad():
    with pytest.raises(station.DesignError, match=r"light load: .*noise"):
        station.design(RECORD, station.Record(U, NOISE, 1e-5, name="light load"))
