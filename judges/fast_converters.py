"""Seeded converters that switch many times in a control period, and resonate near its rate.

Nothing here uses the engine's arithmetic.
"""

import math
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import tomli_w

import station
from judges import flawed_benches
from judges.corners import corners, open_loop_step, step_iae
from judges.plants import Converter, true_ms, usual_record
from station.engine.structures.controller import Controller

RESONANCES = 0.1, 0.9
"""Over the control rate."""
PLAINLY_SAFE = 1.3, 1.6
"""Ms at the point, and at the corners."""


@dataclass(frozen=True)
class Verdict:
    seed: int
    topology: str
    resonance: float
    """Over the control rate."""
    refusal: str = ""
    ms: float = math.nan
    """This and the next are the truth."""
    ms_corners: float = math.nan
    predicted_corners: float = math.nan
    slowness: float = math.nan
    """The IAE after a line step, over that of a plainly safe integrator."""
    limited_by: str | None = None


def random_stage(rng):
    """A converter at its control rate, its switching periods in a step, and its resonance."""

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    topology, resonance = str(rng.choice(["buck", "boost", "sepic"])), between(*RESONANCES)
    while True:
        pulses, frequency = round(between(5, 40)), between(100e3, 500e3)
        source, duty, ripple = between(9, 60), rng.uniform(0.3, 0.65), between(0.25, 1.1)
        ratio = {"boost": 1 / (1 - duty), "sepic": duty / (1 - duty), "buck": duty}[topology]
        output, amps = source * ratio, between(0.5, 5)
        current = amps if topology == "buck" else amps * ratio
        across = source - output if topology == "buck" else source
        inductance = across * duty / (frequency * ripple * current)
        second = inductance * between(0.6, 1.6)
        seen = 1 / (1 / inductance + 1 / second) if topology == "sepic" else inductance
        seen /= 1 if topology == "buck" else (1 - duty) ** 2
        capacitance = 1 / (seen * (math.tau * resonance * frequency / pulses) ** 2)
        charge = (ripple / 8 if topology == "buck" else duty) * amps / frequency
        if charge / (capacitance * output) < 0.02 and resonance < pulses / 12:
            break
    resistance = between(0.003, 0.03) * output * amps / max(current, amps) ** 2
    parts = topology, source, duty, inductance, resistance, capacitance, output / amps
    stage = Converter(*parts, frequency / pulses)
    if topology == "sepic":
        coupling = charge / (source * between(0.02, 0.1))
        stage = replace(stage, second_inductance=second, coupling_capacitance=coupling)
    esr = between(0.0003, 0.01) * output / (ripple * amps if topology == "buck" else current + amps)
    return replace(stage, capacitor_resistance=esr), pulses, resonance


def random_case(seed):
    """The stage, its delay, its resonance, a record and a structure.

    One record in four does not give the switching frequency, as a user's log does not.
    """
    rng = np.random.default_rng([seed, 23])
    stage, pulses, resonance = random_stage(rng)
    delay = float(rng.choice([1 / pulses, 0.5, 1, 1]))
    record = usual_record(stage.plant(delay), rng.choice([10, 20, 30]), seed, bits=11, periods=2)
    if seed % 4:
        record = replace(record, switching_frequency=pulses * stage.frequency)
    return stage, delay, resonance, record, ("pid", "pi", "pid", "pi", "3p3z")[seed % 5]


def varied_plants(stage, delay):
    """At the corners, and between them: a resonance this fast is not worst at an end."""
    shares = 0.05, 0.1, 0.15, 0.2
    return [each.plant(delay) for share in shares for each in corners(stage, share)]


def slowness(stage, delay, controller):
    """The line step's IAE, over that of the fastest integrator that is plainly safe."""
    plant, varied = stage.plant(delay), varied_plants(stage, delay)
    at_the_point, at_corners = PLAINLY_SAFE
    for ki in np.geomspace(0.4, 1e-3, 35) / plant.response([0])[0].real:
        plain = Controller("pi", 0.0, ki)
        if true_ms(plant, plain) <= at_the_point and all(
            true_ms(each, plain) <= at_corners for each in varied
        ):
            break
    step = open_loop_step(stage, "line")
    return step_iae(plant, controller, step) / step_iae(plant, plain, step)


def judge_design(seed):
    stage, delay, resonance, record, structure = random_case(seed)
    try:
        result = station.design(record, controller=structure, topology=stage.topology)
    except station.DesignError as error:
        return Verdict(seed, stage.topology, resonance, error.kind)
    return Verdict(
        seed,
        stage.topology,
        resonance,
        ms=true_ms(stage.plant(delay), result.controller),
        ms_corners=max(true_ms(each, result.controller) for each in varied_plants(stage, delay)),
        predicted_corners=result.robustness.ms_corners,
        slowness=slowness(stage, delay, result.controller),
        limited_by=result.robustness.limited_by,
    )


def bench_of(stage, pulses, **simulation):
    """The keys of a bench file with this stage, switched."""
    parts = "input_voltage inductance inductor_resistance capacitance capacitor_resistance load"
    parts += " second_inductance coupling_capacitance" * (stage.topology == "sepic")
    output = float(stage.output_voltage)
    return {
        "format": 1,
        "converter": {
            "topology": stage.topology,
            "switching_frequency": pulses * stage.frequency,
            "output_voltage": output,
        },
        "limits": {"duty": list(flawed_benches.DUTY_LIMITS), "output_voltage": 1.4 * output},
        "experiment": {"capture": "mcu"},
        "simulation": {name: float(getattr(stage, name)) for name in parts.split()}
        | {"control_divider": pulses, **simulation},
    }


def judge_bench(seed):
    """A whole tuning run on the switched stage, with a diode or synchronous."""
    rng = np.random.default_rng([seed, 29])
    stage, pulses, resonance = random_stage(rng)
    noise = float(rng.choice([0.5, 3, 10]))
    bench = bench_of(stage, pulses, synchronous=bool(seed % 2), adc_noise=noise, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        path, structure = Path(folder) / "bench.toml", ("pid", "pi", "3p3z")[seed % 3]
        path.write_text(tomli_w.dumps(bench), encoding="utf-8")
        try:
            result = station.tune(path, out=Path(folder) / "run", controller=structure)
        except (station.DesignError, station.DeviceError) as error:
            return Verdict(seed, stage.topology, resonance, f"{error.kind}: {error}")
    varied = [each for x in (0.1, 0.2) for each in flawed_benches.corners(bench, x).values()]
    return Verdict(
        seed,
        stage.topology,
        resonance,
        ms=flawed_benches.true_ms(bench, result.controller),
        ms_corners=max(flawed_benches.true_ms(each, result.controller) for each in varied),
        predicted_corners=result.robustness.ms_corners,
        slowness=slowness(stage, 1, result.controller),
        limited_by=result.robustness.limited_by,
    )
