"""A Boost with a data sheet, for tests of the twin. Its measurements come from the hand model."""

import copy
import math

import numpy as np
import tomli_w

import station
from judges.hand_model import Truth
from station.engine.data.sweep import Sweep

PERIOD = 5e-6
MARKED = {
    "input_voltage": 12,
    "load": 24,
    "inductance": 22e-6,
    "inductor_resistance": 0.05,
    "capacitance": 150e-6,
    "capacitor_resistance": 0.015,
    "diode_drop": 0.4,
}
BOOST = {
    "format": 1,
    "converter": {"topology": "boost", "switching_frequency": 1 / PERIOD, "output_voltage": 24},
    "limits": {"duty": [0.02, 0.8], "output_voltage": 32},
    "circuit": MARKED,
    "requirements": {"input_voltage": [9, 16], "output_current": [0.1, 2], "load_step": [1, 2]},
    "simulation": MARKED
    | {"inductance": 19.5e-6, "capacitance": 134e-6, "inductor_resistance": 0.055},
}


def sheet(**sections):
    """The keys of a bench file, with changes to its sections. None removes a key or a section."""
    keys = copy.deepcopy(BOOST)
    for name, changes in sections.items():
        if isinstance(changes, dict):
            merged = keys.get(name, {}) | changes
            keys[name] = {key: value for key, value in merged.items() if value is not None}
        else:
            keys[name] = changes
    return {name: section for name, section in keys.items() if section is not None}


def written(folder, keys, offline=False):
    """The file's path. An `offline` one says nothing of the true stage."""
    path, kept = folder / "bench.toml", {k: x for k, x in keys.items() if k != "simulation"}
    path.write_text(tomli_w.dumps(kept if offline else keys), "utf-8")
    return path


def swept(keys, volts=None, amps=None):
    """The true stage, as an analyser with 0.5% of noise gives it."""
    truth, omega = Truth(keys), np.geomspace(1e-4, 3, 200)
    noise = 1 + 0.005 * np.random.default_rng(0).standard_normal((len(omega), 2)) @ [1, 1j]
    values = truth.plant(volts or truth.volts, amps or truth.amps).response(omega) * noise
    return Sweep(omega / (math.tau * PERIOD), values, PERIOD, 0)


def designed(folder, keys, **options):
    """From one sweep. The effort is that which a 12-bit ADC's noise allows."""
    bench = written(folder, keys, offline=True)
    return station.design(swept(keys), bench=bench, **{"effort": 4} | options)


def promise(result, name):
    return next(each for each in result.to_dict()["requirements"] if each["name"] == name)
