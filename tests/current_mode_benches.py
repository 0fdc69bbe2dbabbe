"""Random simulated benches in peak current mode, and the verdict on a tuning run of one."""

import numpy as np

from station.bench.schema import Bench
from station.tuning.simulation import circuit_of
from tests.flawed_benches import random_bench

TOPOLOGIES = "boost", "sepic", "buck"
LOADS = "load", "load_current", "load_power"


def peak_current_bench(seed):
    """Every nine seeds have each topology on each kind of load, with random parts and flaws."""
    rng, topology, kind = (
        np.random.default_rng([seed, 14]),
        TOPOLOGIES[seed % 3],
        LOADS[seed // 3 % 3],
    )
    keys = random_bench(seed, topology)
    parts, volts = keys["simulation"], keys["converter"]["output_voltage"]
    circuit = circuit_of(Bench.model_validate(keys))
    amps, switched = volts / circuit.load, circuit.switch_current(volts)
    for key in (*LOADS, "pwm_alignment"):
        parts.pop(key, None)
    parts[kind] = {"load": volts / amps, "load_current": amps, "load_power": amps * volts}[kind]
    knee = rng.uniform(0.5, 0.85) if kind == "load_power" else rng.uniform(0.1, 0.85)
    if kind != "load":
        parts["load_knee_voltage"] = knee * volts
    parts["slope_compensation"] = ramp = rng.uniform(0.55, 1.1) * switched.fall
    parts["pwm_steps"] = int(rng.choice([1024, 4096]))
    full_scale = rng.uniform(2.6, 4) * switched.threshold(ramp)
    keys["converter"] |= {"control": "peak-current", "command_full_scale": full_scale}
    keys["limits"] = {
        "command": [0.01, 0.9],
        "output_voltage": keys["limits"]["output_voltage"],
        "current": 1.2 * full_scale,
    }
    return keys
