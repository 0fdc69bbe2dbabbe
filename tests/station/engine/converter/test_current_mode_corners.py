"""Peak-current stages whose corners are hard to predict, judged on the switched circuit."""

from dataclasses import replace

import pytest

import station
from judges.current_mode_benches import peak_current_bench
from judges.flawed_benches import true_ms_corners
from judges.plants import experiment, prbs
from judges.true_loop import true_plant
from station.bench.schema import Bench


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(7101, id="a Boost whose second bank shows only its zero"),
        pytest.param(7016, id="a Buck with such a bank, and little slope compensation"),
        pytest.param(7011, id="a Boost that saturates more with a smaller inductor"),
    ],
)
def test_the_corners_are_predicted_to_a_tenth(seed):
    keys = peak_current_bench(seed)
    converter = keys["converter"]
    plant = true_plant(Bench.model_validate(keys)).as_plant(converter["output_voltage"])
    kp = 2 * plant.duty / plant.output
    record = experiment(plant, 0.01 * plant.output * prbs(11, 3), 20, seed, kp, 2047)
    record = replace(record, u_unit="FS", running=((kp,), (1,)))
    result = station.design(record, topology=converter["topology"])
    assert true_ms_corners(keys, result.controller) <= 1.1 * result.robustness.ms_corners <= 2.2
