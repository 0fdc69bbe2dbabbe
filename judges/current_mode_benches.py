"""Simulated benches in current mode, and the verdict on a tuning run of one."""

import tomllib
from typing import NamedTuple

import numpy as np
import tomli_w

import station
from judges.benches import live
from judges.flawed_benches import random_bench, true_ms, true_ms_corners
from judges.true_cascade import true_cascade_ms
from station.bench.file import find_bench
from station.bench.schema import Bench
from station.engine.structures.controller import Controller
from station.tuning.rig.simulation import circuit_of, serve

TOPOLOGIES = "boost", "sepic", "buck"
LOADS = "load", "load_current", "load_power"


def _random_stage(seed, rng):
    """Every nine seeds have each topology on each kind of load, with random parts and flaws."""
    topology, kind = TOPOLOGIES[seed % 3], LOADS[seed // 3 % 3]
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
    return keys, switched


def peak_current_bench(seed):
    rng = np.random.default_rng([seed, 14])
    keys, switched = _random_stage(seed, rng)
    parts = keys["simulation"]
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


def cascade_bench(seed):
    """In average current mode, under the cautious PIs that a designer would work out by hand.

    None if those do not hold the stage with an Ms under 2.
    """
    rng = np.random.default_rng([seed, 15])
    keys, switched = _random_stage(seed, rng)
    parts, converter = keys["simulation"], keys["converter"]
    circuit, volts = circuit_of(Bench.model_validate(keys)), converter["output_voltage"]
    period, source = 1 / circuit.switching_frequency, circuit.input_voltage
    across = {"boost": volts, "buck": source, "sepic": source + volts}[circuit.topology]
    inductor_amps = volts / circuit.load * (1 if circuit.topology == "buck" else volts / source)
    crossover = rng.uniform(0.1, 0.25)  # radians a period; the voltage loop's is a tenth of it
    kp = crossover * circuit.inductance / (across * period)
    share_to_the_output = volts / circuit.load / inductor_amps
    outer = crossover / 10 * circuit.output_capacitance / period / share_to_the_output
    inner_pi = Controller("pi", kp, kp * crossover / 4)
    outer_pi = Controller("pi", outer, outer * crossover / 20)
    full_scale = rng.uniform(2.5, 4) * inductor_amps
    converter |= {"control": "average-current", "command_full_scale": full_scale}
    keys["limits"] |= {"command": [0, 0.9], "current": 1.2 * full_scale + switched.rise}
    keys["design"] = {"controller": "pi"}
    parts |= {
        "firmware": "own",
        "pwm_alignment": "centre",
        "control_divider": 1,
        "own_inner": [inner_pi.kp, inner_pi.ki],
        "own_num": [outer_pi.kp + outer_pi.ki, -outer_pi.kp],
        "own_den": [1, -1],
    }
    return keys if max(true_cascade_ms(keys, inner_pi, outer_pi)) < 2 else None


def plain_bench(topology, load, **simulation):
    """A 24 W stage at 100 kHz, with the simulator's own choice of DAC and slope compensation."""
    volts, parts = {
        "boost": (24, {"input_voltage": 12, "capacitance": 100e-6}),
        "buck": (12, {"input_voltage": 20, "capacitance": 150e-6}),
        "sepic": (12, {"input_voltage": 12, "capacitance": 220e-6}),
    }[topology]
    if topology == "sepic":
        parts |= {"second_inductance": 68e-6, "coupling_capacitance": 10e-6}
    parts[load] = {"load": volts**2 / 24, "load_current": 24 / volts, "load_power": 24}[load]
    return {
        "format": 1,
        "converter": {
            "topology": topology,
            "control": "peak-current",
            "switching_frequency": 100e3,
            "output_voltage": volts,
        },
        "limits": {"command": [0.01, 0.9], "output_voltage": 1.25 * volts},
        "experiment": {"capture": "mcu"},
        "simulation": {"inductance": 68e-6, "inductor_resistance": 0.08, **parts, **simulation},
    }


def bundled(name):
    return tomllib.loads(find_bench(name).read_text(encoding="utf-8"))


def tune(keys, folder, **options):
    """A whole run that commits to the flash in `folder`."""
    with live(Bench.model_validate(keys), folder) as (served, _):
        return station.tune(served, commit=True, out=folder / "run", **options)


def overshoot_at_power_up(keys, folder=None):
    """From a cold start on the flash in `folder`: a share of the setpoint, or why it failed."""
    bench = Bench.model_validate(keys | {"experiment": {"capture": "mcu"}})
    setpoint, highest, good = bench.converter.output_voltage, 0.0, 0
    with serve(bench, folder and folder / "flash") as (_, simulator):
        for _ in range(100):
            simulator.run_for(20_000 / bench.converter.switching_frequency)
            truth = simulator.truth()
            highest = max(highest, truth.output_max)
            is_steady = (
                max(truth.output_max - setpoint, setpoint - truth.output_min) < 0.03 * setpoint
            )
            if (good := good + 1 if is_steady else 0) == 2:
                return highest / setpoint - 1
    return f"ends at {truth.output / setpoint:.0%} of the setpoint"


class Outcome(NamedTuple):
    refusal: str = ""
    ms: float = np.nan
    ms_corners: float = np.nan
    overshoot: float | str = np.nan


def judge_peak_current(keys, folder):
    """Tunes from blank flash, and judges the gains on the true stage and by a cold start."""
    try:
        controller = tune(keys, folder).controller
    except (station.DeviceError, station.DesignError) as error:
        return Outcome(f"{error.kind}: {error}")
    figures = true_ms(keys, controller), true_ms_corners(keys, controller)
    return Outcome("", *figures, overshoot_at_power_up(keys, folder))


def tune_cascade(keys, folder):
    """A whole run that commits, and the true Ms of its current loop and its voltage loop."""
    (folder / "bench.toml").write_text(tomli_w.dumps(keys), encoding="utf-8")
    result = station.tune(folder / "bench.toml", commit=True, out=folder / "run")
    return result, true_cascade_ms(keys, result.inner.controller, result.controller)
