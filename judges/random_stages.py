"""Random benches with a transformer or several legs, sized as a designer would size them."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from judges.draws import between, rounded
from judges.flawed_benches import corners
from judges.true_response import OMEGA, RunningStage, SteadyStateError, true_responses
from station.bench.schema import Bench

FLAW_CHANCES = {"diode drop": 0.7, "synchronous": 0.3, "second bank": 0.35, "constant power": 0.3}
CAUTIOUS_MS = 1.3
"""At every corner, of a first compensator with twice the gain that the firmware is given."""
LONGEST_RC_PERIODS = 1500
"""Of the load and the output capacitors. A slower stage only takes longer to judge."""


class Stage(NamedTuple):
    keys: dict
    """Of its bench file."""
    kind: str
    responses: list
    """The true ones: at its point, and then at its eight corners."""


class Sizing(NamedTuple):
    frequency: float
    volts: float
    watts: float
    parts: dict
    command: float
    """About what holds the setpoint."""
    limits: tuple
    charge: float
    """By which the output capacitors swing, in load amps times periods."""
    swing: float
    """Of their current, in load amps."""
    filter_inductance: float = math.inf
    """That resonates with them, if any does."""
    switch: tuple = ()
    """The switch's peak amps, the amps by which they would fall in a period, and its duty."""


def _rating(rng, frequencies, inputs, outputs, powers):
    """Hertz, volts in, volts out and watts, of at most 40 A."""
    frequency, source, volts = (between(rng, *each) for each in (frequencies, inputs, outputs))
    return frequency, source, volts, min(between(rng, *powers), 40 * volts)


def _buck_boost(rng, drop, mode):
    frequency, source = between(rng, 100e3, 600e3), between(rng, 9, 60)
    duty = rng.uniform(*{"buck": (0.25, 0.7), "boost": (0.3, 0.65), "both": (0.35, 0.62)}[mode])
    left, right = 1 if mode == "boost" else duty, 1 if mode == "buck" else 1 - duty
    volts, watts = rounded(source * left / right), between(rng, 10, 250)
    amps, ripple = watts / volts / right, rng.uniform(0.2, 0.6)
    henries = (source - volts * (mode == "buck")) * duty / (frequency * ripple * amps)
    parts = {
        "input_voltage": source,
        "inductance": henries,
        "inductor_resistance": between(rng, 0.005, 0.025) * watts / amps**2,
    }
    if mode != "both":
        parts["parameters"] = {"boost_leg" if mode == "buck" else "buck_leg": 0}
    output = (ripple / 8, ripple) if mode == "buck" else (duty, (1 + ripple / 2) / right)
    return Sizing(frequency, volts, watts, parts, duty, (0.03, 0.85), *output, henries / right**2)


def _flyback(rng, drop, continuous):
    frequency, source, volts, watts = _rating(rng, (50e3, 300e3), (18, 375), (5, 48), (5, 100))
    duty = rng.uniform(0.3, 0.5)
    turns = source * duty / ((1 - duty) * (volts + drop))
    drawn = watts * (1 + drop / volts)
    ripple = rng.uniform(0.4, 1) if continuous else rng.uniform(3.3, 6)
    amps = drawn / (source * duty)
    henries = source * duty / (frequency * ripple * amps)
    peak = amps * (1 + ripple / 2 if continuous else math.sqrt(2 * ripple))
    duty *= 1 if continuous else math.sqrt(2 / ripple)
    leakage, reflected = henries * between(rng, 0.005, 0.02), turns * (volts + drop)
    clamp = reflected * rng.uniform(1.5, 2.2)
    ohms = clamp * (clamp - reflected) / (leakage * peak**2 * frequency / 2)
    parts = {
        "input_voltage": source,
        "inductance": henries,
        "inductor_resistance": between(rng, 0.003, 0.015) * watts / (peak**2 * duty / 2),
        "turns_ratio": turns,
        "leakage_inductance": leakage,
        "parameters": {"clamp_resistance": ohms, "clamp_capacitance": 15 / (frequency * ohms)},
    }
    seen = henries / (turns * (1 - duty)) ** 2 if continuous else math.inf
    output = duty if continuous else 0.6, turns * peak * volts / watts, seen
    switch = peak, reflected / (henries * frequency), duty
    return Sizing(frequency, volts, watts, parts, duty, (0.02, 0.7), *output, switch)


