"""One controller, judged on one plant."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.converter.regulation import paths
from station.engine.identification.plant import Plant, memory
from station.engine.lti.bode import phase_margin, where_zero
from station.engine.lti.population import Controllers, Peaks, is_stable, peaks
from station.engine.lti.transfer import TransferFunction, lfilter
from station.engine.structures.controller import Compensator

SETTLING_BAND = 0.02
"""Of a setpoint step: the usual definition of the settling time."""
RECOVERY_BAND = 0.1
"""Of a load step's dip."""


@dataclass(frozen=True)
class Assessment:
    """A figure that does not exist is infinite, as are all of an unstable loop's."""

    stable: bool
    ms: float = math.inf
    ms_bound: float = math.inf
    """The largest Ms of any plant that the data allows."""
    gain_margin_db: float = math.inf
    phase_margin_deg: float = math.inf
    """The least of all crossovers."""
    crossover_hz: float = math.nan
    """Where the phase margin is taken; NaN if the loop gain never crosses 1."""
    settling_time: float = math.inf
    """Seconds until a step stays within 2%."""
    overshoot: float = math.inf
    """As a share of the step."""
    iae: float = math.inf
    """Σ|error| after a unit step of the setpoint, in samples."""
    disturbance_iae: float = math.inf
    """Σ|error| after a unit step in the duty, in volt-samples."""
    effort: float = math.inf
    """max|C·S|, in duty per volt."""
    effort_bound: float = math.inf
    duty_noise: float = math.inf
    """The duty's rms for each volt rms of white noise in the sensor."""
    memory: int = 0
    """The length of S's impulse response, in samples; 0 if unstable."""
    recovery_time: float = math.inf
    """Seconds until the output stays within a tenth of its dip, after a step of the load."""
    dip: float | None = None
    """Volts, for the stated load step at the worst line. Only a result with a twin has it."""


class ClosedLoop(NamedTuple):
    """The gang of four. Their `step` and `response` give the curves of a report."""

    sensitivity: TransferFunction
    """S."""
    tracking: TransferFunction
    """C·G·S, from the setpoint to the output."""
    disturbance: TransferFunction
    """G·S, from the duty to the output."""
    duty: TransferFunction
    """C·S, from the setpoint to the duty."""


def close_loop(plant: Plant, controller: Compensator) -> ClosedLoop:
    """The four closed-loop transfer functions of this controller around the fitted plant."""
    c, g = controller.transfer, plant.model
    pairs = (c.den, g.den), (c.num, g.num), (c.den, g.num), (c.num, g.den)
    numerators = [np.convolve(*pair) for pair in pairs]
    characteristic = np.polyadd(numerators[0], numerators[1])
    return ClosedLoop(*(TransferFunction(num, characteristic) for num in numerators))


def evaluate(plant: Plant, controller: Compensator) -> Assessment:
    """The predicted Ms, margins, step responses and effort of one loop, which may be unstable."""
    if (peak := _peaks(plant, controller)) is None:
        return Assessment(stable=False)
    loop_gain = controller.response(plant.omega) * plant.values
    margin, crossover = phase_margin(plant.omega, loop_gain)
    loop = close_loop(plant, controller)
    horizon = 2 * max(memory(loop.sensitivity, 1e-4), memory(loop.disturbance, 1e-4))
    error = loop.sensitivity.step(horizon)
    integrates = controller.integral_gain != 0
    return Assessment(
        stable=True,
        ms=float(peak.ms[0]),
        ms_bound=float(peak.ms_bound[0]),
        gain_margin_db=gain_margin(loop_gain),
        phase_margin_deg=margin,
        crossover_hz=crossover / (2 * math.pi * plant.sample_time),
        settling_time=settling_samples(error) * plant.sample_time,
        overshoot=max(0.0, -float(error.min())),
        iae=float(np.abs(error).sum()) if integrates else math.inf,
        disturbance_iae=(
            float(np.abs(loop.disturbance.step(horizon)).sum()) if integrates else math.inf
        ),
        effort=float(peak.effort[0]),
        effort_bound=float(peak.effort_bound[0]),
        duty_noise=float(np.linalg.norm(loop.duty.impulse(horizon))),
        memory=memory(loop.sensitivity),
        recovery_time=_recovery_samples(load_step(plant, controller, horizon)) * plant.sample_time,
    )


def worst_case(loops: tuple[Assessment, ...]) -> Assessment:
    """The worst of each figure. For the crossover, that is the lowest."""
    if not all(loop.stable for loop in loops):
        return Assessment(stable=False)
    tightest = min(loops, key=lambda loop: loop.phase_margin_deg)
    largest: dict[str, Any] = {
        name: max(getattr(loop, name) for loop in loops)
        for name in asdict(tightest).keys() - {"dip"}
    }
    return replace(
        Assessment(**largest),
        phase_margin_deg=tightest.phase_margin_deg,
        crossover_hz=lowest_crossover([loop.crossover_hz for loop in loops]),
        gain_margin_db=min(loop.gain_margin_db for loop in loops),
    )


def lowest_crossover(hertz: list[float]) -> float:
    """NaN if no loop has one."""
    return float(np.fmin.reduce(hertz))


def load_step(plant: Plant, controller: Compensator, samples: int) -> Array:
    """The output's fall over `samples` periods after a load step, in arbitrary units.

    The scale depends on the plant alone, so controllers can be compared by it.
    """
    closed = close_loop(plant, controller).sensitivity.a
    return lfilter(np.convolve(controller.den, paths(plant).load), closed, np.ones(samples))


def _recovery_samples(fall: Array) -> float:
    return settling_samples(fall / np.abs(fall).max() * SETTLING_BAND / RECOVERY_BAND)


def peak_sensitivity(plant: Plant, controller: Compensator) -> float:
    """Ms = max|1/(1 + C·G)| on the fitted plant; infinite for an unstable loop."""
    peak = _peaks(plant, controller)
    return math.inf if peak is None else float(peak.ms[0])


def settling_samples(error: Array) -> float:
    """The samples until a unit step's `error` stays within 2%; infinite if it never does."""
    (outside,) = np.nonzero(np.abs(error) > SETTLING_BAND)
    samples = int(outside.max(initial=-1)) + 1
    return math.inf if samples == len(error) else samples


def _peaks(plant: Plant, controller: Compensator) -> Peaks | None:
    """None for an unstable loop."""
    alone = Controllers.of(controller)
    if not is_stable(alone, plant.model)[0]:
        return None
    return peaks(alone, plant.bounded)


def gain_margin(loop_gain: ComplexArray) -> float:
    """The gain margin in dB; infinite if the phase never reaches −180° below unit gain.

    `loop_gain` is C·G at rising frequencies, up to half the sampling rate.
    """
    crossings = np.append(where_zero(loop_gain.imag, loop_gain.real), loop_gain[-1].real)
    nearest = -crossings[crossings > -1].min(initial=0)
    return -20 * math.log10(nearest) if nearest > 0 else math.inf
