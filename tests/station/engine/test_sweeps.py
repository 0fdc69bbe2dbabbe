"""Designs from a frequency response."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import station
from judges.plants import CONVERTERS, G1, prbs, true_ms, usual_record
from judges.sweeps import outcomes, swept
from station.engine.data.sweep import Sweep
from station.engine.identification import identify
from station.engine.lti.transfer import TransferFunction
from station.engine.synthesis.vrft import vdft, vrft

BOOST = CONVERTERS["boost-12v"].plant()
"""It resonates at 1.2 kHz, and is controlled at 100 kHz."""
WHOLE = 2e-4, 0.49
"""A band that leaves no room above it for a resonance."""
PID = [TransferFunction(*term) for term in ([1, 1], ([1, 0], [1, -1]), ([1, -1], [1, 0]))]


def sweep_of(plant=BOOST, noise=0.01, **how):
    return Sweep(*swept(plant.response, plant.sample_time, noise=noise, **how), plant.sample_time)


def without(sweep, low, high):
    kept = (sweep.frequency < low) | (sweep.frequency > high)
    return replace(sweep, frequency=sweep.frequency[kept], response=sweep.response[kept])


@pytest.mark.parametrize("seed", range(4))
def test_a_random_converter_as_plant_and_as_loop_in_both_conventions(seed, tmp_path):
    assert all(1.1 < ms <= 1.6 for ms in outcomes(seed, tmp_path).values())


@pytest.mark.parametrize(
    ("method", "model"),
    [
        (vrft, TransferFunction([-0.6899, 0.9176], [1, -0.9401, 0.1681])),
        (vdft, TransferFunction([0.1, -0.1], [1, -1.2, 0.36])),
    ],
)
def test_the_cost_over_lines_is_the_cost_over_time(method, model):
    u = prbs(11, 4)
    in_time = method(u, signal.lfilter(G1.num, G1.den, u), model, PID, whiten=False)
    omega = np.pi * (np.arange(1000) + 0.5) / 1000
    lines = np.ones(1000, complex).view(float), G1.response(omega).view(float)
    assert method(*lines, model, PID, omega=omega).minimiser == pytest.approx(
        in_time.minimiser, 0.02
    )


@pytest.mark.parametrize(
    "wanted",
    [
        {"objective": "tracking"},
        {"objective": "disturbance"},
        {"reference_model": "-0.02 0.03 / 1 -1.8 0.81 0", "flexible": True},
    ],
)
def test_a_sweep_and_a_record_of_one_converter_give_the_same_gains(wanted):
    data = sweep_of(noise=0.002, points=300, band=WHOLE), usual_record(BOOST, snr_db=40, periods=1)
    from_sweep, from_record = (station.design(x, **wanted).controller for x in data)
    assert true_ms(BOOST, from_sweep) <= 1.6
    omega = [0.01, 0.2]
    assert from_sweep.response(omega) == pytest.approx(from_record.response(omega), rel=0.08)


def test_the_doubt_follows_the_scatter_and_grows_where_there_are_no_points():
    def share(sweep, hertz):
        plant, omega = identify(sweep), 2 * np.pi * 1e-5 * np.array(hertz)
        assert (np.abs(plant.values - BOOST.response(plant.omega)) < 1.3 * plant.radius).all()
        return 3 * plant.deviation(omega) / np.abs(plant.response(omega))

    band = {"band": (1e-3, 0.1), "points": 150}
    below, within, higher, above = share(sweep_of(**band), [10, 300, 8000, 20_000])
    assert (below > 0.2, within < 0.02, higher < 0.05, above > 0.9) == (True,) * 4
    assert share(sweep_of(noise=0.05, **band), [300]) > 2.5 * within
    assert share(without(sweep_of(**band), 150, 600), [300]) > 0.3


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        (sweep_of(band=(1e-4, 0.006)), "ends too low: at 600 Hz"),
        (sweep_of(band=(1e-4, 0.015)), "ends too low"),
        (sweep_of(band=(0.03, 0.4)), "starts too high: at 3,000 Hz"),
        (without(sweep_of(), 700, 2000), "misses a resonance"),
        (sweep_of(points=16), "misses a resonance"),
        (sweep_of(points=8), "has 7 points up to a quarter"),
        (replace(sweep_of(), response=sweep_of().response.conj()), "negative phase"),
        (sweep_of(noise=0.5), "scatter"),
    ],
)
def test_refusals(sweep, words):
    with pytest.raises(station.DesignError, match=words):
        station.design(sweep)


def test_glitches_and_a_noise_floor_cost_little():
    clean = sweep_of(points=150, band=WHOLE)
    floor = 0.1 * np.random.default_rng(1).standard_normal(300).view(complex)
    values = clean.response + floor
    values[[18, 125]] *= 1.8j, 0.4
    result = station.design(replace(clean, response=values), objective="tracking")
    assert 1.45 < true_ms(BOOST, result.controller) <= 1.6
    assert "lone points far from their neighbours, at 51.3 Hz" in "".join(result.warnings)


def test_a_converter_that_is_unstable_by_itself_is_refused():
    unstable = replace(BOOST, num=np.array([0, 0, 0.05]), den=np.array([1, -1.01, 0]))
    with pytest.raises(station.DesignError, match="unstable by itself"):
        station.design(sweep_of(unstable))


def test_a_short_sweep_keeps_the_loop_inside_it():
    result = station.design(sweep_of(band=(1e-4, 0.025)), objective="tracking")
    assert true_ms(BOOST, result.controller) <= 1.6
    assert result.performance.crossover_hz < 2500
    assert "The sweep ends at 2500 Hz" in "".join(result.warnings)


@pytest.mark.parametrize("delay", [1.5, None])
def test_a_continuous_response_gets_the_delay_of_a_digital_loop(delay):
    a, b, c, feedthrough, _ = CONVERTERS["boost-12v"]._averaged()
    num, den = signal.ss2tf(a, b[:, None], c, feedthrough)
    hertz = np.geomspace(10, 1e6, 200)
    values = signal.freqs(num[0], den, 2 * np.pi * hertz)[1]
    result = station.design(Sweep(hertz, values, 1e-5, delay), objective="tracking")
    assert 1.5 < true_ms(BOOST, result.controller) <= 1.6
    assert ("--delay" in "".join(result.warnings)) == (delay is None)


@pytest.mark.parametrize("option", [{"duty_noise": 0.01}, {"ms_estimator": "toeplitz"}])
def test_options_that_need_a_record(option):
    with pytest.raises(station.InputError, match=next(iter(option)).replace("_", "-")):
        station.design(sweep_of(), **option)