def _choke(rng, source, volts, watts, volt_seconds):
    """The parts of an output choke, and its ripple as a share of the load."""
    amps, ripple = watts / volts, rng.uniform(0.2, 0.5)
    return ripple, {
        "input_voltage": source,
        "inductance": volt_seconds / (ripple * amps),
        "inductor_resistance": between(rng, 0.004, 0.02) * watts / amps**2,
    }


def _forward(rng, drop):
    frequency, source, volts, watts = _rating(rng, (100e3, 400e3), (24, 375), (3.3, 28), (20, 250))
    duty = rng.uniform(0.27, 0.38)
    turns, amps = source * duty / (volts + drop), watts / volts
    ripple, parts = _choke(rng, source, volts, watts, (volts + drop) * (1 - duty) / frequency)
    magnetising = rng.uniform(0.05, 0.2) * amps / turns
    parts["turns_ratio"] = turns
    parts["magnetising_inductance"] = source * duty / (frequency * magnetising)
    peak = amps * (1 + ripple / 2) / turns + magnetising
    switch = peak, ripple * amps / turns / (1 - duty), duty
    output = ripple / 8, ripple, parts["inductance"]
    return Sizing(frequency, volts, watts, parts, duty, (0.02, 0.48), *output, switch)


def _full_bridge(rng, drop):
    frequency, source, volts, watts = _rating(rng, (50e3, 250e3), (48, 800), (12, 60), (200, 3000))
    duty, lost = rng.uniform(0.5, 0.66), rng.uniform(0.03, 0.1)
    turns, amps = source * duty / (volts + drop), watts / volts
    ripple, parts = _choke(rng, source, volts, watts, (volts + drop) * (1 - duty) / frequency / 2)
    parts |= {
        "turns_ratio": turns,
        "leakage_inductance": lost * turns * source / (4 * frequency * amps),
        "magnetising_inductance": parts["inductance"] * turns**2 * rng.uniform(2, 8),
    }
    output = ripple / 16, ripple, parts["inductance"]
    return Sizing(frequency, volts, watts, parts, duty + lost, (0.02, 0.95), *output)


def _llc(rng, drop, gains):
    resonance, source, volts, watts = _rating(rng, (80e3, 300e3), (48, 800), (12, 54), (100, 1500))
    gain, ratio, quality = rng.uniform(*gains), rng.uniform(3, 6), rng.uniform(0.25, 0.45)
    turns = gain * source / 2 / (volts + drop)
    seen = 8 * turns**2 * volts * (volts + drop) / watts / math.pi**2
    henries = quality * seen / (2 * math.pi * resonance)
    parts = {
        "input_voltage": source,
        "inductance": henries,
        "inductor_resistance": between(rng, 0.004, 0.015) * seen,
        "turns_ratio": turns,
        "resonant_capacitance": 1 / (henries * (2 * math.pi * resonance) ** 2),
        "magnetising_inductance": ratio * henries,
    }
    command = resonance * gain ** (-ratio / 2.5)  # the gain's slope at resonance, roughly
    # It sets the control rate, which has nothing to do with where the tank happens to run.
    nominal = rounded(command * between(rng, 0.7, 1.4))
    # The tank acts on the capacitors as 2.5 of its inductances would, and they ripple at 2f.
    seen = 4 * 2.5 * henries / turns**2
    return Sizing(nominal, volts, watts, parts, command, (), 0.12, 1.8, seen)


def _dual_active_bridge(rng, drop, ratios):
    frequency, source, volts, watts = _rating(rng, (40e3, 200e3), (48, 800), (24, 400), (300, 5000))
    shift, ratio = rng.uniform(0.1, 0.21), rng.uniform(*ratios)
    henries = source**2 * ratio * shift * (1 - shift) / (2 * frequency * watts)
    parts = {
        "input_voltage": source,
        "inductance": henries,
        "inductor_resistance": between(rng, 0.005, 0.02) * source**2 / watts,
        "turns_ratio": ratio * source / volts,
        "magnetising_inductance": henries * rng.uniform(20, 80),
    }
    return Sizing(frequency, volts, watts, parts, shift, (0.0, 0.48), 0.12, 2.5)


