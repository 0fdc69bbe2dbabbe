"""Random benches with a data sheet: a true stage, what its schematic says, and its requirements."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from judges.draws import between, rounded
from judges.flawed_benches import FLAW_CHANCES, KNEE, LEAST_DAMPING, RIPPLES
from judges.hand_model import Truth

TOPOLOGIES = "boost", "sepic", "buck", "buck-boost", "forward", "flyback"
LEFT_OUT = {
    "input filter": ("input_induct", "input_capacit"),
    "second bank": ("second_capacit",),
    "second stage": ("second_stage_",),
}
"""How the keys of each part start."""
PEAK_CURRENT_CHANCE, SECOND_STAGE_CHANCE = 1 / 6, 0.1
LIGHTEST = 0.05
TOLERANCE, RAMP_TOLERANCE = 0.2, 0.1
UNCERTAIN = "inductance", "capacitance", "resistance", "diode_drop", "saturation_current"
"""How the keys end that a schematic gives only roughly."""
LOW_LINE_DUTIES = {
    "boost": (0.58, 0.72),
    "buck": (0.35, 0.75),
    "sepic": (0.4, 0.68),
    "both": (0.42, 0.68),
    "flyback": (0.4, 0.58),
    "forward": (0.33, 0.42),
}
HIGHEST_DUTIES = {"flyback": 0.75, "forward": 0.48}
DIP = 0.09
"""Of the output under a half-load step, by a designer's formulas."""
SLOW_CROSSOVER = 1 / 150
"""Of the control rate."""
IDLE_CLAMP = 5e3, 200
"""A flyback's clamp resistor over L·f, and its RC in periods. Without leakage the clamp has no
work, so it is all but open. A smaller capacitor rings too fast to be simulated quickly."""


class Design(NamedTuple):
    topology: str
    shape: str
    """The topology, or how a buck-boost runs: as a "buck", or with "both" legs."""
    frequency: float
    divider: int
    flaws: set
    left_out: str | None


class Sized(NamedTuple):
    parts: dict
    low_line: float
    volts: float
    amps: float
    peak: float
    """The first inductor's amps."""
    fall: float
    """The amps by which the switch's current would fall in a period."""


def random_sheet(seed, left_out=None, topology=None, control=None):
    """The keys of a bench file. [simulation] surely has the part `left_out`, and [circuit] not."""
    rng = np.random.default_rng([seed, 17])
    drawn, is_peak = str(rng.choice(TOPOLOGIES)), rng.random() < PEAK_CURRENT_CHANCE
    topology, control = topology or drawn, control or ("peak-current" if is_peak else "voltage")
    chances = FLAW_CHANCES | {"second stage": SECOND_STAGE_CHANCE}
    flaws = {flaw for flaw, chance in chances.items() if rng.random() < chance} | {left_out}
    # As a Boost, a four-switch stage trips on its inrush. Once started, it is a synchronous Boost.
    shape = str(rng.choice(["both", "buck"]))
    if topology == "buck-boost":
        flaws = flaws - {"diode drop"} | {"synchronous"}
    else:
        shape = topology
    if "synchronous" in flaws:
        flaws.discard("discontinuous")
    frequency = between(rng, 20e3, 500e3)
    board = _board(rng, control, frequency, flaws) | {"seed": int(seed)}
    design = Design(topology, shape, frequency, board["control_divider"], flaws, left_out)
    capture = str(rng.choice(["scope", "mcu"]))
    # Only the parts are drawn again, so that no flaw is rarer for being hard to design with.
    for _ in range(2000):
        sized = _sized(rng, design)
        keys = _keys(rng, design, sized) | {"experiment": {"capture": capture}}
        if control == "peak-current" and not _add_comparator(rng, keys, sized):
            continue
        stated = _stated(rng, keys["simulation"], left_out)
        keys["simulation"] |= board
        if _is_sensible(keys, design):
            return keys | {"circuit": stated}
    raise ValueError(f"no sensible {topology} has {flaws}")


def _board(rng, control, frequency, flaws):
    steps, is_peak = round(between(rng, 300, 8192)), control == "peak-current"
    return {
        "pwm_steps": int(rng.choice([1024, 4096])) if is_peak else steps,
        "pwm_alignment": "centre" if "centre-aligned" in flaws and not is_peak else "edge",
        "adc_bits": int(rng.choice([10, 11, 12, 12])),
        "adc_noise": between(rng, 0.3, 3),
        "control_divider": int(rng.choice([1, 2])) if frequency > 200e3 else 1,
        "fixed_point": bool(rng.random() < 0.25),
        "scope": str(rng.choice(["keysight", "rigol", "siglent", "tektronix"])),
    }


