"""What a plant's sweep leaves open: its delay, its sign and scale, and what lies above it."""

from dataclasses import asdict, replace

import numpy as np
import pytest

import station
from judges.filtered_stages import Filtered
from judges.plants import CONVERTERS, true_ms
from judges.sweeps import save_bode, swept
from station.engine.data.sweep import Sweep
from station.engine.identification import identify
from station.runs import RunFolder

BOOST = Filtered(**asdict(CONVERTERS["boost-12v"]))
BUCK = Filtered("buck", 12, 0.4, 22e-6, 0.02, 220e-6, 2, 100e3)
CUK = Filtered("cuk", 12, 0.5, 100e-6, 0.1, 47e-6, 12, 100e3, 100e-6, 10e-6)
STAGES = {
    "boost": BOOST,
    "cuk": CUK,
    "second stage": replace(BUCK, second_stage=(1e-6, 22e-6, 0.03)),
    "input filter": replace(BUCK, input_filter=(10e-6, 47e-6, 0.1)),
    "sense filter": replace(BOOST, sense_pole=1e5),
    "esr": replace(BUCK, capacitor_resistance=0.02),
}
PLANT = {"measured": "plant", "sample_time": 1e-5}
ASSUMED = "1.5 periods were added"


def simulated(stage, top=0.25, noise=0.01, delay=None):
    points = round(20 * np.log10(top / 5e-4)) + 1
    return Sweep(*swept(stage.analog, 1e-5, points, noise, band=(5e-4, top)), 1e-5, delay)


@pytest.mark.parametrize(
    ("name", "top"), list(zip(STAGES, [0.25, 0.25, 1, 1, 0.25, 1], strict=True))
)
def test_a_stage_with_no_delay_gets_that_of_a_digital_loop(name, top):
    result = station.design(simulated(STAGES[name], top))
    assert 1.1 < true_ms(STAGES[name].plant(1), result.controller) <= result.robustness.ms_bound
    assert ASSUMED in "".join(result.warnings)


@pytest.mark.parametrize("stage", [BOOST, BUCK, CUK])
@pytest.mark.parametrize("is_sampled", [True, False])
def test_a_sweep_that_holds_its_delay_is_not_charged_twice(stage, is_sampled):
    def delayed(omega):
        return stage.analog(omega) * np.exp(-1.5j * omega)

    response = stage.plant(1).response if is_sampled else delayed
    plant = identify(Sweep(*swept(response, 1e-5, 80, 0.01, band=(5e-4, 0.3)), 1e-5, None))
    assert (plant.added_delay, plant.warnings) == (0, ())


def test_the_bound_of_an_assumed_delay_holds_for_less_of_it(tmp_path):
    # With 1.5 periods this filter's resonance turns away from −1, and with less towards it.
    stage, gains = replace(BUCK, second_stage=(8e-6, 22e-6, 0.02)), (0.02, 0.001, 0.25)
    found = station.assess(simulated(stage, 0.5, 0), compensator=gains, out=tmp_path / "run")
    told = station.assess(simulated(stage, 0.5, 0, delay=1.5), compensator=gains)
    sooner = true_ms(stage.plant(0.25), found.controller)
    assert told.robustness.ms_bound < sooner <= found.robustness.ms_bound
    again = RunFolder.open(tmp_path / "run").load_result().design
    assert again.assessments[0].ms_bound == pytest.approx(found.robustness.ms_bound)


@pytest.mark.parametrize("top", [0.25, 0.5, 2])
def test_a_sweep_with_no_noise_gives_as_fast_a_loop_as_any(top):
    clean, noisy = (station.design(simulated(BUCK, top, noise)) for noise in (0, 0.02))
    assert clean.performance.crossover_hz > max(3000, 0.95 * noisy.performance.crossover_hz)


@pytest.mark.parametrize("top", [0.25, 1])
def test_a_compensator_does_not_lean_on_a_resonance_being_absent(top):
    if top < 0.5:  # at 44 kHz with a Q of 3, above a sweep of the running loop
        stage = replace(BUCK, second_stage=(0.65e-6, 22e-6, 0.04))
        sweep = Sweep(*swept(stage.plant(1).response, 1e-5, 55, 0.01, band=(5e-4, top)), 1e-5)
    else:  # at 56 kHz with a Q of 14, from where sampling folds it back
        stage = replace(BUCK, second_stage=(0.4e-6, 22e-6, 0.002))
        sweep = simulated(stage, top, delay=1.5)
    result = station.design(sweep, controller="3p3z", topology="buck")
    assert true_ms(stage.plant(1), result.controller) <= 1.6
    plant = result.design.plants[0]
    assert (np.abs(stage.plant(1).response(plant.omega) - plant.values) < plant.radius).all()
    assert ("room for a resonance" in "".join(result.warnings)) == (top < 0.4)


def test_a_spike_above_the_fit_gives_a_refusal_and_no_dead_loop(tmp_path):
    sweep = simulated(BUCK, 0.49)
    values = np.where(abs(sweep.frequency - 35e3) < 5e3, 1e6, sweep.response)
    path = save_bode(tmp_path / "a.csv", sweep.frequency, values)
    with pytest.raises(station.DesignError, match=r"hardly regulates.*--end"):
        station.design(path, **PLANT)
    assert station.design(path, **PLANT, end="29kHz").performance.crossover_hz > 3000


@pytest.mark.parametrize(
    ("factor", "words", "cure"),
    [(-1, "gain is negative", -1), (0.05, "input voltage or more", 20), (1e4, "starts at", 1e-4)],
)
def test_a_sign_or_a_scale_that_the_topology_cannot_have(tmp_path, factor, words, cure):
    sweep, options = simulated(BUCK), PLANT | {"topology": "buck", "compensator": (0, 1e-3, 0)}
    path = save_bode(tmp_path / "a.csv", sweep.frequency, factor * sweep.response)
    with pytest.raises(station.DesignError, match=words):
        station.assess(path, **options)
    plant = station.assess(path, **options, y_scale=cure).design.plants[0]
    assert plant.dc_gain == pytest.approx(11.9, rel=0.02)


def test_a_negative_gain_is_always_named():
    sweep = simulated(BUCK, delay=1.5)
    for sign in 1, -1:
        result = station.assess(
            replace(sweep, response=sign * sweep.response), compensator=(0, 0, 1)
        )
        assert ("gain is negative" in "".join(result.warnings)) == (sign < 0)


def test_only_the_lowest_band_shows_the_scale(tmp_path):
    sweep, bands = simulated(BUCK), (slice(45, None), slice(45))
    paths = [
        save_bode(tmp_path / f"{n}.csv", sweep.frequency[band], sweep.response[band])
        for n, band in enumerate(bands)
    ]
    found = station.assess(
        paths[0], paths[1], **PLANT, same_point=True, topology="buck", compensator=(0, 1e-3, 0)
    )
    assert found.design.plants[0].dc_gain == pytest.approx(11.9, rel=0.02)


def test_a_plant_with_its_channels_swapped_is_refused():
    sweep = simulated(BUCK)
    with pytest.raises(station.DesignError, match="swapped"):
        station.design(replace(sweep, response=1 / sweep.response))
