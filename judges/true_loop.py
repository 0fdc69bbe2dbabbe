"""The true loop of a simulated bench, as the MCU sees it. Nothing here uses the engine.

The switched circuit's map from one ADC sample to the next is linearised about its periodic steady
state, by central differences on the simulator itself, with a PWM fine enough to be continuous.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal

from cext.switched import Pattern
from drivers.sim.stage import build_stage
from judges.plants import TruePlant, polynomials
from station.tuning.rig.simulation import circuit_of, peripherals_of

FINE_STEPS = 1 << 17
STATE_NUDGE = 2e-3  # of a state's scale: far above a tick's rounding, and still linear
STOPPING_CURRENT_SCALE = 8  # of its mean: a tick's rounding goes by its steep fall to zero
DUTY_NUDGE = 64  # fine steps


class Linearised(NamedTuple):
    """x' = a·x + b·duty and sample = c·x, over a control period, about `state` and `duty`.

    In peak current mode, the duty here is the command's share of its full scale.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    sample_time: float
    duty: float
    state: np.ndarray

    def response(self, omega):
        """From the duty that a step computes, which applies one period later, to the sample."""
        z = np.exp(1j * np.asarray(omega))
        shifted = z[:, None, None] * np.eye(len(self.a)) - self.a
        return np.linalg.solve(shifted, self.b[None, :, None])[..., 0] @ self.c / z

    def as_plant(self, output):
        """As polynomials, from which a record can be made at this `output` voltage."""
        (num,), den = signal.ss2tf(self.a, self.b[:, None], self.c[None], 0)
        return TruePlant.of(num, np.append(den, 0), self.sample_time, self.duty, output)

    @property
    def least_damping(self):
        """The damping ratio of the open loop's worst pole; negative if it is unstable."""
        poles = np.linalg.eigvals(self.a).astype(complex)
        poles = np.log(poles[np.abs(poles) > 1e-6])
        return np.min(-poles.real / np.abs(poles))


class Loop(NamedTuple):
    """Of an unstable loop, Ms is infinite and the rest are NaN."""

    ms: float
    phase_margin_deg: float
    crossover_hz: float
    """The highest, where there are several; the phase margin is the least of them all."""
    gain_margin_db: float