def _sized(rng, design):
    """A stage for full load at its worst line: the highest for a choke, and else the lowest."""
    shape, frequency, flaws = design.shape, design.frequency, design.flaws
    is_isolated, has_choke = shape in ("flyback", "forward"), shape in ("buck", "forward")
    line = between(rng, 18, 190) if is_isolated else between(rng, 6, 40)
    duty, drop = rng.uniform(*LOW_LINE_DUTIES[shape]), rng.uniform(0.3, 0.9)
    gain = duty if has_choke else (1 if shape == "boost" else duty) / (1 - duty)
    volts = between(rng, 5, 48) if is_isolated else rounded(gain * line)
    behind = volts + drop * ("diode drop" in flaws and "synchronous" not in flaws)
    turns = gain * line / behind if is_isolated else 1
    load = rounded(min(between(rng, 5, 150) / volts, 30))
    watts, stops = load * volts, "discontinuous" in flaws
    ripple = rng.uniform(*(RIPPLES["discontinuous"] if stops else (0.2, 0.7)))
    if has_choke:
        amps, henries = load, behind * (1 - duty / 2) / (frequency * ripple * load)
        charge, seen = ripple * load / 8, henries
    else:
        amps = watts / line / (duty if shape in ("both", "flyback") else 1)
        henries = line * duty / (frequency * ripple * amps)
        charge, seen = load * duty, henries / (turns * (1 - duty)) ** 2
    peak = amps * (1 + ripple / 2)
    swing = ripple * load if has_choke else load / (1 - duty) * (1 + ripple / 2)
    parts = {
        "inductance": henries,
        "inductor_resistance": between(rng, 0.005, 0.03) * watts / max(amps, load / turns) ** 2,
        "capacitor_resistance": between(rng, 0.0005, 0.008) * volts / swing,
    }
    fall = {"boost": behind - line, "forward": behind / turns}.get(shape, behind * turns)
    fall /= henries * frequency
    if has_choke:
        parts["inductor_resistance"] = between(rng, 0.005, 0.03) * volts / load
    if shape == "sepic":
        parts["second_inductance"] = second = henries * rng.choice([1, gain**-0.5, gain**0.5])
        parts["coupling_capacitance"] = charge / (frequency * line * between(rng, 0.02, 0.08))
        fall *= 1 + henries / second
    if is_isolated:
        parts["turns_ratio"] = turns
    if shape == "forward":
        magnetising = rng.uniform(0.05, 0.2) * load / turns
        parts["magnetising_inductance"] = line * duty / (frequency * magnetising)
    if "diode drop" in flaws:
        parts["diode_drop"] = drop
    if "saturation" in flaws:
        parts["saturation_current"] = peak * rng.uniform(1.2, 2.5)

    # The capacitor meets a ripple limit, keeps the resonance well below the switching, and
    # carries a half-load step until the inductor, or a slow loop, takes it over.
    ohms = DIP * volts / (load / 2)
    parts["capacitance"] = max(
        charge / (frequency * volts * between(rng, 0.001, 0.008)),
        1 / (seen * (2 * math.pi * frequency / between(rng, 30, 100)) ** 2),
        seen / ohms**2,
        design.divider / (2 * math.pi * SLOW_CROSSOVER * frequency * ohms),
    )
    _add_filters(rng, design, parts, line**2 / watts)
    return Sized(parts, line, volts, load, peak, fall)


def _add_filters(rng, design, parts, input_ohms):
    rate, farads = 2 * math.pi * design.frequency, parts["capacitance"]
    if "second bank" in design.flaws:  # ceramics, and electrolytics with a zero in the loop's range
        bulk = farads * (between(rng, 0.3, 4) if design.left_out else rng.uniform(1, 4))
        parts["capacitance"] *= rng.uniform(0.7, 1)
        parts["second_capacitance"] = bulk
        parts["second_capacitor_resistance"] = between(rng, 0.5, 8) / (design.frequency * bulk)
    if "input filter" in design.flaws:
        omega, ohms = rate / between(rng, 8, 25), input_ohms * between(rng, 0.01, 0.06)
        losses = rng.uniform(0.1, 0.3), rng.uniform(0.2, 0.7)
        if design.left_out == "input filter":  # it peaks at a tenth of the stage's ohms, up to all
            omega, q = rate * between(rng, 0.02, 0.2), between(rng, 3, 10)
            ohms, losses = input_ohms * between(rng, 0.1, 1) / q, (0.5 / q, 0.5 / q)
        parts["input_inductance"], parts["input_capacitance"] = ohms / omega, 1 / (ohms * omega)
        parts["input_inductor_resistance"] = ohms * losses[0]
        parts["input_capacitor_resistance"] = ohms * losses[1]
    if "second stage" in design.flaws:
        last, omega = farads * between(rng, 0.1, 1), rate * between(rng, 0.04, 0.4)
        ohms = (1 / last + 1 / parts["capacitance"]) / omega
        loss = ohms / between(rng, 1, 15)
        parts["second_stage_inductance"], parts["second_stage_capacitance"] = ohms / omega, last
        parts["second_stage_inductor_resistance"] = 0.6 * loss
        parts["second_stage_capacitor_resistance"] = 0.4 * loss


