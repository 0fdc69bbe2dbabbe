"""Keeps new gains from passing the sensor's noise on to the command's limits, or a stiff load.

A loop chases that noise, which moves the output. And a change of compensator, in or out, keeps the
duty as it is at that instant, noise and all. The loop that takes over sees a step on its duty.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from station.engine.arrays import ComplexArray
from station.engine.design import Design
from station.engine.identification.plant import Plant
from station.engine.specification import Specification
from station.engine.structures.controller import Compensator
from station.tuning.measure.experiment import Experiment
from station.tuning.measure.stiffness import CREST, CURE, too_much_command, too_much_for_the_load
from station.tuning.rig.rigs import Rig

_OMEGA = np.linspace(0, np.pi, 2**15 + 1)[1:]  # four times as fine as the longest sequence's lines
_ONE_DRAW = 2
"""Deviations, for a change of compensator. It would take twice as many to reach half a ripple."""
_NOISE_LIMITS = (
    "The sensor's noise and the {loop.command}'s headroom limit these gains, to an effort of "
    "{:.3g} {loop.gain_unit}. A higher --effort gives a faster loop and a noisier {loop.command}."
)
_LOAD_LIMITS = (
    f"These gains are held back, so that the sensor's noise drives little current. {CURE}"
)


class _Loop(NamedTuple):
    duty: ComplexArray
    """C·S, from the sensor's noise."""
    output: ComplexArray
    """T, from the same."""
    step: float
    """The output's peak after a step of 1 on the duty, in volts."""


def with_affordable_noise(
    asked: Specification, experiments: Sequence[Experiment], running: Compensator | None
) -> Specification:
    """Unless the user has limited the command's noise, its headroom does."""
    if asked.effort or asked.duty_noise:
        return asked
    rms = np.array([_affordable(each) for each in experiments])
    if experiments[0].rig.loop.load_sets_dc_gain:
        # Its effort peaks at DC, where a load may leave it no gain. Noise hardly feels that.
        return replace(asked, duty_noise=float(rms.min()))
    efforts = rms / [each.pilot.sensor_noise for each in experiments]
    harmless = min(harmless_noise(x.rig, x.pilot, running) for x in experiments)
    at_dc = [1 / abs(x.pilot.dc_gain) for x in experiments if not x.pilot.needs_feedback]
    if efforts.min() < asked.ms * max(at_dc, default=0):  # the same holds of any weak stage
        return replace(asked, duty_noise=min(float(rms.min()), harmless))
    duty_noise = harmless if harmless < rms.min() else None
    return replace(asked, effort=float(efforts.min()), duty_noise=duty_noise)


def about_affordable_noise(found: Design) -> Iterator[str]:
    """Where one of those limits holds the gains back."""
    effort, rms = found.specification.effort, found.specification.duty_noise
    loops = list(zip(found.assessments, found.plants, strict=True))
    if effort and any(loop.effort > 0.9 * effort for loop, _ in loops):
        yield _NOISE_LIMITS.format(effort, loop=found.plants[0].loop)
    if effort and rms and any(x.duty_noise * g.sensor_noise > 0.9 * rms for x, g in loops):
        yield _LOAD_LIMITS


def _affordable(experiment: Experiment) -> float:
    """The command's rms. Three deviations may take a quarter of its headroom."""
    rig, status = experiment.rig, experiment.status
    headroom, noise = rig.duty_headroom(status), rig.loop.command_noise(status.duty)
    return min(headroom / 12, noise, rig.ceiling.duty / 2)


def harmless_noise(rig: Rig, plant: Plant, running: Compensator | None) -> float:
    """The most rms that a design may put on the duty. It may be as noisy as the running loop."""
    before = _loop(plant, running)
    return max(plant.sensor_noise * _rms(before.duty), rig.ceiling.output / (CREST * before.step))


def require_harmless_noise(
    rig: Rig, plant: Plant, running: Compensator | None, new: Compensator
) -> None:
    """Raises DeviceError if the change to these gains, or back, could pass the load's ceiling."""
    before, after = _loop(plant, running), _loop(plant, new)
    rms = plant.sensor_noise * _rms(after.duty)
    if rms > max(rig.ceiling.duty, plant.sensor_noise * _rms(before.duty)):
        cause = f"These gains put {rig.loop.swing(rms)} rms of noise on the {rig.loop.command}"
        raise too_much_command(rig, cause, "--effort")
    chased = CREST * (_rms(after.output) - _rms(before.output))
    kept = _ONE_DRAW * _rms(after.duty - before.duty) * max(before.step, after.step)
    if (swing := plant.sensor_noise * max(chased, kept)) > rig.ceiling.output:
        cause = "With the sensor's noise, a change to these gains"
        raise too_much_for_the_load(rig, cause, swing, "that noise, or use a PI near the old gains")


def _loop(plant: Plant, controller: Compensator | None) -> _Loop:
    response = plant.response(_OMEGA)
    gain = controller.response(_OMEGA) if controller else np.zeros_like(response)
    sensitivity = 1 / (1 + gain * response)
    path = response * sensitivity
    step = np.cumsum(np.fft.irfft(np.r_[path[0].real, path]))  # the first line stands in for DC
    return _Loop(gain * sensitivity, 1 - sensitivity, float(np.abs(step).max()))


def _rms(path: ComplexArray) -> float:
    """For white noise of an rms of 1."""
    return float(np.sqrt(np.mean(np.abs(path) ** 2)))
