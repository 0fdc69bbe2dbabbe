"""A hand-written stage's response to a step, under a compensator as the library runs it."""

import math
from typing import NamedTuple

import numpy as np

from judges.hand_plant import polynomials
from judges.hand_stage import Firmware, library

ADC_HEADROOM = 1.25
TIME_CONSTANTS = 8
"""Of the closed loop's slowest pole, for which a step is followed."""
CONTROL_STEPS = 300, 60_000
"""The fewest and the most of a step."""
LEAD_IN = 400
"""Control steps before a rounded step, of which the later half give the level."""


class Step(NamedTuple):
    time: np.ndarray
    """Seconds from the step to the end of each switching period."""
    mean: np.ndarray
    """Of the output, over each."""
    before: float
    errors: np.ndarray
    """The setpoint less the ADC's sample, at each control step."""
    commands: np.ndarray

    @property
    def dip(self):
        """The largest move of the mean, either way."""
        return float(np.abs(self.mean - self.before).max())

    @property
    def iae(self):
        """Volt-seconds. With rounding, any hunting adds to it for as long as the step lasts."""
        return float(np.abs(self.errors).mean() * self.time[-1])

    def recovery(self, band):
        """Seconds until the mean stays within `band` volts of `before`; infinite if it does not."""
        outside = np.flatnonzero(~(np.abs(self.mean - self.before) <= band))
        if not len(outside):
            return 0.0
        return float(self.time[outside[-1]]) if outside[-1] < 0.9 * len(self.time) else math.inf


def firmware_of(keys, controller, command, rounded):
    """The compensator as an integral and a rest, settled at this command."""
    parts, limits = keys["simulation"], keys["limits"]
    num, den = polynomials(controller)
    if abs(den.sum()) > 1e-6 or len(den) > 5:
        raise ValueError("the compensator needs an integrator, and at most three other poles")
    others = np.cumsum(den)[:-1]  # dividing by 1 - 1/z is summing
    ki = num.sum() / others.sum()
    rest = np.cumsum(num - ki * np.append(others, 0))[:-1]
    firmware = Firmware(ki, tuple(rest), tuple(others), integral=command, waiting=command)
    firmware.low, firmware.high = limits.get("command") or limits["duty"]
    firmware.setpoint = keys["converter"]["output_voltage"]
    firmware.divider = parts.get("control_divider", 1)
    if rounded:
        counts, steps = 2 ** parts.get("adc_bits", 12), parts.get("pwm_steps", 8192)
        firmware.count = count = ADC_HEADROOM * limits["output_voltage"] / counts
        firmware.top_count, firmware.tick = counts - 1, 1 / steps
        firmware.setpoint = count * round(firmware.setpoint / count)
        firmware.low = math.ceil(firmware.low * steps) / steps
        firmware.high = math.floor(firmware.high * steps) / steps
    return firmware


def step(keys, controller, stages, plants, rounded, seconds=None, seed=None, slew=math.inf):
    """From the first of two stages, settled, to the second, just after the ADC takes a sample.

    The ADC has its noise only with a `seed`. The supply moves at `slew` volts a second.
    """
    first, frequency = plants[0], keys["converter"]["switching_frequency"]
    if first is None:
        raise ValueError("no command gives the setpoint before the step")
    firmware, state = firmware_of(keys, controller, first.command, rounded), first.state.copy()
    rng = np.random.default_rng(seed or 0)
    noise = 0 if seed is None else keys["simulation"].get("adc_noise", 0.5) * firmware.count

    def run(stage, target, steps):
        added = rng.normal(0, noise, steps) if noise else np.zeros(steps)
        found = np.empty(steps), np.empty(steps), np.empty(steps * int(firmware.divider))
        arrays = (each.ctypes.data for each in (added, *found))
        volts = slew / frequency
        library().regulate(stage, firmware, state.ctypes.data, target, volts, steps, *arrays)
        return found

    start, end = stages
    before = run(start, start.supply, LEAD_IN if rounded else 2)[2]
    moving, target = end.but(supply=start.supply), end.supply
    ramp = abs(target - start.supply) / slew / first.sample_time
    steps = seconds / first.sample_time if seconds else ramp + _lasting(plants[1], controller)
    errors, commands, means = run(moving, target, max(round(steps), 1))
    while not seconds and len(errors) <= CONTROL_STEPS[1] / 2:  # a clamp may have held it up
        left = abs(errors[-len(errors) // 5 :].mean())
        if left <= max(0.005 * np.abs(errors).max(), firmware.count):
            break
        pairs = zip((errors, commands, means), run(moving, target, len(errors)), strict=True)
        errors, commands, means = map(np.concatenate, pairs)
    time = np.arange(1, len(means) + 1) / frequency
    return Step(time, means, float(before[len(before) // 2 :].mean()), errors, commands)


def _lasting(plant, controller):
    slowest = np.abs(plant.closed_loop_poles(controller)).max() if plant else 1
    if slowest >= 1:
        return 10 * CONTROL_STEPS[0]
    return np.clip(-TIME_CONSTANTS / math.log(slowest), *CONTROL_STEPS)
