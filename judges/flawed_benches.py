"""Random simulated benches with the flaws of real ones, and judges of the gains tuned on them.

A bench is the dict of a bench file's keys, which `tomli_w.dumps` writes, or a `Bench`.
"""

import math
from itertools import product

import numpy as np

from drivers.errors import DeviceError
from drivers.mcu import SerialConverter
from firmware_iface.values import Limits
from judges.draws import between, rounded
from judges.true_loop import SampledStage, closed_loop_poles, loop_of, true_plant
from station.bench.schema import Bench
from station.firmware_gains import as_gains
from station.tuning.rig.simulation import ADC_HEADROOM, circuit_of, serve

INDUCTANCES = "inductance", "second_inductance", "leakage_inductance", "magnetising_inductance"
FLAW_CHANCES = {
    "synchronous": 0.4,
    "diode drop": 0.6,
    "second bank": 0.35,
    "input filter": 0.3,
    "saturation": 0.35,
    "constant current": 0.25,
    "constant power": 0.3,
    "centre-aligned": 0.35,
    "discontinuous": 0.12,
}
RIPPLES = {"discontinuous": (3, 6), "edge": (1.4, 3)}
"""Of the inductor's mean current, if it never stopped. From 2 on, it does."""
DUTY_LIMITS = (0.03, 0.88)
KNEE = 0.7
LEAST_DAMPING = 0.01
"""Of the open loop, on the way up and at every corner, so that it can be ramped."""


def random_bench(seed, topology=None, near_the_edge=False):
    """A sensibly designed Boost, SEPIC or Buck, with a random subset of the flaws.

    `near_the_edge`, it is a diode stage whose corners may lie in the other mode of conduction.
    """
    rng = np.random.default_rng([seed, 11])
    drawn = str(rng.choice(["boost", "sepic", "buck"]))
    topology = topology or drawn
    flaws = {flaw for flaw, chance in FLAW_CHANCES.items() if rng.random() < chance}
    if "synchronous" in flaws:
        flaws.discard("discontinuous")
    if near_the_edge:
        flaws = flaws - {"synchronous", "discontinuous"} | {"edge"}
    frequency = between(rng, 20e3, 500e3)
    board = {
        "pwm_steps": round(between(rng, 300, 8192)),
        "pwm_alignment": "centre" if "centre-aligned" in flaws else "edge",
        "adc_bits": int(rng.choice([10, 11, 12, 12])),
        "adc_noise": between(rng, 0.3, 3),
        "control_divider": int(rng.choice([1, 2])) if frequency > 200e3 else 1,
        "fixed_point": bool(rng.random() < 0.25),
        "scope": str(rng.choice(["keysight", "rigol", "siglent", "tektronix"])),
        "seed": int(seed),
    }
    capture = str(rng.choice(["scope", "mcu"]))
    # Only the parts are drawn again, so that no flaw is rarer for being hard to design with.
    for _ in range(2000):
        output, peak, parts = _random_parts(rng, topology, frequency, flaws)
        keys = {
            "format": 1,
            "converter": {
                "topology": topology,
                "switching_frequency": frequency,
                "output_voltage": output,
            },
            "limits": {
                "duty": list(DUTY_LIMITS),
                "output_voltage": rounded(1.3 * output),
                "current": rounded(3.5 * peak),
            },
            "experiment": {"capture": capture},
            "simulation": parts | board,
        }
        if _is_sensible(_as_bench(keys)):
            return keys
    raise ValueError(f"no sensible {topology} has {flaws}")


