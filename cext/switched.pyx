# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Steps a switched circuit from edge to edge, under a controller.

A linear circuit is stepped exactly. What is not linear (an active load, a saturating core) is a
current source that ramps over each piece, to the value that a first pass finds at the piece's end.
The equations come from `drivers.sim.topologies`, and the tables from `drivers.sim.stage`.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cext.sampler cimport Levels, Sampler

import numpy as np

include "switched_modes.pxi"

cdef enum:  # a mode is the set of those that conduct
    NEITHER = 0
    SWITCH = 1
    DIODE = 2
    CHANNEL = 4  # with DIODE: the rectifier is driven, so it conducts both ways with no drop
    MODES = 8
    COMPARATOR = 8  # no mode: it ends the pulse

cdef enum Drive:
    DRIVE_NONE, DRIVE_SWITCH, DRIVE_RECTIFIER

cdef enum:
    NOMINAL_TICKS = 8192  # in a period: the probes' unit of time, and the coarsest tick

cdef double LOGIC_VOLTS = 3.3
cdef double ROUNDING = 1e-9  # a margin within this of zero commutates nothing

TICKS_PER_PERIOD = NOMINAL_TICKS
PIN_VOLTS = LOGIC_VOLTS
STATES_PER_BLOCK = LANES


cpdef inline double active_current(
    double volts, double amps, double watts, double knee
) noexcept nogil:
    if volts < knee:
        return (amps + watts / knee) * volts / knee
    return amps + watts / volts


cpdef inline double excess_current(double linear, double saturation) noexcept nogil:
    # With x = linear / rated, the current is rated (x + x³/7). Its slope is 1/0.7 at x = 1, where
    # it is `saturation`, and 10 at x² = 21, from where it stays 10.
    cdef double rated = 0.875 * saturation
    cdef double x = fabs(linear) / rated, curved = min(x, sqrt(21.0))
    return copysign(rated * (curved * curved * curved / 7 + 9 * (x - curved)), linear)


cdef struct Threshold:
    # The switch's current at which a comparator ends the pulse.
    double amps  # now; infinite while no comparator watches
    double fall  # amps a tick: the slope compensation


cdef inline int _commutating(Drive drive, const double *readings, double threshold) noexcept nogil:
    """Whether the comparator trips, or the diode or the switch's body diode starts or stops."""
    if -readings[SWITCH_MARGIN] > threshold:  # the margin of a closed switch is minus its current
        return COMPARATOR
    if drive != DRIVE_RECTIFIER and readings[DIODE_MARGIN] < -ROUNDING:
        return DIODE
    if drive != DRIVE_SWITCH and readings[SWITCH_MARGIN] < -ROUNDING:
        return SWITCH
    return NEITHER


cdef int _ticks_to_commutation(
    const Table *table, Drive drive, const double *start, int limit, Threshold threshold
) noexcept nogil:
    cdef double states[2][CAPACITY]
    cdef double readings[LANES]
    cdef int ticks = 0, leap = 1, spare = 0
    while 2 * leap < limit:
        leap *= 2
    while leap:
        if ticks + leap < limit:
            _propagate(table, leap, start, states[spare])
            _read(table.readings, table.size, states[spare], readings)
            if not _commutating(drive, readings, threshold.amps - threshold.fall * (ticks + leap)):
                ticks, start, spare = ticks + leap, states[spare], 1 - spare
        leap >>= 1
    return ticks + 1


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


cdef struct Places:
    # Where in the state these are; -1 for a source that the circuit lacks.
    int flux, filtered, sensed, area, supply, drawn, drawn_slope, excess, excess_slope


