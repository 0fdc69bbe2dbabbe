"""The true loop of any simulated bench, from running its stage under a small periodic signal.

Nothing here linearises the circuit, so it needs to know neither its states nor its modes. The
stage must be stable in open loop. Nothing here uses the engine.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal

from cext.switched import Pattern
from drivers.sim.stage import build_stage
from judges.flawed_benches import corners
from judges.plants import polynomials
from station.tuning.rig.simulation import circuit_of, peripherals_of

FINE_STEPS = 1 << 17
SIGNAL = 0.003
"""A share of the command: a hundred times a tick's rounding, and still linear."""
SETTLED = 2e-5
"""A share of the setpoint, by which the output may still move over two of its time constants."""
RIPPLE_HARMONICS = 24
SINE_STEPS = 8192
SINES = [
    np.unique(np.geomspace(low, high, count).astype(int) | 1)
    for low, high, count in ((1, 300, 50), (315, 1000, 24), (1060, 4000, 16))
]
"""Cycles in SINE_STEPS control periods, for an ADC that is out of step with the switching."""
OMEGA = np.geomspace(1e-6, np.pi, 4000)
"""Radians a control period. They lie 0.4% apart, which resolves a Q of 50."""


class SteadyStateError(Exception):
    """The stage does not settle, or no command gives its setpoint."""


class Response(NamedTuple):
    command: float
    """That holds the setpoint, in the command's own unit."""
    values: np.ndarray
    """At OMEGA: from the command that a step computes to the ADC's sample, in volts a unit."""

    def ms(self, controller):
        """Infinite if the loop is unstable."""
        return self.ms_of(signal.freqz(*polynomials(controller), OMEGA)[1])

    def ms_of(self, compensator):
        """The same, for a compensator's values at OMEGA. It has one integrator."""
        distance = 1 + compensator * self.values
        phase = np.unwrap(np.angle(distance))
        # By Nyquist, a stable loop leaves the integrator's -90 degrees and ends at 0.
        if phase[0] > 0 or abs(phase[-1]) > np.pi / 2:
            return np.inf
        return float(1 / np.abs(distance).min())