def _random_parts(rng, topology, frequency, flaws):
    """The output's volts, the inductor's peak amps, and the stage's [simulation] keys."""
    source = between(rng, 9, 60)
    duty = rng.uniform(*{"boost": (0.3, 0.7), "sepic": (0.3, 0.65), "buck": (0.2, 0.7)}[topology])
    ratio = {"boost": 1 / (1 - duty), "sepic": duty / (1 - duty), "buck": duty}[topology]
    output, watts = rounded(ratio * source), between(rng, 5, 150)
    load_amps, input_amps = watts / output, watts / source
    amps = load_amps if topology == "buck" else input_amps
    ripple = rng.uniform(*next((RIPPLES[flaw] for flaw in flaws & RIPPLES.keys()), (0.2, 0.7)))
    peak = amps * (1 + ripple / 2)
    across = source - output if topology == "buck" else source
    inductance = across * duty / (frequency * ripple * amps)

    # The capacitor meets a ripple limit, and keeps the resonance well below the switching.
    if topology == "buck":
        charge, swing, seen = ripple * amps / 8, ripple * amps, inductance
    else:
        charge, seen = load_amps * duty, inductance / (1 - duty) ** 2
        swing = peak if topology == "boost" else (amps + load_amps) * (1 + ripple / 2)
    capacitance = max(
        charge / (frequency * output * between(rng, 0.001, 0.008)),
        1 / (seen * (2 * math.pi * frequency / between(rng, 30, 100)) ** 2),
    )
    parts = {
        "input_voltage": source,
        "inductance": inductance,
        "inductor_resistance": between(rng, 0.005, 0.03) * watts / max(amps, load_amps) ** 2,
        "capacitance": capacitance,
        "capacitor_resistance": between(rng, 0.0005, 0.008) * output / swing,
    }
    if topology == "sepic":
        parts["second_inductance"] = inductance * rng.choice([1, 1 / ratio**0.5, ratio**0.5])
        parts["coupling_capacitance"] = charge / (frequency * source * between(rng, 0.02, 0.08))
    if "diode drop" in flaws:
        parts["diode_drop"] = rng.uniform(0.3, 0.9)
    if "saturation" in flaws:
        parts["saturation_current"] = peak * rng.uniform(1.2, 2.5)
    if "second bank" in flaws:  # ceramics, and electrolytics with a zero in the loop's range
        bulk = capacitance * rng.uniform(1, 4)
        parts["capacitance"] *= rng.uniform(0.5, 1)
        parts["second_capacitance"] = bulk
        parts["second_capacitor_resistance"] = between(rng, 0.5, 8) / (frequency * bulk)
    if "input filter" in flaws:  # its impedance is far below the converter's, as Middlebrook asks
        omega = 2 * math.pi * frequency / between(rng, 8, 25)
        impedance = source / input_amps * between(rng, 0.01, 0.06)
        parts["input_inductance"] = impedance / omega
        parts["input_capacitance"] = 1 / (impedance * omega)
        parts["input_inductor_resistance"] = impedance * rng.uniform(0.1, 0.3)
        parts["input_capacitor_resistance"] = impedance * rng.uniform(0.2, 0.7)
    parts |= _random_loads(rng, flaws, output, load_amps)
    parts = {key: rounded(value) for key, value in parts.items()}
    return output, peak, parts | {"synchronous": "synchronous" in flaws}


def _random_loads(rng, flaws, volts, amps):
    active = {"load_current": "constant current", "load_power": "constant power"}
    keys = [key for key, flaw in active.items() if flaw in flaws]
    if not keys or rng.random() < 0.3:
        keys.append("load")
    shares = dict(zip(keys, rng.dirichlet([3] * len(keys)) * amps, strict=True))
    as_key = {"load": lambda a: volts / a, "load_current": float, "load_power": lambda a: a * volts}
    return {key: as_key[key](share) for key, share in shares.items()}


def _is_sensible(bench):
    setpoint = bench.converter.output_voltage
    try:
        stage = SampledStage(bench)
        # A constant power undamps most just above its knee.
        lowest = 1.03 * KNEE * setpoint
        if bench.converter.topology == "boost":
            lowest = max(lowest, 1.05 * bench.simulation.input_voltage)
        if min(stage.linearised(v).least_damping for v in (lowest, setpoint)) < LEAST_DAMPING:
            return False
        return all(
            plant.least_damping >= LEAST_DAMPING and 0.08 < plant.duty < 0.8
            for plant in map(true_plant, corners(bench).values())
        )
    except ValueError:
        return False


def _as_bench(bench):
    return bench if isinstance(bench, Bench) else Bench.model_validate(bench)