def _loads(rng, flaws, volts, amps):
    active = {"load_current": "constant current", "load_power": "constant power"}
    keys = [key for key, flaw in active.items() if flaw in flaws]
    if not keys or rng.random() < 0.3:
        keys.append("load")
    shares = zip(keys, rng.dirichlet([3] * len(keys)) * amps, strict=True)
    return {k: {"load": volts / a, "load_power": a * volts}.get(k, a) for k, a in shares}


def _keys(rng, design, sized):
    volts, amps, line = sized.volts, sized.amps, sized.low_line
    parts = {"input_voltage": line * rng.uniform(1.4, 1.6)} | sized.parts
    parts |= _loads(rng, design.flaws, volts, amps * rng.uniform(0.4, 0.7))
    parts = {key: rounded(value) for key, value in parts.items()}
    parts["synchronous"] = "synchronous" in design.flaws
    if design.topology == "flyback":
        ohms = rounded(IDLE_CLAMP[0] * parts["inductance"] * design.frequency)
        farads = rounded(IDLE_CLAMP[1] / (ohms * design.frequency))
        parts["leakage_inductance"] = 0.0
        parts["parameters"] = {"clamp_resistance": ohms, "clamp_capacitance": farads}
    if design.topology == "buck-boost" and design.shape == "buck":
        parts["parameters"] = {"boost_leg": 0}
    return {
        "format": 1,
        "converter": {
            "topology": design.topology,
            "control": "voltage",
            "switching_frequency": design.frequency,
            "output_voltage": volts,
        },
        "limits": {
            "duty": [0.01, HIGHEST_DUTIES.get(design.shape, 0.88)],
            "output_voltage": rounded(1.3 * volts),
            "current": rounded(3.5 * sized.peak),
        },
        "requirements": {
            "input_voltage": [line, 2 * line],
            "output_current": [rounded(LIGHTEST * amps), amps],
            "load_step": [amps / 2, amps],
        },
        "simulation": parts,
    }


def _add_comparator(rng, keys, sized):
    """Turns the bench to peak current mode. False if it cannot carry its load."""
    truth, ramp = Truth(keys), rounded(rng.uniform(0.5, 1) * sized.fall)
    plants = [truth.plant(volts, sized.amps) for volts in keys["requirements"]["input_voltage"]]
    if not all(plants):
        return False
    highest = max(plant.peak + ramp * plant.duty for plant in plants)
    full_scale = rounded(highest * rng.uniform(1.5, 2.2))
    keys["converter"] |= {"control": "peak-current", "command_full_scale": full_scale}
    largest = keys["limits"].pop("duty")[1]
    keys["simulation"] |= {"slope_compensation": ramp, "largest_duty": largest}
    keys["limits"]["command"] = [0.01, 0.9]
    return True


def _stated(rng, parts, left_out):
    """[circuit]: the parts, each off by its own amount."""
    stated, lacking = {}, LEFT_OUT[left_out] if left_out else ()
    for key, value in parts.items():
        if key.startswith(lacking):
            continue
        off = RAMP_TOLERANCE if key == "slope_compensation" else TOLERANCE * key.endswith(UNCERTAIN)
        if off:
            stated[key] = float(f"{value * (1 + rng.uniform(-off, off)):.4g}")
        else:
            stated[key] = dict(value) if isinstance(value, dict) else value
    return stated


def _is_sensible(keys, design):
    """It has room and is damped all over its range, and on the way up to its setpoint."""
    truth, promised = Truth(keys), keys["requirements"]
    lowest = 1.03 * KNEE * truth.setpoint  # a constant power undamps most just above its knee
    if design.shape == "boost":
        lowest = max(lowest, 1.05 * truth.volts)
    rising = truth.plant(truth.volts, truth.amps, lowest)
    if not rising or rising.least_damping < LEAST_DAMPING:
        return False
    corners = list(product(promised["input_voltage"], promised["output_current"]))
    others = [Truth(keys, inductance=1 + off) for off in (-TOLERANCE, TOLERANCE)]
    return all(_holds(each, *point) for each in (truth, *others) for point in corners) and all(
        _holds(truth, *point) for point in [(truth.volts, truth.amps), *truth.points]
    )


def _holds(truth, volts, amps):
    plant, parts, limits = truth.plant(volts, amps), truth.keys["simulation"], truth.keys["limits"]
    if not plant or plant.least_damping < LEAST_DAMPING:
        return False
    low, high = limits.get("command") or limits["duty"]
    if not (2 * low < plant.command < 0.92 * high and plant.duty > 0.025):
        return False
    if plant.duty > 0.92 * parts.get("largest_duty", 1):
        return False
    # A source of power into a constant power has no voltage of its own, and only drifts.
    farads = sum(parts.get(f"{bank}capacitance", 0) for bank in ("", "second_", "second_stage_"))
    slowest = math.exp(-plant.sample_time * amps / (4 * truth.setpoint * farads))
    real = plant.poles[np.abs(plant.poles.imag) < 1e-9].real
    is_subharmonic = "largest_duty" in parts and real.min(initial=0) < -0.7
    return real.max(initial=0) < slowest and not is_subharmonic