class SampledStage:
    """A bench's power stage as a function from one control period's state to the next."""

    def __init__(self, bench):
        self.circuit = circuit_of(bench)
        divider = bench.simulation.control_divider
        fine = replace(peripherals_of(bench), pwm_steps=FINE_STEPS)
        self.comparator = fine.comparator
        self.stage = build_stage(self.circuit, divider, 0, fine)
        self.sample_time = divider / self.circuit.switching_frequency
        self.moving = self.stage.system.moving
        self.sampled = self.stage.names.index("filtered")
        self._held = self.stage.state[self.moving :]

    def step(self, state, compare):
        pattern = Pattern(np.array([compare], np.intc))
        for _ in range(2):  # the first only latches the compare value
            self.stage.state = [*state, *self._held]
            self.stage.run(pattern, 1)
        after = np.array(self.stage.state[: self.moving])
        after[self.stage.names.index("area")] = 0
        return after

    def linearised(self, volts):
        """About the steady state whose ADC sample is `volts`. A ValueError if none is found."""
        state, scales, nudges, compare = self._first_guess(volts)
        c = np.eye(self.moving)[self.sampled]
        for _ in range(40):
            a, b = self._jacobians(state, compare, nudges)
            equations = np.block([[a - np.eye(len(a)), b[:, None]], [c, 0]])
            errors = np.append(self.step(state, compare) - state, c @ state - volts)
            *move, duty_move = np.linalg.solve(equations, -errors)
            size = max(np.abs(move / scales).max() / 5, abs(duty_move))
            if size < 1e-4:
                return Linearised(a, b, c, self.sample_time, compare / FINE_STEPS, state)
            share = min(1, 0.05 / size)
            state = state + share * np.array(move)
            compare = round(
                np.clip(compare / FINE_STEPS + share * duty_move, 0.01, 0.97) * FINE_STEPS
            )
        raise ValueError(f"no steady state gives {volts:g} V")

    def _jacobians(self, state, compare, nudges):
        columns = [
            self.step(state + nudge, compare) - self.step(state - nudge, compare)
            for nudge in np.diag(nudges)
        ]
        by_duty = self.step(state, compare + DUTY_NUDGE) - self.step(state, compare - DUTY_NUDGE)
        return np.transpose(columns) / (2 * nudges), by_duty * FINE_STEPS / (2 * DUTY_NUDGE)

    def _first_guess(self, volts):
        """The state, its scales and nudges, and the compare value of a lossless stage."""
        circuit = self.circuit
        source, amps = circuit.input_voltage, volts / circuit.load
        ratio = volts / source
        henries = 1 / (1 / circuit.inductance + 1 / (circuit.second_inductance or np.inf))
        k = 2 * henries * circuit.switching_frequency / circuit.load
        duty, discontinuous_squared = {
            "boost": (1 - 1 / ratio, k * ratio * (ratio - 1)),
            "buck": (ratio, k * ratio**2 / max(1 - ratio, 1e-3)),
            "sepic": (ratio / (1 + ratio), k * ratio**2),
        }[circuit.topology]
        if stops := not circuit.synchronous and discontinuous_squared < duty**2:
            duty = np.sqrt(max(discontinuous_squared, 0))
        inductor = amps if circuit.topology == "buck" else amps * ratio
        guess = dict.fromkeys(("c1", "c:bank", "filtered", "area"), volts)
        guess |= dict.fromkeys(("c2", "c:filter"), source)
        guess |= dict.fromkeys(("l2", "drawn"), amps)
        guess |= dict.fromkeys(("l1", "excess", "sensed"), inductor)
        guess |= {"l:filter": amps * ratio}
        names = self.stage.names[: self.moving]
        scales = np.array([guess[name] for name in names])
        is_stopping = stops & np.isin(names, ["l1", "l2"])
        nudges = STATE_NUDGE * scales * np.where(is_stopping, STOPPING_CURRENT_SCALE, 1)
        compare = round(np.clip(duty, 0.02, 0.95) * FINE_STEPS)
        if self.comparator:
            switched, ramp = circuit.switch_current(volts), self.comparator.ramp
            is_continuous = duty > 0.99 * switched.duty
            peak = switched.threshold(ramp) if is_continuous else duty * (switched.rise + ramp)
            compare = round(peak / self.comparator.full_scale * FINE_STEPS)
        state = scales
        for _ in range(5):  # into the right mode of conduction
            state = self.step(state, compare)
        return state, scales, nudges, compare


def true_plant(bench):
    return SampledStage(bench).linearised(bench.converter.output_voltage)


def closed_loop_poles(plant, controller):
    num, den = polynomials(controller)
    a, b, c, d = signal.tf2ss(np.trim_zeros(num, "f"), den)
    n, m = len(plant.a), len(a)
    # The states are the plant's, the controller's, and the duty that waits a period.
    return np.linalg.eigvals(
        np.block(
            [
                [plant.a, np.zeros((n, m)), plant.b[:, None]],
                [-b * plant.c, a, np.zeros((m, 1))],
                [-d * plant.c, c, np.zeros((1, 1))],
            ]
        )
    )


def loop_of(plant, controller):
    poles = closed_loop_poles(plant, controller)
    if np.abs(poles).max() >= 1:
        return Loop(np.inf, np.nan, np.nan, np.nan)
    # A lightly damped pole makes a peak narrower than any fixed grid.
    ringing = np.concatenate([poles, np.linalg.eigvals(plant.a)])
    near = [np.angle(p) + (1 - abs(p)) * np.linspace(-5, 5, 101) for p in ringing if p.imag > 0]
    omega = np.unique(np.concatenate([np.geomspace(1e-6, np.pi, 3000), *near]).clip(1e-6, np.pi))
    loop = signal.freqz(*polynomials(controller), omega)[1] * plant.response(omega)
    at_unity, crossovers = _where_zero(np.log(np.abs(loop)), loop, omega)
    real, _ = _where_zero(loop.imag, loop, omega)
    real = np.append(real.real, loop[-1].real)
    return Loop(
        float(1 / np.abs(1 + loop).min()),
        float(np.abs(np.angle(-at_unity, deg=True)).min(initial=180)),
        float(crossovers.max(initial=0) / (2 * np.pi * plant.sample_time)),
        float(-20 * np.log10(-real[real > -1].min(initial=-1e-300))),
    )


def _where_zero(values, *others):
    """The others, interpolated to where `values` changes sign."""
    i = np.flatnonzero(np.diff(values > 0))
    share = values[i] / (values[i] - values[i + 1])
    return [other[i] + share * (other[i + 1] - other[i]) for other in others]