KINDS = {
    "buck-boost": {
        "both legs": ("voltage", partial(_buck_boost, mode="both")),
        "as a Buck": ("voltage", partial(_buck_boost, mode="buck")),
        "as a Boost": ("voltage", partial(_buck_boost, mode="boost")),
    },
    "flyback": {
        "continuous": ("voltage", partial(_flyback, continuous=True)),
        "discontinuous": ("voltage", partial(_flyback, continuous=False)),
        "continuous, peak current": ("peak-current", partial(_flyback, continuous=True)),
        "discontinuous, peak current": ("peak-current", partial(_flyback, continuous=False)),
    },
    "forward": {"duty": ("voltage", _forward), "peak current": ("peak-current", _forward)},
    "full-bridge": {"phase": ("phase", _full_bridge), "duty": ("voltage", _full_bridge)},
    "llc": {
        "below resonance": ("frequency", partial(_llc, gains=(1.08, 1.2))),
        "at resonance": ("frequency", partial(_llc, gains=(0.98, 1.0))),
        "above resonance": ("frequency", partial(_llc, gains=(0.86, 0.93))),
    },
    "dual-active-bridge": {
        "matched": ("phase", partial(_dual_active_bridge, ratios=(0.97, 1.03))),
        "stepping down": ("phase", partial(_dual_active_bridge, ratios=(0.7, 0.9))),
        "stepping up": ("phase", partial(_dual_active_bridge, ratios=(1.1, 1.3))),
    },
}
"""The control and the sizing of each kind of stage. Seeds take a topology's kinds in turn."""
_WITH_DIODES = "flyback", "forward", "full-bridge", "llc"


def random_stage(topology, seed, is_favoured=True):
    """A bench that holds its setpoint at every corner, with room to spare in its command."""
    rng = np.random.default_rng([seed, 23, list(KINDS).index(topology)])
    kind = list(KINDS[topology])[seed % len(KINDS[topology])]
    control, size = KINDS[topology][kind]
    flaws = {flaw for flaw, chance in FLAW_CHANCES.items() if rng.random() < chance}
    if topology not in ("flyback", "forward") or "discontinuous" in kind:
        flaws.discard("synchronous")
    if topology not in _WITH_DIODES or "synchronous" in flaws:
        flaws.discard("diode drop")
    # Only the parts are drawn again, so that no flaw is rarer for being hard to design with.
    for _ in range(50):
        drop = between(rng, 0.3, 0.9) * ("diode drop" in flaws)
        sizing = size(rng, drop)
        keys, guess = _keys(rng, topology, control, sizing, flaws)
        if control == "frequency":
            # As the manual asks: the PWM triggers the ADC, and a battery is ruled out.
            keys["simulation"]["adc_trigger"] = "pwm" if is_favoured else "timer"
            keys["experiment"]["stiff_load"] = not is_favoured
        keys["simulation"] |= {"seed": seed} | ({"diode_drop": drop} if drop else {})
        try:
            return Stage(keys, kind, _finish(keys, guess))
        except _UnsuitableError:
            continue
    raise ValueError(f"no sensible {topology} has {flaws}")


class _UnsuitableError(Exception):
    pass


def _keys(rng, topology, control, sizing, flaws):
    """The bench's keys, with a stand-in for a firmware's own compensator, and its rough command."""
    converter = {
        "topology": topology,
        "control": control,
        "switching_frequency": sizing.frequency,
        "output_voltage": sizing.volts,
    }
    parts = _all_rounded(sizing.parts | _output(rng, sizing, flaws))
    parts |= _board(rng, control, sizing.frequency)
    if "synchronous" in flaws:
        parts["synchronous"] = True
    limits, guess = {"command": list(sizing.limits)}, sizing.command
    if control == "voltage":
        limits = {"duty": list(sizing.limits)}
    elif control == "peak-current":
        peak, fall, duty = sizing.switch
        parts["slope_compensation"] = ramp = rounded(rng.uniform(0.5, 1) * fall)
        parts["largest_duty"], guess = sizing.limits[1], 1 / rng.uniform(2, 3)
        converter["command_full_scale"] = rounded((peak + ramp * duty) / guess)
        limits = {"command": [0.01, 0.9]}
    elif control == "phase":
        limits, guess = {"command": [round(180 * each) for each in sizing.limits]}, 180 * guess
    else:
        limits = {"command": [guess / 3, 3 * guess]}
    is_own = control in ("phase", "frequency")
    if is_own:
        sign = -1 if control == "frequency" else 1
        parts |= {"firmware": "own", "own_num": [sign * 1e-3], "own_den": [1, -1]}
    return {
        "format": 1,
        "converter": converter,
        "limits": limits | {"output_voltage": rounded(1.3 * sizing.volts)},
        "experiment": {"capture": "scope" if not is_own and rng.random() < 0.3 else "mcu"},
        "simulation": parts,
    }, guess


