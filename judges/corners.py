"""A converter at the corners of its line and its parts, and its true response to load and line.

Nothing here uses the engine's arithmetic.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import linalg, optimize, signal

from judges.plants import OMEGA, is_stable, polynomials, true_ms
from station.engine.structures.controller import Controller


def corners(converter, tolerance=0.2, line=0.1):
    """The eight stages, each at the duty that holds the same output."""
    stages = []
    for v in 1 - line, 1 + line:
        held = replace(converter, input_voltage=v * converter.input_voltage)
        held = held.regulated(converter.output_voltage)
        for inductors, capacitor in product((1 - tolerance, 1 + tolerance), repeat=2):
            parts = {
                "inductance": inductors * converter.inductance,
                "second_inductance": inductors * converter.second_inductance,
                "capacitance": capacitor * converter.capacitance,
            }
            stages.append(replace(held, **parts))
    return stages


def worst_corner_ms(converter, controller, delay=1.0, **tolerances):
    return max(true_ms(each.plant(delay), controller) for each in corners(converter, **tolerances))


def true_margins(plant, controller, omega=OMEGA):
    """The least phase margin in degrees, the gain margin in dB, and the highest crossover in Hz."""
    loop = signal.freqz(*polynomials(controller), omega)[1] * plant.response(omega)
    phase, crossover = _phase_margin(loop, omega)
    turns = np.flatnonzero(np.diff(loop.imag > 0) & (loop.real[1:] < 0) & (np.abs(loop[1:]) < 1))
    gain = -20 * np.log10(np.abs(loop[turns]).max(initial=1e-300))
    return phase, gain, crossover / (2 * np.pi * plant.sample_time)


def _phase_margin(loop, omega):
    level, angle = np.log(np.abs(loop)), np.abs(np.angle(-loop, deg=True))
    i = np.flatnonzero(np.diff(level > 0))
    share = level[i] / (level[i] - level[i + 1])
    margins = angle[i] + share * (angle[i + 1] - angle[i])
    return margins.min(initial=180), omega[i].max(initial=0)


def open_loop_step(converter, cause, samples=6000):
    """The output's change at a fixed duty, after 1 A more of "load" or 1 V more of "line"."""
    a, _, c, _, _ = converter._averaged()
    on, off = converter._switched(1), converter._switched(0)
    if cause == "line":
        b, direct = (converter.duty * on[1] + (1 - converter.duty) * off[1]), 0
        b = b / converter.input_voltage
    else:
        # A current drawn from the output node acts as the last state's own rate shows.
        share, esr = c[-1], converter.capacitor_resistance
        b, direct = np.zeros(len(a)), -esr * share
        b[-1] = -share / converter.capacitance
        inductors = [converter.inductance, converter.second_inductance][: len(a) // 2]
        feeds = 1 if converter.topology == "buck" else 1 - converter.duty
        b[: len(inductors)] = esr * share * feeds / np.array(inductors)
    rates, modes = linalg.eig(a / converter.frequency)
    weights = (c @ modes) * np.linalg.solve(modes, b) / converter.frequency / rates
    return direct + (np.expm1(np.outer(np.arange(samples), rates)) @ weights).real


def closed_loop_step(plant, controller, open_loop):
    num, den = polynomials(controller)
    poles = np.convolve(den, plant.den)
    return signal.lfilter(poles, poles + np.convolve(num, plant.num), open_loop)


def step_iae(plant, controller, open_loop):
    error = np.abs(closed_loop_step(plant, controller, open_loop))
    return error.sum() + 100 * error[-200:].sum()  # a tail that outlasts the horizon counts too


def best_regulator(converter, delay, hint, limit=1.6, corner_limit=2.0, margin=45):
    """The PI or PID of least load-step IAE under the three limits, on the true plants.

    A local search from `hint`, and from the best of a coarse random search around it.
    """
    plants = [each.plant(delay) for each in (converter, *corners(converter))]
    omega = np.geomspace(3e-4, np.pi, 1500)
    z, responses = np.exp(1j * omega), np.array([plant.response(omega) for plant in plants])
    count, drawn = 2 if hint.type == "pi" else 3, open_loop_step(converter, "load")
    basis = np.array([np.ones_like(z), z / (z - 1), 1 - 1 / z])[:count]
    scale = np.maximum(np.array([hint.kp, hint.ki, hint.kd]), 0.3 * hint.ki)[:count]
    least = 1 / np.array([limit, *[corner_limit] * 8])

    def controller(x):
        return Controller(hint.type, *scale * np.exp(x))

    def slack(x):
        loops = (scale * np.exp(x)) @ basis * responses
        distances = np.abs(1 + loops).min(axis=1) - least
        return np.append(distances, (_phase_margin(loops[0], omega)[0] - margin) / 90)

    def is_allowed(x):
        return slack(x).min() > -1e-3 and all(is_stable(plant, controller(x)) for plant in plants)

    def cost(x):
        stable = is_stable(plants[0], controller(x))
        return np.log(step_iae(plants[0], controller(x), drawn)) if stable else 50

    tried = [*filter(is_allowed, np.random.default_rng(0).normal(-0.2, 0.9, (120, count)))]
    starts = [np.zeros(count), *sorted(tried, key=cost)[:1]]
    limits = {"constraints": {"type": "ineq", "fun": slack}, "bounds": [(-6, 4)] * count}
    options = {"ftol": 1e-4, "eps": 1e-4, "maxiter": 40}
    ends = [optimize.minimize(cost, x, method="SLSQP", options=options, **limits).x for x in starts]
    return controller(min(filter(is_allowed, [*ends, *starts]), key=cost, default=starts[0]))
