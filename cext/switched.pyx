# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Steps a switched circuit exactly, from edge to edge, under a controller.

Between edges the circuit is linear, so a stretch of any whole number of ticks is two products with
tabulated matrices. The equations come from `drivers.sim.circuit`, which also explains the layout.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cext.sampler cimport Levels, Sampler

cdef enum:
    FINE_BITS = 7
    FINE = 1 << FINE_BITS
    PERIOD = 8192  # ticks
    COARSE = PERIOD // FINE + 1
    TOP_CODE = 4095

cdef enum:  # the state: six quantities that move, then the supply
    FIRST_CURRENT, SECOND_CURRENT, COUPLING, CAPACITOR, FILTERED, AREA, SUPPLY, SIZE

cdef enum:  # a mode is the set of those that conduct
    NEITHER = 0
    SWITCH = 1
    DIODE = 2
    MODES = 4
    MOVING = SUPPLY

cdef double LOGIC_VOLTS = 3.3
cdef double ROUNDING = 1e-9  # a margin within this of zero commutates nothing

TICKS_PER_PERIOD = PERIOD
ADC_CODES = TOP_CODE + 1
PIN_VOLTS = LOGIC_VOLTS

ctypedef double Transition[SIZE][MOVING]  # transposed, for the compiler to vectorise

cdef struct Mode:
    Transition fine[FINE]
    Transition coarse[COARSE]
    double output[SIZE]
    double slope[SIZE]
    double switch_margin[SIZE]
    double diode_margin[SIZE]
    int stride


cdef inline double _dot(const double *row, const double *state) noexcept nogil:
    """For rows that read the circuit alone, not FILTERED or AREA."""
    return (
        (row[0] * state[0] + row[1] * state[1]) + (row[2] * state[2] + row[3] * state[3])
    ) + row[SUPPLY] * state[SUPPLY]


cdef inline void _apply(Transition matrix, double *state) noexcept nogil:
    cdef double moved[MOVING]
    cdef int row, column
    for row in range(MOVING):
        moved[row] = matrix[0][row] * state[0]
    for column in range(1, SIZE):
        for row in range(MOVING):
            moved[row] += matrix[column][row] * state[column]
    memcpy(state, moved, sizeof(moved))


cdef inline void _propagate(
    Mode *mode, int ticks, const double *start, double *end
) noexcept nogil:
    memcpy(end, start, SIZE * sizeof(double))
    if ticks >= FINE:
        _apply(mode.coarse[ticks >> FINE_BITS], end)
    if ticks % FINE:
        _apply(mode.fine[ticks % FINE], end)


cdef inline int _commutating(Mode *mode, bint gate, const double *state) noexcept nogil:
    """Which of the diode and the switch's body diode starts or stops conducting, if either."""
    if _dot(mode.diode_margin, state) < -ROUNDING:
        return DIODE
    if not gate and _dot(mode.switch_margin, state) < -ROUNDING:
        return SWITCH
    return NEITHER


cdef int _ticks_to_commutation(
    Mode *mode, bint gate, const double *start, int limit
) noexcept nogil:
    cdef double states[2][SIZE]
    cdef int ticks = 0, leap = PERIOD // 2, good = 0
    memcpy(states[good], start, SIZE * sizeof(double))
    while leap:
        if ticks + leap < limit:
            _propagate(mode, leap, states[good], states[1 - good])
            if not _commutating(mode, gate, states[1 - good]):
                ticks, good = ticks + leap, 1 - good
        leap >>= 1
    return ticks + 1


cdef void _tabulate(Transition *powers, int count, const double[:, ::1] transition):
    cdef double state[SIZE]
    cdef Transition factor
    cdef int power, row, column
    for column in range(SIZE):
        for row in range(MOVING):
            factor[column][row] = transition[row, column]
    for column in range(SIZE):
        for row in range(SIZE):
            state[row] = row == column
        for power in range(count):
            memcpy(powers[power][column], state, MOVING * sizeof(double))
            _apply(factor, state)


cdef class Controller:
    cdef void step(self, Pins *pins) noexcept nogil:
        pins.compare, pins.sync = 0, False


cdef class Pattern(Controller):
    cdef const int[::1] compares
    cdef Py_ssize_t index

    def __init__(self, compares):
        if not len(compares):
            raise ValueError("a pattern needs at least one value")
        self.compares = compares

    cdef void step(self, Pins *pins) noexcept nogil:
        pins.compare, pins.sync = self.compares[self.index], self.index == 0
        self.index = (self.index + 1) % self.compares.shape[0]