@cython.final
cdef class Stage:
    cdef public double codes_per_volt, codes_per_amp, codes_per_input_volt
    cdef public double noise, supply, supply_slew, lowest_rectifier_current
    cdef public int frozen_code
    cdef public Sampler sampler
    cdef readonly double output, current
    cdef readonly int pwm_steps, ticks_per_period, adc_codes
    cdef readonly tuple names
    cdef dict modes  # owns what `tables` point to
    cdef Table tables[MODES]
    cdef Places at
    cdef double buffers[2][CAPACITY]
    cdef double *now
    cdef double *next
    cdef double readings[LANES]
    cdef double load_amps, load_watts, load_knee, saturation
    cdef double lowest[3]  # output, current, duty
    cdef double highest[3]
    cdef Threshold threshold
    cdef double amps_per_step  # of the comparator's DAC; 0 without one
    cdef int shortest_pulse, longest_pulse, pulse  # ticks
    cdef int mode, divider, compare, ticks_per_step
    cdef bint centred, synchronous, nonlinear, switching
    cdef Drive drive
    cdef Pins pins
    cdef uint64_t random

    def __init__(self, *, int divider, uint64_t seed, int pwm_steps, bint centred, int adc_bits):
        if pwm_steps < 1:
            raise ValueError("a PWM needs at least one step")
        self.divider, self.random, self.centred = divider, seed, centred
        self.pwm_steps, self.adc_codes = pwm_steps, 1 << adc_bits
        # Every edge falls on a tick. A centred pulse moves each of its edges by half a step.
        self.ticks_per_step = (NOMINAL_TICKS + pwm_steps - 1) // pwm_steps
        self.ticks_per_step += centred and self.ticks_per_step % 2
        self.ticks_per_period = self.ticks_per_step * pwm_steps
        self.now, self.next = self.buffers[0], self.buffers[1]
        self.names = ()
        self.threshold.amps = INFINITY
        self.take_extremes()

    def fit_comparator(self, *, double full_scale, double ramp, least_duty, largest_duty):
        if self.centred or not 0 < least_duty < largest_duty <= 1 or not full_scale > 0:
            raise ValueError("a comparator needs edge-aligned pulses, and a range of duties")
        self.amps_per_step = full_scale / self.pwm_steps
        self.threshold.fall = ramp / self.ticks_per_period
        self.shortest_pulse = max(round(least_duty * self.ticks_per_period), 1)
        self.longest_pulse = max(round(largest_duty * self.ticks_per_period), self.shortest_pulse)

    def wire(self, dict state, dict modes, *, bint synchronous, active_load, saturation):
        cdef Mode mode
        cdef double readings[LANES]
        cdef bint first = not self.names
        names = tuple(state)
        needed = [(switch, diode, False) for diode in (False, True) for switch in (False, True)]
        for switch, diode, channel in needed + [(False, True, True), (True, True, True)]:
            mode = modes[switch, diode, channel]
            if mode.table.size != len(names):
                raise ValueError("not a mode of this circuit")
            self.tables[SWITCH * switch + DIODE * diode + CHANNEL * channel] = mode.table
        self.modes, self.names, self.synchronous = modes, names, synchronous
        self.state = state.values()
        places = "flux filtered sensed area supply drawn drawn_slope excess excess_slope".split()
        self.at = {name: names.index(name) if name in names else -1 for name in places}
        self.load_amps, self.load_watts, self.load_knee = active_load or (0, 0, 1)
        self.saturation = saturation or INFINITY
        self.nonlinear = self.at.drawn >= 0 or self.at.excess >= 0
        if first:
            self.supply = self.now[self.at.supply]
            _read(self.tables[DIODE].readings, len(names), self.now, readings)
            self.mode = DIODE if readings[CURRENT] > 0 else NEITHER

    @property
    def state(self):
        return [self.now[index] for index in range(len(self.names))]

    @state.setter
    def state(self, values):
        for index, value in zip(range(len(self.names)), values, strict=True):
            self.now[index] = value

    @property
    def duty(self):
        return self.pulse / <double> self.ticks_per_period

    def take_extremes(self):
        extremes = tuple(zip(self.lowest, self.highest))
        self.lowest = [INFINITY] * 3
        self.highest = [-INFINITY] * 3
        return extremes

    def run(self, Controller controller not None, Py_ssize_t steps):
        cdef Py_ssize_t step
        cdef int period
        if not self.names:
            raise ValueError("the stage has no circuit")
        with nogil:
            for step in range(steps):
                self.compare = min(max(self.pins.compare, 0), self.pwm_steps)
                self.switching = self.pins.switching
                self.read_adc()
                controller.step(&self.pins)
                for period in range(self.divider):
                    self.switch_once()

    cdef inline void read_adc(self) noexcept nogil:
        cdef double extras[LANES]
        cdef const Table *table = &self.tables[self.mode]
        self.pins.voltage = self.frozen_code or self.convert(
            self.now[self.at.filtered] * self.codes_per_volt
        )
        self.pins.current = self.convert(self.current * self.codes_per_amp)
        if self.at.sensed >= 0:
            self.pins.inductor_current = self.convert(self.now[self.at.sensed] * self.codes_per_amp)
        if self.codes_per_input_volt:
            _read(table.extras, table.size, self.now, extras)
            self.pins.input_voltage = self.convert(extras[INPUT] * self.codes_per_input_volt)
        else:
            self.pins.input_voltage = 0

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

    cdef inline void note(self, int quantity, double value) noexcept nogil:
        self.lowest[quantity] = min(self.lowest[quantity], value)
        self.highest[quantity] = max(self.highest[quantity], value)

    cdef inline int switch_once(self) except -1 nogil:
        cdef double gap = self.supply - self.now[self.at.supply]
        cdef int pulse = self.compare * self.ticks_per_step
        cdef int lead = (self.ticks_per_period - pulse) // 2 if self.centred and pulse else 0
        cdef Drive between = DRIVE_RECTIFIER if self.synchronous and self.switching else DRIVE_NONE
        if gap:
            self.now[self.at.supply] += min(max(gap, -self.supply_slew), self.supply_slew)
        self.now[self.at.area] = 0.0
        self.current = self.now[self.at.flux]
        if self.at.excess >= 0:
            self.current += self.now[self.at.excess]
        if lead:
            self.advance(between, lead)
        if not pulse:
            self.drop_residues()
        elif self.amps_per_step:
            pulse = self.pulse_to_threshold()
        else:
            self.advance(DRIVE_SWITCH, pulse)
        self.pulse = pulse
        if pulse:
            self.note(2, pulse / <double> self.ticks_per_period)
        self.advance(between, self.ticks_per_period - lead - pulse)
        self.output = self.now[self.at.area] / self.ticks_per_period
        return 0

    cdef int pulse_to_threshold(self) except -1 nogil:
        """Peak current mode. The comparator is blanked for the shortest pulse. Gives the ticks."""
        cdef int left
        self.advance(DRIVE_SWITCH, self.shortest_pulse)
        self.threshold.amps = self.compare * self.amps_per_step
        self.threshold.amps -= self.threshold.fall * self.shortest_pulse
        left = self.advance(DRIVE_SWITCH, self.longest_pulse - self.shortest_pulse)
        self.threshold.amps = INFINITY
        return self.longest_pulse - left

    cdef inline void drop_residues(self) noexcept nogil:
        """A long decay would end in subnormal numbers, which are slow."""
        cdef int index
        for index in range(self.tables[NEITHER].size):
            if fabs(self.now[index]) < 1e-100:
                self.now[index] = 0.0

    cdef inline void set_drive(self, Drive drive) noexcept nogil:
        """A transistor that opens hands its current to whichever diode can carry it."""
        cdef double readings[LANES]
        cdef const Table *table = &self.tables[self.mode]
        if drive == DRIVE_SWITCH:
            self.mode = SWITCH
        elif drive == DRIVE_RECTIFIER:
            self.mode = DIODE | CHANNEL
        else:
            _read(table.readings, table.size, self.now, readings)
            if self.drive == DRIVE_RECTIFIER:
                self.mode = DIODE if readings[DIODE_MARGIN] > 0 else SWITCH
            elif self.mode != SWITCH or readings[SWITCH_MARGIN] < 0:
                self.mode = DIODE
        self.drive = drive

    cdef int advance(self, Drive drive, int ticks) except -1 nogil:
        """Gives the ticks that were left when the comparator tripped, or 0."""
        cdef double *readings = self.readings
        cdef Threshold *threshold = &self.threshold
        cdef const Table *table
        cdef int length, change, elapsed = 0
        if drive != self.drive:
            self.set_drive(drive)
        while ticks:
            table = &self.tables[self.mode]
            length = min(ticks, table.stride)
            if self.sampler is not None:  # its cubics need short pieces until an edge has rung out
                length = min(length, max(table.first_stride, elapsed))
            self.try_piece(table, length)
            change = _commutating(drive, readings, threshold.amps - threshold.fall * length)
            if change:
                length = _ticks_to_commutation(table, drive, self.now, length, threshold[0])
                self.try_piece(table, length)
                change = _commutating(drive, readings, threshold.amps - threshold.fall * length)
            if self.sampler is not None:
                self.show(table, length, readings[OUTPUT])
            self.now, self.next = self.next, self.now
            self.mode ^= change & ~COMPARATOR
            if drive == DRIVE_RECTIFIER and readings[DIODE_MARGIN] < self.lowest_rectifier_current:
                self.lowest_rectifier_current = readings[DIODE_MARGIN]
            if self.tables[self.mode].pinned >= 0:
                self.pin(&self.tables[self.mode])
                _read(table.readings, table.size, self.now, readings)
            self.current = max(self.current, readings[CURRENT])
            self.note(0, readings[OUTPUT])
            self.note(1, readings[CURRENT])
            elapsed = 0 if change else elapsed + length
            ticks -= length
            threshold.amps -= threshold.fall * length
            if change == COMPARATOR:
                break
        return ticks

    cdef inline void try_piece(self, const Table *table, int length) noexcept nogil:
        """Put the state after this many ticks in `next`, and its readings in `readings`."""
        if self.nonlinear:
            self.propagate_with_sources(table, length)
        else:
            _propagate(table, length, self.now, self.next)
        _read(table.readings, table.size, self.next, self.readings)

    cdef void propagate_with_sources(self, const Table *table, int length) noexcept nogil:
        """The ramps are aimed over one table's ticks, and carry on through the few left over."""
        cdef const Places *at = &self.at
        cdef double between[CAPACITY]
        cdef int left_over = length % FINE if length > FINE else 0
        cdef int ticks = length - left_over
        cdef double *now = self.now
        cdef double *end = &between[0] if left_over else self.next
        cdef double flux, rise
        if at.excess >= 0:
            now[at.excess], now[at.excess_slope] = excess_current(now[at.flux], self.saturation), 0
        if at.drawn >= 0:
            now[at.drawn], now[at.drawn_slope] = self.drawn_at(table, now), 0
        _propagate(table, ticks, now, end)
        if at.excess >= 0:
            # Aimed at the very end, or the chord would move in stairs as the duty does.
            flux = now[at.flux] + (end[at.flux] - now[at.flux]) * length / ticks
            rise = excess_current(flux, self.saturation) - now[at.excess]
            now[at.excess_slope] = rise / length
            _revise(table, ticks, at.excess_slope, rise / length, end)
        if at.drawn >= 0:
            rise = self.drawn_at(table, end) - now[at.drawn]
            now[at.drawn_slope] = rise / ticks
            _revise(table, ticks, at.drawn_slope, rise / ticks, end)
        if left_over:
            _propagate(table, left_over, between, self.next)

    cdef inline double drawn_at(self, const Table *table, const double *state) noexcept nogil:
        """The active load's current, which through the ESR moves the voltage that sets it."""
        cdef double readings[LANES]
        cdef double ohms = -table.readings[self.at.drawn * LANES + OUTPUT]
        cdef double amps, siemens, volts
        _read(table.readings, table.size, state, readings)
        volts = readings[OUTPUT]
        amps = active_current(volts, self.load_amps, self.load_watts, self.load_knee)
        if volts < self.load_knee:
            siemens = (self.load_amps + self.load_watts / self.load_knee) / self.load_knee
        else:
            siemens = -self.load_watts / (volts * volts)
        # One Newton step. Below the floor the load is collapsing, and there is no root nearby.
        return state[self.at.drawn] + (amps - state[self.at.drawn]) / max(1 + ohms * siemens, 0.5)

    cdef inline void pin(self, const Table *table) noexcept nogil:
        cdef double extras[LANES]
        _read(table.extras, table.size, self.now, extras)
        self.now[table.pinned] = extras[PINNED]

    cdef int show(self, const Table *table, int length, double last_output) except -1 nogil:
        cdef Levels levels
        cdef double row[LANES]
        cdef double scale = self.ticks_per_period / <double> NOMINAL_TICKS
        _read(table.readings, table.size, self.now, row)
        levels.output[0], levels.output[1] = row[OUTPUT], last_output
        _read(table.extras, table.size, self.now, row)
        levels.slope[0] = scale * row[OUTPUT_SLOPE]
        _read(table.extras, table.size, self.next, row)
        levels.slope[1] = scale * row[OUTPUT_SLOPE]
        levels.gate = LOGIC_VOLTS * (self.drive == DRIVE_SWITCH)
        levels.sync = LOGIC_VOLTS * self.pins.sync
        levels.dac = LOGIC_VOLTS * self.pins.compare / self.pwm_steps
        return self.sampler.add(length / scale, &levels)