def _all_rounded(parts):
    return {
        key: _all_rounded(value) if isinstance(value, dict) else rounded(value)
        for key, value in parts.items()
    }


def _output(rng, sizing, flaws):
    """The capacitors meet a limit on ripple, and keep a resonance well below the switching."""
    ohms, frequency = sizing.volts**2 / sizing.watts, sizing.frequency
    farads = max(
        sizing.charge / (frequency * ohms * between(rng, 0.001, 0.008)),
        1 / (sizing.filter_inductance * (2 * math.pi * frequency / between(rng, 30, 100)) ** 2),
    )
    esr = between(rng, 0.0005, 0.008) * ohms / sizing.swing
    parts = {"capacitance": farads, "capacitor_resistance": esr, "load": ohms}
    if "second bank" in flaws:  # ceramics, and electrolytics with a zero in the loop's range
        bulk = farads * rng.uniform(1, 4)
        parts["capacitance"] *= rng.uniform(0.5, 1)
        parts["second_capacitance"] = bulk
        parts["second_capacitor_resistance"] = between(rng, 0.5, 8) / (frequency * bulk)
    if "constant power" in flaws:  # from half on, a stage that is a source of current runs away
        share = rng.uniform(0.1, 0.3)
        parts |= {"load": ohms / (1 - share), "load_power": share * sizing.watts}
    return parts


def _board(rng, control, frequency):
    steps = round(between(rng, 300, 8192))
    return {
        "pwm_steps": int(rng.choice([1024, 4096])) if control == "peak-current" else steps,
        "adc_bits": int(rng.choice([10, 11, 12, 12])),
        "adc_noise": between(rng, 0.3, 3),
        "control_divider": int(rng.choice([1, 2])) if frequency > 150e3 else 1,
    }


def _finish(keys, guess):
    """Sets what a designer works out last, from the true responses, and returns those."""
    bench, limits = Bench.model_validate(keys), keys["limits"]
    if RunningStage(bench).slowest * bench.simulation.control_divider > 2 * LONGEST_RC_PERIODS:
        raise _UnsuitableError
    try:
        responses = true_responses(bench, guess)
        commands = [response.command for response in responses]
        if bench.converter.control == "frequency":
            low, high = 0.93 * min(commands), 1.5 * max(commands)
            limits["command"] = [rounded(low), rounded(high)]
            # Below the peak of its gain, a loop would run to the lowest frequency and stay there.
            for corner in corners(bench).values():
                if RunningStage(corner).level(low) < 1.01 * bench.converter.output_voltage:
                    raise _UnsuitableError
        else:
            low, high = bench.command_range
            if min(commands) < low + 0.04 * high or max(commands) > 0.93 * high:
                raise _UnsuitableError
    except SteadyStateError as error:
        raise _UnsuitableError from error
    if bench.simulation.firmware == "own":
        keys["simulation"]["own_num"] = cautious_pi(responses)
    return responses


def cautious_pi(responses):
    """The numerator over 1 - 1/z of a PI with half the integral gain that CAUTIOUS_MS allows."""
    integrator, gain = 1 / (1 - np.exp(-1j * OMEGA)), responses[0].values[0].real
    best = 0.0, 0.0
    for steps in 0, 3, 10, 30, 100:  # of its integral time
        for ki in np.geomspace(1e-4, 0.1, 31) / gain:
            if any(each.ms_of(ki * (steps + integrator)) > CAUTIOUS_MS for each in responses):
                break
            best = max(best, (ki / 2, steps * ki / 2), key=lambda gains: abs(gains[0]))
    ki, kp = map(rounded, best)
    if not ki:
        raise _UnsuitableError
    return [kp + ki, -kp]