@cython.final
cdef class Stage:
    cdef public double codes_per_volt, codes_per_amp, noise, supply, supply_slew
    cdef public int frozen_code
    cdef public Sampler sampler
    cdef readonly double output, current
    cdef Mode modes[MODES]
    cdef double state[SIZE]
    cdef double lowest[3]  # output, current, duty
    cdef double highest[3]
    cdef int mode, divider, compare
    cdef Pins pins
    cdef uint64_t random

    def __init__(self, state, int divider, uint64_t seed):
        self.state = state
        self.supply = self.state[SUPPLY]
        self.mode = DIODE if self.state[FIRST_CURRENT] > 0 else NEITHER
        self.divider = divider
        self.random = seed
        self.take_extremes()

    def set_mode(self, int index, transition, rows, int stride):
        if not 0 <= index < MODES or transition.shape != (SIZE, SIZE):
            raise ValueError("not a mode of this circuit")
        cdef Mode *mode = &self.modes[index]
        _tabulate(mode.fine, FINE, transition)
        for _ in range(FINE_BITS):
            transition = transition @ transition
        _tabulate(mode.coarse, COARSE, transition)
        mode.output = rows[0]
        mode.slope = rows[1]
        mode.switch_margin = rows[2]
        mode.diode_margin = rows[3]
        mode.stride = min(max(stride, 1), PERIOD)

    @property
    def duty(self):
        return self.compare / <double> PERIOD

    def take_extremes(self):
        extremes = tuple(zip(self.lowest, self.highest))
        self.lowest = [INFINITY] * 3
        self.highest = [-INFINITY] * 3
        return extremes

    def run(self, Controller controller not None, Py_ssize_t steps):
        cdef Py_ssize_t step
        cdef int period
        if not all([self.modes[index].stride for index in range(MODES)]):
            raise ValueError("the circuit's modes are not all set")
        with nogil:
            for step in range(steps):
                self.compare = min(max(self.pins.compare, 0), PERIOD)
                self.pins.voltage = self.frozen_code or self.convert(
                    self.state[FILTERED] * self.codes_per_volt
                )
                self.pins.current = self.convert(self.current * self.codes_per_amp)
                controller.step(&self.pins)
                if self.compare:
                    self.note(2, self.compare / <double> PERIOD)
                for period in range(self.divider):
                    self.switch_once()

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
        return <int> min(max(codes + 0.5, 0.0), <double> TOP_CODE)

    cdef inline void note(self, int quantity, double value) noexcept nogil:
        self.lowest[quantity] = min(self.lowest[quantity], value)
        self.highest[quantity] = max(self.highest[quantity], value)

    cdef inline int switch_once(self) except -1 nogil:
        cdef double gap = self.supply - self.state[SUPPLY]
        self.state[SUPPLY] += min(max(gap, -self.supply_slew), self.supply_slew)
        self.state[AREA] = 0.0
        self.current = self.state[FIRST_CURRENT]
        if self.compare:
            self.mode = SWITCH
            self.advance(True, self.compare)
            if self.mode != SWITCH or _dot(self.modes[SWITCH].switch_margin, self.state) < 0:
                self.mode = DIODE
        else:
            self.drop_residues()
        self.advance(False, PERIOD - self.compare)
        self.output = self.state[AREA] / PERIOD
        return 0

    cdef inline void drop_residues(self) noexcept nogil:
        """A long decay would end in subnormal numbers, which are slow."""
        cdef int index
        for index in range(MOVING):
            if fabs(self.state[index]) < 1e-100:
                self.state[index] = 0.0

    cdef inline int advance(self, bint gate, int ticks) except -1 nogil:
        cdef double end[SIZE]
        cdef Mode *mode
        cdef int length, change
        while ticks:
            mode = &self.modes[self.mode]
            length = min(ticks, mode.stride)
            _propagate(mode, length, self.state, end)
            change = _commutating(mode, gate, end)
            if change:
                length = _ticks_to_commutation(mode, gate, self.state, length)
                _propagate(mode, length, self.state, end)
                change = _commutating(mode, gate, end)
            if self.sampler is not None:
                self.show(mode, gate, length, end)
            memcpy(self.state, end, sizeof(end))
            self.mode ^= change
            if self.mode == NEITHER:  # the inductors' currents now have only each other
                self.state[FIRST_CURRENT] = -self.state[SECOND_CURRENT]
            self.current = max(self.current, self.state[FIRST_CURRENT])
            self.note(0, _dot(mode.output, self.state))
            self.note(1, self.state[FIRST_CURRENT])
            ticks -= length
        return 0

    cdef int show(self, Mode *mode, bint gate, int length, const double *end) except -1 nogil:
        cdef Levels levels
        levels.output[0], levels.output[1] = _dot(mode.output, self.state), _dot(mode.output, end)
        levels.slope[0], levels.slope[1] = _dot(mode.slope, self.state), _dot(mode.slope, end)
        levels.gate = LOGIC_VOLTS * gate
        levels.sync = LOGIC_VOLTS * self.pins.sync
        levels.dac = LOGIC_VOLTS * self.pins.compare / PERIOD
        return self.sampler.add(length, &levels)