class RunningStage:
    """A bench's stage with a fine PWM. A command is in its own unit: a share, degrees or hertz."""

    def __init__(self, bench):
        self.circuit, self.divider = circuit_of(bench), bench.simulation.control_divider
        self.control, self.setpoint = bench.converter.control, bench.converter.output_voltage
        self.peripherals = replace(peripherals_of(bench), pwm_steps=FINE_STEPS)
        self.is_out_of_step = self.control == "frequency"
        # An LC filter that only its load damps decays with 2RC.
        seconds = 2 * self.circuit.load * self.circuit.output_capacitance
        self.slowest = max(round(seconds * self.circuit.switching_frequency / self.divider), 100)
        self.stage = self._at_rest()

    def _at_rest(self):
        return build_stage(self.circuit, self.divider, 0, self.peripherals)

    def _compare(self, command):
        if self.is_out_of_step:
            return round(FINE_STEPS * self.circuit.switching_frequency / command)
        return round(FINE_STEPS * command / (180 if self.control == "phase" else 1))

    def level(self, command):
        """The volts at which the ADC's reading settles."""
        pattern = Pattern(np.array([self._compare(command)], np.intc))
        drifts = self.is_out_of_step and not self.stage.is_triggered_by_pwm
        volts = [np.inf]
        for steps in [self.slowest, self.slowest + 1] * 20:  # an odd number shows a subharmonic
            self.stage.run(pattern, steps)
            volts.append(self.stage.output if drifts else self.stage.sample)
            if np.ptp(volts[-3:]) < SETTLED * self.setpoint and len(volts) > 3:
                return volts[-1]
        raise SteadyStateError(f"the stage does not settle at a command of {command:g}")

    def command(self, guess):
        """That holds the setpoint, by the secant method."""
        before, now = guess, 1.02 * guess
        was = self.level(before) - self.setpoint
        for _ in range(15):
            error = self.level(now) - self.setpoint
            slope = (error - was) / (now - before)
            if (slope < 0) != self.is_out_of_step or slope == 0:
                break  # past the peak of its gain
            if abs(error) < 3e-4 * self.setpoint:
                return now
            before, was, now = now, error, now - np.clip(error / slope, -0.15 * now, 0.15 * now)
            if not self.is_out_of_step and self._compare(now) > FINE_STEPS:
                break
        raise SteadyStateError(f"no command gives {self.setpoint:g} V")

    def response(self, guess):
        command = self.command(guess)
        measure = self._by_sines if self.is_out_of_step else self._by_prbs
        return Response(command, measure(self._compare(command)) / command)

    def _by_prbs(self, compare):
        """At OMEGA, in volts for a share of the command. The signal outlasts the response to it."""
        bits = max(int(np.ceil(np.log2(10 * self.slowest))), 11)
        steps = round(SIGNAL * compare) * (2 * signal.max_len_seq(bits)[0].astype(int) - 1)
        # The signal and its inverse have the same even distortion.
        samples = (self._samples(compare + steps) - self._samples(compare - steps)) / 2
        lines = np.fft.rfft(samples)[1:] / np.fft.rfft(steps / compare)[1:]
        impulse = np.fft.irfft(np.append(0, lines), len(steps))
        impulse -= impulse[-len(steps) // 8 :].mean()  # it has died away, which gives the mean
        dense = np.fft.rfft(impulse, 16 * len(steps))
        return np.interp(OMEGA, np.linspace(0, np.pi, len(dense)), dense)

    def _by_sines(self, compare):
        """The same, where periods skip a command or use it twice, which folds lines onto others.

        So the lines are few and odd, and the slow ones are measured apart from the fast ones.
        """
        rng, found = np.random.default_rng(0), []
        for lines in SINES:
            spectrum = np.zeros(SINE_STEPS // 2 + 1, complex)
            spectrum[lines] = np.exp(2j * np.pi * rng.random(len(lines)))
            wave = np.fft.irfft(spectrum)
            steps = np.round(SIGNAL * compare * wave / wave.std())
            shares = -steps / compare  # a frequency falls as its period grows
            found += [
                np.fft.rfft(self._samples(compare + steps))[lines] / np.fft.rfft(shares)[lines]
            ]
        omega, values = 2 * np.pi * np.concatenate(SINES) / SINE_STEPS, np.concatenate(found)
        logarithm = np.log(np.abs(values)) + 1j * np.unwrap(np.angle(values))
        fast = logarithm[len(SINES[0]) :]  # a few percent of the ripple are left on these
        fast.real, fast.imag = signal.savgol_filter([fast.real, fast.imag], 5, 2)
        return np.exp(np.interp(np.log(OMEGA), np.log(omega), logarithm))

    def _samples(self, compares):
        """Sample k is the one from which a step would have computed compares[k]."""
        pattern = Pattern(compares.astype(np.intc))
        stage = self._at_rest() if self.is_out_of_step else self.stage
        stage.run(pattern, len(compares))
        samples, means = np.empty((2, len(compares)))
        for k in range(len(compares)):
            samples[k], means[k] = stage.sample, stage.output
            stage.run(pattern, 1)
        if self.is_out_of_step and not stage.is_triggered_by_pwm:
            samples -= self._ripple(samples - means, np.tile(compares, 2))
        return samples

    def _ripple(self, deviations, compares):
        """The part of the last samples that follows from where in its period each one fell."""
        step = self.divider * FINE_STEPS
        starts = [step]
        while starts[-1] < step * len(compares):
            starts.append(starts[-1] + int(compares[starts[-1] // step - 1]))
        instants = step * np.arange(len(compares))[-len(deviations) :]
        turns = np.interp(instants, starts, np.arange(len(starts))) % 1
        waves = np.exp(2j * np.pi * np.outer(turns, np.arange(2, RIPPLE_HARMONICS + 1, 2)))
        basis = np.hstack([waves.real, waves.imag])
        basis -= basis.mean(axis=0)
        return basis @ np.linalg.lstsq(basis, deviations - deviations.mean(), rcond=1e-3)[0]


def true_responses(bench, guess):
    """At the bench's point, and then at its corners. `guess` is a command near the right one."""
    here = RunningStage(bench).response(guess)
    there = (RunningStage(corner).response(here.command) for corner in corners(bench).values())
    return [here, *there]
