# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The inner loop of the circuit solver; and a power stage with an ADC and a PWM, built on it.

The equations and the tables come from `cext.circuit`.
"""

cimport cython
from libc.math cimport INFINITY, NAN, copysign, fabs, ilogb, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from cext.sampler cimport Levels, Sampler

import numpy as np

include "switched_modes.pxi"
include "switched_solver.pxi"

TICKS_PER_PERIOD = NOMINAL_TICKS
PIN_VOLTS = LOGIC_VOLTS
STATES_PER_BLOCK = LANES
MOST_MODES = SLOTS // 2


cdef class Controller:
    cdef void step(self, Pins *pins) noexcept nogil:
        pins.compare, pins.switching, pins.sync = 0, False, False


cdef class Pattern(Controller):
    cdef const int[::1] compares
    cdef Py_ssize_t index

    def __init__(self, compares):
        if not len(compares):
            raise ValueError("a pattern needs at least one value")
        self.compares = compares

    cdef void step(self, Pins *pins) noexcept nogil:
        pins.compare, pins.sync = self.compares[self.index], self.index == 0
        pins.switching = True
        self.index = (self.index + 1) % self.compares.shape[0]


cdef class Stage(Solver):
    cdef public double codes_per_volt, codes_per_amp, codes_per_input_volt, noise
    cdef public int frozen_code
    cdef public bint is_triggered_by_pwm
    cdef readonly int pwm_steps, adc_codes
    cdef double full_scale
    cdef int divider
    cdef Pins pins
    cdef uint64_t random

    def __init__(
        self, *, int divider, uint64_t seed, int pwm_steps, int adc_bits, bint halves_steps,
        bint sets_period, double full_scale,
    ):
        if pwm_steps < 1:
            raise ValueError("a PWM needs at least one step")
        self.divider, self.random, self.full_scale = divider, seed, full_scale
        self.pwm_steps, self.adc_codes = pwm_steps, 1 << adc_bits
        ticks_per_step = (NOMINAL_TICKS + pwm_steps - 1) // pwm_steps  # every edge is on a tick
        ticks_per_step += halves_steps and ticks_per_step % 2
        Solver.__init__(self, ticks_per_step * pwm_steps, sets_period)

    def run(self, Controller controller not None, Py_ssize_t steps):
        cdef Py_ssize_t step
        cdef int compare
        cdef double per_step = self.full_scale / self.pwm_steps
        if not self.names:
            raise ValueError("the stage has no circuit")
        with nogil:
            for step in range(steps):
                compare = max(self.pins.compare, 0)
                if not self.sets_period:
                    compare = min(compare, self.pwm_steps)
                self.command, self.switching = compare * per_step, self.pins.switching
                self.read_adc()
                controller.step(&self.pins)
                if self.sampler is not None:
                    self.sync_volts = LOGIC_VOLTS * self.pins.sync
                    self.dac_volts = LOGIC_VOLTS * self.pins.compare / self.pwm_steps
                self.run_for(self.divider * self.ticks_per_period)

    @property
    def sample(self):
        return self.sampled()

    @cython.final
    cdef inline double sampled(self) noexcept nogil:
        if self.is_triggered_by_pwm and self.time != self.period:
            return self.first_sample
        return self.now[self.at.filtered]

    @cython.final
    cdef inline void read_adc(self) noexcept nogil:
        cdef double extras[LANES]
        cdef const Table *table = self.table
        self.pins.voltage = self.frozen_code or self.convert(self.sampled() * self.codes_per_volt)
        self.pins.current = self.convert(self.current * self.codes_per_amp)
        if self.at.sensed >= 0:
            self.pins.inductor_current = self.convert(self.now[self.at.sensed] * self.codes_per_amp)
        if self.codes_per_input_volt:
            _read(table.extras, table.size, self.now, extras)
            self.pins.input_voltage = self.convert(extras[INPUT] * self.codes_per_input_volt)
        else:
            self.pins.input_voltage = 0

    @cython.final
    cdef inline int convert(self, double codes) noexcept nogil:
        """An ADC conversion. Its noise is the sum of four uniform draws, from splitmix64."""
        self.random += 0x9E3779B97F4A7C15ULL
        cdef uint64_t bits = (self.random ^ (self.random >> 30)) * 0xBF58476D1CE4E5B9ULL
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
        bits ^= bits >> 31
        cdef int draws = <int> (
            (bits & 0xFFFF) + (bits >> 16 & 0xFFFF) + (bits >> 32 & 0xFFFF) + (bits >> 48)
        )
        codes += self.noise * (draws - 131070) * (1 / 37837.2)
        return <int> min(max(codes + 0.5, 0.0), self.adc_codes - 1.0)


cdef class Regulator(Controller):
    cdef public double reference, aim, reference_slew, ramp_slew, ramp_ends, lowest, highest
    cdef public double sense_pole
    cdef public bint inverts, keeps_clamped
    cdef Stage stage
    cdef const double[::1] b, a, lag
    cdef double[::1] errors, answers, commands, means
    cdef double integral_gain, integral, sensed
    cdef Py_ssize_t index

    def __init__(self, Stage stage not None, b, a, double integral_gain, lag, double command):
        if len(b) != len(a) or not len(a) or not len(lag):
            raise ValueError("b and a must be as long as each other, and nothing empty")
        self.stage, self.b, self.a, self.lag = stage, b, a, lag
        self.integral_gain, self.sensed = integral_gain, stage.sample
        self.errors, self.answers = np.zeros(len(b)), np.zeros(len(b))
        self.commands, self.means = np.full(len(lag), command), np.zeros(0)
        self.integral = command

    def run(self, Py_ssize_t steps):
        means = np.empty(steps)
        self.means, self.index = means, 0
        self.stage.pins.compare, self.stage.pins.switching = self.compare(), True
        self.stage.run(self, steps)
        return means

    cdef int compare(self) noexcept nogil:
        cdef double command = 0
        cdef Py_ssize_t k
        for k in range(self.lag.shape[0]):
            command += self.lag[k] * self.commands[k]
        return <int> ((1 / command if self.inverts else command) * self.stage.pwm_steps + 0.5)

    cdef double compensate(self, double error) noexcept nogil:
        cdef double answer = self.b[0] * error, change = self.integral_gain * error, wanted, command
        cdef Py_ssize_t k
        for k in range(self.b.shape[0] - 1, 0, -1):
            self.errors[k], self.answers[k] = self.errors[k - 1], self.answers[k - 1]
            answer += self.b[k] * self.errors[k] - self.a[k] * self.answers[k]
        wanted = self.integral + change + answer
        command = min(max(wanted, self.lowest), self.highest)
        if (wanted - command) * change <= 0:
            self.integral += change
        self.errors[0] = error
        self.answers[0] = command - self.integral if self.keeps_clamped else answer
        return command

    cdef void step(self, Pins *pins) noexcept nogil:
        cdef double command, reading = pins.voltage / self.stage.codes_per_volt
        cdef Py_ssize_t k
        self.sensed = reading + self.sense_pole * (self.sensed - reading)
        if self.ramp_slew and self.sensed < self.ramp_ends:
            command = min(max(self.integral + self.ramp_slew, self.lowest), self.highest)
            self.integral, self.reference = command, self.sensed
        else:
            self.ramp_slew = 0
            self.reference += min(max(self.aim - self.reference, -self.reference_slew), self.reference_slew)
            command = self.compensate(self.reference - self.sensed)
        for k in range(self.commands.shape[0] - 1, 0, -1):
            self.commands[k] = self.commands[k - 1]
        self.commands[0] = command
        pins.compare, pins.switching, pins.sync = self.compare(), True, False
        if self.index < self.means.shape[0]:
            self.means[self.index] = self.stage.output
            self.index += 1
