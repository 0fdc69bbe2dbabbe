"""Records of several bursts, and records too long to fit line by line."""

from dataclasses import replace

import numpy as np
import pytest

import station
from judges.plants import CONVERTERS, experiment, prbs, random_converter, true_iae, true_ms
from station.engine.identification import identify

BOOST = CONVERTERS["boost-12v"].plant()
LONG = 0.01 * prbs(12, 100)


def in_bursts(record, count, length):
    starts = np.linspace(500, len(record.u) - length, count).astype(int)
    return record.cut([slice(start, start + length) for start in starts])


def error_over_radius(found, plant):
    return (np.abs(found.values - plant.response(found.omega)) / found.radius)[found.omega < 0.3]


@pytest.mark.parametrize(("seed", "count", "length"), [(20, 8, 256), (21, 24, 128), (22, 4, 500)])
@pytest.mark.parametrize("closed", [False, True])
def test_bursts_give_the_response_within_its_radius(seed, count, length, closed):
    plant = random_converter(np.random.default_rng(seed)).plant()
    record = experiment(plant, 0.01 * prbs(12, 4), 30, seed, 0.5 / plant.norm if closed else None)
    assert error_over_radius(identify(in_bursts(record, count, length)), plant).max() < 1


def test_bursts_that_drift_apart_give_nearly_the_gains_of_one_record():
    record = experiment(BOOST, 0.01 * prbs(12, 4), 30)
    bursts = in_bursts(record, 8, 256)
    bursts = replace(bursts, y=bursts.y + np.repeat(0.1 * np.sin(np.arange(8)), 256))
    pooled, whole = (station.design(x, objective="tracking").controller for x in (bursts, record))
    assert true_ms(BOOST, pooled) < 1.6
    assert true_iae(BOOST, pooled) < 1.1 * true_iae(BOOST, whole)


def test_seams_do_not_bias_plain_vrft():
    record = experiment(BOOST, 0.01 * prbs(12, 4), 40)
    pooled, whole = (
        station.design(x, reference_model="0.05 / 1 -0.95 0").vrft
        for x in (in_bursts(record, 8, 256), record)
    )
    assert (pooled.ki, pooled.kd) == pytest.approx((whole.ki, whole.kd), rel=0.1)


def test_of_very_many_bursts_the_longest_are_fitted_with_a_warning():
    found = identify(in_bursts(experiment(BOOST, LONG[:40_000], 30), 100, 128))
    assert "Of 100 bursts, the longest 32" in found.warnings[0]


@pytest.mark.parametrize("seams", [(0,), (300, 200), (4095,)])
def test_seams_must_lie_in_order_inside_the_record(seams):
    with pytest.raises(station.InputError, match="seams"):
        station.Record(prbs(), prbs(), 1e-5, seams=seams)


@pytest.mark.parametrize("kp", [None, 0.5 / BOOST.norm])
def test_a_long_record_keeps_its_response_and_its_noise(kp):
    found = identify(experiment(BOOST, LONG, 10, kp=kp))
    assert error_over_radius(found, BOOST).max() < 1
    assert found.values[:200] == pytest.approx(BOOST.response(found.omega[:200]), rel=0.01)
    assert 20 * np.log10(found.signal / found.noise) == pytest.approx(10, abs=0.5)


def test_averaging_does_not_hide_the_bias_of_noise_in_u():
    record = experiment(BOOST, np.random.default_rng(0).permutation(LONG), 40)
    noisy = replace(record, u=record.u + np.random.default_rng(1).normal(0, 0.003, len(LONG)))
    long, short = identify(noisy), identify(noisy.cut([slice(0, 30_000)]))
    assert long.dc_gain == pytest.approx(short.dc_gain, rel=0.02)
    assert long.radius[0] == pytest.approx(short.radius[0], rel=0.25)


def test_a_long_record_that_is_clipped_is_refused():
    record = experiment(BOOST, LONG, 30)
    with pytest.raises(station.DesignError, match="clipped at the top"):
        identify(replace(record, y=np.minimum(record.y, np.quantile(record.y, 0.9))))
