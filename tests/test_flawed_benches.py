"""The judges of tuned gains, held against methods that share nothing with them."""

import numpy as np
import pytest
from scipy import signal

from cext.switched import Pattern
from judges.benches import bench_keys, sampled_ms
from judges.flawed_benches import corner_failures, failure, random_bench, true_loop, true_ms
from judges.plants import CONVERTERS, polynomials
from judges.true_loop import FINE_STEPS, SampledStage, true_plant
from station.bench.schema import Bench
from station.engine.structures.controller import Controller

BOOST = CONVERTERS["boost-12v"]
GOOD = Controller("pid", 0.02, 0.0015, 0.4)


def swept(bench, plant, periods_a_cycle):
    """The response to a sine on the duty, by running the circuit until it has settled."""
    sampled = SampledStage(bench)
    sampled.step(plant.state, round(plant.duty * FINE_STEPS))
    phases = 2 * np.pi * np.arange(periods_a_cycle) / periods_a_cycle
    compares = np.round(FINE_STEPS * (plant.duty + 3e-4 * np.sin(phases))).astype(np.intc)
    pattern, samples = Pattern(compares), []
    settling = -25 / np.log(np.abs(np.linalg.eigvals(plant.a)).max())
    sampled.stage.run(pattern, periods_a_cycle * int(1 + settling / periods_a_cycle))
    for _ in phases:
        samples.append(sampled.stage.state[sampled.sampled])
        sampled.stage.run(pattern, 1)
    return np.fft.fft(samples)[1] / np.fft.fft(compares / FINE_STEPS)[1]


def sweep_error(bench):
    """The worst share by which a sweep and the linearisation differ in |S|."""
    plant = true_plant(bench)
    lengths = np.unique(np.geomspace(6, 600, 14).astype(int))
    omega = 2 * np.pi / lengths
    measured, model = np.array([swept(bench, plant, n) for n in lengths]), plant.response(omega)
    # At each frequency in turn, take a loop that passes there at an Ms of 1.6.
    loop = -1 + np.exp(1j * np.pi / 5) / 1.6
    return np.abs(np.abs((1 + loop) / (1 + loop * measured / model)) - 1).max()


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 1008])
def test_the_linearised_plant_is_what_a_sine_sweep_finds(seed):
    assert sweep_error(Bench.model_validate(random_bench(seed))) < 0.003


@pytest.mark.parametrize("divider", [1, 2])
def test_the_true_ms_of_a_plain_boost_is_that_of_its_equations(divider):
    gains = Controller("pid", 0.01, 0.0007 * divider, 0.2 / divider)
    bench = bench_keys(BOOST, simulation={"control_divider": divider})
    # The equations hold the mean at the setpoint, and the firmware its sample of the ripple.
    plant = true_plant(Bench.model_validate(bench))
    assert plant.duty == pytest.approx(BOOST.duty, abs=0.003)
    assert true_ms(bench, gains) == pytest.approx(sampled_ms(BOOST, gains, divider), rel=0.003)


def test_the_margins_are_those_of_python_control():
    import control

    bench = Bench.model_validate(bench_keys(BOOST))
    plant, found = true_plant(bench), true_loop(bench, GOOD)
    omega = np.geomspace(1e-3, 3, 3000)
    loop = signal.freqz(*polynomials(GOOD), omega)[1] * plant.response(omega)
    gain, phase, _, _, crossover, _ = control.stability_margins(control.frd(loop, omega))
    assert found.phase_margin_deg == pytest.approx(phase, abs=0.1)
    assert found.gain_margin_db == pytest.approx(20 * np.log10(gain), abs=0.05)
    assert found.crossover_hz == pytest.approx(crossover / (2 * np.pi * 1e-5), rel=0.002)


def test_slow_gains_regulate_at_every_corner():
    assert corner_failures(bench_keys(BOOST), Controller("pi", 0, 4e-5)) == {}


def test_instability_and_a_trip_are_failures():
    assert true_ms(bench_keys(BOOST), Controller("pi", 0, 0.002)) == np.inf
    assert failure(bench_keys(BOOST), Controller("pi", 0, 0.002)) == "unstable"
    assert "over-current" in failure(bench_keys(BOOST, limits={"current": 2.0}), GOOD)


def test_a_stable_loop_that_rings_on_its_noise_is_a_failure():
    bench = bench_keys(BOOST, simulation={"adc_noise": 3, "adc_bits": 10})
    ringing = Controller("pid", 0.02, 0.0015, 1.3)
    assert 5 < true_ms(bench, ringing) < np.inf
    assert "swings" in failure(bench, ringing)