def corners(bench, tolerance=0.2, line=0.1):
    """The bench at the eight corners of its line, its inductors and its output capacitors."""
    bench, found = _as_bench(bench), {}
    parts = bench.simulation
    for volts, henries, farads in product((-line, line), *[(-tolerance, tolerance)] * 2):
        changes = {"input_voltage": volts}
        changes |= dict.fromkeys(INDUCTANCES, henries)
        changes |= dict.fromkeys(("capacitance", "second_capacitance"), farads)
        moved = {
            key: value * (1 + change)
            for key, change in changes.items()
            if (value := getattr(parts, key))
        }
        name = f"line {volts:+.0%}, L {henries:+.0%}, C {farads:+.0%}"
        found[name] = bench.model_copy(update={"simulation": parts.model_copy(update=moved)})
    return found


def true_loop(bench, controller):
    """Ms, phase margin, crossover and gain margin of the switched loop, as the MCU sees it."""
    return loop_of(true_plant(_as_bench(bench)), controller)


def true_ms(bench, controller):
    """Infinite if the loop is unstable."""
    return true_loop(bench, controller).ms


def true_ms_corners(bench, controller):
    return max(true_ms(corner, controller) for corner in corners(bench).values())


def regulates_at_corners(bench, controller):
    return not corner_failures(bench, controller)


def corner_failures(bench, controller):
    """What goes wrong, by the name of each corner at which something does."""
    found = {name: failure(corner, controller) for name, corner in corners(bench).items()}
    return {name: what for name, what in found.items() if what}


def failure(bench, controller):
    """What goes wrong when the real firmware runs these gains, or None.

    It starts on them, stores them, and meets a fifth of its load going and coming back. The loop
    must be stable in small signals too, since quantisation can hide a slow oscillation.
    """
    bench = _as_bench(bench)
    bench = bench.model_copy(update={"experiment": type(bench.experiment)(capture="mcu")})
    plant, setpoint = true_plant(bench), bench.converter.output_voltage
    slowest = np.abs(closed_loop_poles(plant, controller)).max()
    if slowest >= 1:
        return "unstable"
    settling = plant.sample_time * np.clip(-6 / np.log(slowest), 2000, 100_000)
    gains = as_gains(controller)
    limits = Limits(*bench.command_range, bench.limits.output_voltage, bench.limits.current)
    with serve(bench) as (_, simulator), SerialConverter(simulator.port) as mcu:
        try:
            mcu.borrow(limits)
            mcu.try_gains(gains, setpoint, 0.25 * setpoint)
            while mcu.wait(settling).slewing:
                pass
            mcu.wait(settling)
            mcu.commit()
            mcu.restore()
        except DeviceError as error:
            return f"does not start: {error.kind}"
        for ohms in circuit_of(bench).load / np.array([0.8, 1]):
            simulator.faults.step_load(ohms)
            simulator.run_for(settling)
        simulator.truth()
        simulator.run_for(settling)
        truth, status = simulator.truth(), mcu.status()
    if status.mode != "closed-loop":
        return f"{status.mode}: {status.trip}"
    swing, allowed = truth.output_max - truth.output_min, _allowed_swing(bench, plant)
    if swing > allowed:
        return f"swings by {swing / setpoint:.1%}, where {allowed / setpoint:.1%} is allowed"
    if abs(status.output - setpoint) > allowed / 2:
        return f"holds {status.output:.4g} V, not {setpoint:g} V"
    return None


def _allowed_swing(bench, plant):
    """Volts from peak to peak: the ripple, 1%, and what the PWM and the ADC cannot resolve."""
    parts, sampled = bench.simulation, SampledStage(bench)
    compare = round(plant.duty * sampled.stage.pwm_steps)
    sampled.step(plant.state, compare)
    sampled.stage.take_extremes()
    sampled.step(plant.state, compare)
    ripple = np.ptp(sampled.stage.take_extremes()[0])
    pwm_step = abs(plant.response([1e-6])[0]) / parts.pwm_steps
    count = ADC_HEADROOM * bench.limits.output_voltage / 2**parts.adc_bits
    unresolved = pwm_step + count * (1 + 4 * parts.adc_noise)
    return ripple + 0.01 * bench.converter.output_voltage + unresolved
