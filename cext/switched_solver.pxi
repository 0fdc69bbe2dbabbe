# Steps a piecewise-linear circuit from edge to edge, under its modulator.
#
# A linear circuit is stepped exactly. What is not linear (an active load, a saturating core) is a
# current source that ramps over each piece, to the value that a first pass finds at the piece's end.

cdef enum:
    MOST_CHANNELS = 9  # a netlist's pulses, and a pin that shows the command
    MOST_DIODES = 16
    SLOTS = 2048  # for modes; at most half are taken
    MOST_EVENTS = 4096  # in a period of `step_periods`; more is chatter, with no steady state
    CHORDS = 6  # three or four are usual
    NOMINAL_TICKS = 8192  # in a period: the probes' unit of time, and the coarsest tick

cdef double LOGIC_VOLTS = 3.3
cdef double ROUNDING = 1e-9  # a margin within this of zero commutates nothing
cdef double ENTRY_ROUNDING = 1e-5  # the same, for margins that hold a magnified impulse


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


cdef struct Timing:
    double periods, per_command, ticks


cdef inline Ticks _ticks(const Timing *timing, double command, Ticks period) noexcept nogil:
    return <Ticks> ((timing.periods + timing.per_command * command) * period + timing.ticks + 0.5)


cdef struct Channel:
    Timing start, width
    unsigned closes, opens
    int reading  # of the current that its comparator senses; 0 without one
    Ticks rise, length  # in this period


cdef struct Places:
    # Where in the state these are; -1 for one that the circuit lacks.
    int flux, filtered, sensed, area, supply, drawn, drawn_slope, excess, excess_slope


cdef class Solver:
    cdef public double supply, supply_slew, lowest_rectifier_current
    cdef public Sampler sampler
    cdef readonly double output, current, duty
    cdef readonly Ticks ticks_per_period, pieces
    cdef readonly tuple names

    # The circuit.
    cdef object build_mode
    cdef list modes  # owns what `slots` point to
    cdef Table *slots[SLOTS]
    cdef Table *table
    cdef Places at
    cdef int size, diodes, rows, rectifier
    cdef double load_amps, load_watts, load_knee, saturation
    cdef bint nonlinear

    # The modulator.
    cdef Channel channels[MOST_CHANNELS]
    cdef int channel_count, shown
    cdef unsigned need_switching
    cdef bint sets_period, has_comparator
    cdef double fall, least_duty, largest_duty  # `fall` is in amps a tick

    # What it is told, for the next period.
    cdef double command
    cdef bint switching
    cdef double sync_volts, dac_volts

    # The running period.
    cdef double buffers[2][CAPACITY]
    cdef double *now
    cdef double *next
    cdef double readings[MOST_READINGS]
    cdef Ticks time, period, next_edge, blanking
    cdef unsigned allowed, tripped, watched  # bits of the switches; and of the channels
    cdef double threshold, peak, first_sample
    cdef double thresholds[MOST_CHANNELS]  # at `time`
    cdef bint gate
    cdef bint is_on_a_brink  # a diode conducts with no current, which may at once turn negative
    cdef bint has_jumped  # the state was set, so the diodes may not fit it
    cdef bint stands_alone
    cdef Ticks events
    cdef double lowest[3]  # output, current, duty
    cdef double highest[3]

    def __init__(self, Ticks ticks_per_period, bint sets_period=False):
        self.ticks_per_period, self.sets_period = ticks_per_period, sets_period
        self.now, self.next = self.buffers[0], self.buffers[1]
        self.names = ()
        self.take_extremes()

    def fit_comparator(self, double ramp, double least_duty, double largest_duty):
        if self.sets_period or self.names or not 0 < least_duty < largest_duty <= 1:
            raise ValueError("a comparator needs a fixed period and a range of duties, up front")
        self.has_comparator, self.fall = True, ramp / self.ticks_per_period
        self.least_duty, self.largest_duty = least_duty, largest_duty

    def wire(
        self, dict state, build_mode, *, channels, int shown, unsigned need_switching, int diodes,
        int rows, int rectifier, active_load, saturation,
    ):
        cdef bint first = not self.names
        cdef Channel *channel
        cdef unsigned closed = 0 if first else self.table.closed
        names = tuple(state)
        if len(names) > CAPACITY or len(channels) > MOST_CHANNELS or diodes > MOST_DIODES:
            raise ValueError("the circuit is too large")
        if not MARGINS + diodes <= rows <= MOST_READINGS or not 0 <= rectifier < rows:
            raise ValueError("the circuit's readings do not fit")
        for index, (start, width, closes, opens, reading) in enumerate(channels):
            channel = &self.channels[index]
            channel.start.periods, channel.start.per_command, channel.start.ticks = start
            channel.width.periods, channel.width.per_command, channel.width.ticks = width
            channel.closes, channel.opens, channel.reading = closes, opens, reading
        self.channel_count, self.shown, self.need_switching = len(channels), shown, need_switching
        self.diodes, self.rows, self.rectifier = diodes, rows, rectifier
        self.build_mode, self.names, self.size = build_mode, names, len(names)
        places = "filtered sensed area supply drawn drawn_slope excess excess_slope".split()
        self.at = {"flux": 0} | {name: names.index(name) if name in names else -1 for name in places}
        self.load_amps, self.load_watts, self.load_knee = active_load or (0, 0, 1)
        self.saturation = saturation or INFINITY
        self.nonlinear = self.at.drawn_slope >= 0 or self.at.excess_slope >= 0
        memset(self.slots, 0, sizeof(self.slots))
        self.modes = []
        self.table = self.find(closed, 0)
        self.state = state.values()
        if first:
            self.supply = self.now[self.at.supply]

    @property
    def state(self):
        return [self.now[index] for index in range(self.size)]

    @state.setter
    def state(self, values):
        for index, value in zip(range(self.size), values, strict=True):
            self.now[index] = value
        self.has_jumped, self.next_edge = True, self.time

    def take_extremes(self):
        extremes = tuple(zip(self.lowest, self.highest))
        self.lowest = [INFINITY] * 3
        self.highest = [-INFINITY] * 3
        return extremes

    def step_periods(self, double[:, ::1] states, const double[::1] commands):
        cdef Py_ssize_t row
        cdef unsigned tripped = self.tripped
        if not self.names or states.shape[1] != self.size or len(states) != len(commands):
            raise ValueError("give a whole state and a command for each period")
        with nogil:
            for row in range(states.shape[0] - 1, -1, -1):
                self.tripped = tripped
                self.begin_alone(&states[row, 0], commands[row])
                self.run_for(self.period)
                memcpy(&states[row, 0], self.now, self.size * sizeof(double))
                states[row, self.at.area] = self.output
                if self.events > MOST_EVENTS:
                    states[row, 0] = NAN

    def trace(self, const double[::1] state, double command, shares):
        if not self.names or len(state) != self.size:
            raise ValueError("give a whole state")
        self.begin_alone(&state[0], command)
        states, modes = [], []
        for share in shares:
            self.run_for(min(max(round(share * self.period), self.time, 1), self.period) - self.time)
            states.append(self.state)
            modes.append((self.table.closed, self.table.conducting))
        return np.array(states), modes

    @cython.final
    cdef void begin_alone(self, const double *state, double command) noexcept nogil:
        """A period that follows no other. Its ticks may be so fine that chatter would not end."""
        memcpy(self.now, state, self.size * sizeof(double))
        self.supply, self.command, self.switching = self.now[self.at.supply], command, True
        self.events, self.stands_alone = 0, True
        self.has_jumped = True
        self.begin_period()

    # Modes.

    @cython.final
    cdef Table *find(self, unsigned closed, unsigned conducting) except NULL nogil:
        cdef unsigned slot = ((closed << MOST_DIODES | conducting) * 0x9E3779B1U >> 16) % SLOTS
        while self.slots[slot] != NULL:
            if self.slots[slot].closed == closed and self.slots[slot].conducting == conducting:
                return self.slots[slot]
            slot = (slot + 1) % SLOTS
        with gil:
            return self.add_mode(slot, closed, conducting)

    @cython.final
    cdef Table *add_mode(self, unsigned slot, unsigned closed, unsigned conducting) except NULL:
        cdef Mode mode = self.build_mode(closed, conducting)
        if (mode.table.size, mode.reading_count, mode.diode_count) != (
            self.size, self.rows, self.diodes
        ):
            raise ValueError("not a mode of this circuit")
        if len(self.modes) >= SLOTS // 2:
            raise ValueError("the circuit has too many modes")
        mode.table.closed, mode.table.conducting = closed, conducting
        self.modes.append(mode)
        self.slots[slot] = &mode.table
        return &mode.table

    @cython.final
    cdef inline int settle(self, Table *table) except -1 nogil:
        """From a guess, turn the first diode that is wrong until none is: Murty's rule."""
        cdef double margins[MOST_DIODES + LANES]
        cdef int diode, turn
        for turn in range(8 * self.diodes):  # it takes a few; a circle is left to the next tick
            self.is_on_a_brink = False
            _read_rows(table.on_entry, self.diodes, table.size, self.now, margins)
            for diode in range(self.diodes):
                if margins[diode] < -ENTRY_ROUNDING:
                    table = self.find(table.closed, table.conducting ^ (1U << diode))
                    break
                if margins[diode] < ENTRY_ROUNDING and table.conducting >> diode & 1:
                    self.is_on_a_brink = True
            else:
                break
        self.table = table
        return 0

    @cython.final
    cdef inline int complete(self, const Table *table) except -1 nogil:
        if table.powers == NULL:
            with gil:
                (<Mode> table.owner).complete()
        return 0

    # The modulator.

    @cython.final
    cdef inline void begin_period(self) noexcept nogil:
        cdef double gap = self.supply - self.now[self.at.supply], share = self.command
        cdef Channel *channel
        cdef int index
        if gap:
            self.now[self.at.supply] += min(max(gap, -self.supply_slew), self.supply_slew)
        self.period = self.ticks_per_period
        self.allowed = ~0U if self.switching else ~self.need_switching
        if self.sets_period:
            share = 0.5 if self.switching and self.command > 0 else 0.0
            if share:
                self.period = max(<Ticks> (self.command * self.ticks_per_period + 0.5), 2)
            else:
                self.allowed = 0
        elif self.has_comparator:
            share, self.threshold = self.largest_duty if self.command > 0 else 0.0, self.command
            self.blanking = max(<Ticks> (self.least_duty * self.period + 0.5), 1)
        for index in range(self.channel_count):
            channel = &self.channels[index]
            channel.length = _ticks(&channel.width, share, self.period)
            channel.rise = _ticks(&channel.start, share, self.period)
            if not 0 <= channel.rise < self.period:
                channel.rise = (channel.rise % self.period + self.period) % self.period
        if not share:
            self.drop_residues()
        self.time, self.next_edge, self.first_sample = 0, 0, self.now[self.at.filtered]
        self.duty, self.now[self.at.area], self.peak = share, 0.0, self.now[self.at.flux]
        if self.at.excess >= 0:
            self.peak += self.now[self.at.excess]

    @cython.final
    cdef inline void end_period(self) noexcept nogil:
        self.output, self.current = self.now[self.at.area] / self.period, self.peak
        if self.duty:
            self.note(2, self.duty)

    @cython.final
    cdef inline int take_edge(self) except -1 nogil:
        """Set the switches as they are from now on, and find when that may next change."""
        cdef Ticks since, wait = self.period - self.time
        cdef unsigned closed = 0, bit
        cdef const Channel *channel
        cdef Table *before = self.table
        cdef bint is_on
        cdef int index
        self.watched = 0
        for index in range(self.channel_count):
            channel, bit = &self.channels[index], 1U << index
            since = self.time - channel.rise
            if since < 0:
                since += self.period
            elif since == 0:
                self.tripped &= ~bit
            is_on = since < channel.length and not self.tripped & bit
            wait = min(wait, (channel.length if is_on else self.period) - since)
            if is_on and channel.reading:
                if since < self.blanking:
                    wait = min(wait, self.blanking - since)
                else:
                    self.watched |= bit
                    self.thresholds[index] = self.threshold - self.fall * since
            closed |= channel.closes if is_on else channel.opens
            if index == self.shown:
                self.gate = is_on and self.duty != 0
        self.next_edge, closed = self.time + wait, closed & self.allowed
        if closed != before.closed or self.has_jumped:
            self.has_jumped = False
            # Periods that stand alone are compared with each other, so none may learn from another.
            if self.stands_alone or not before.successor or before.successor.closed != closed:
                before.successor = self.find(closed, 0)
            self.settle(before.successor)
            before.successor = self.table
        return 0

    # Stepping.

    @cython.final
    cdef inline int run_for(self, Ticks ticks) except -1 nogil:
        cdef Ticks done
        while ticks:
            if self.time == self.period:
                self.begin_period()
            if self.time == self.next_edge:
                self.take_edge()
            done = self.advance(min(ticks, self.next_edge - self.time))
            ticks -= done
            if self.time == self.period:
                self.end_period()
        return 0

    @cython.final
    cdef inline Ticks advance(self, Ticks ticks) except -1 nogil:
        """Gives the ticks that it took: fewer, if a comparator tripped."""
        cdef double *readings = self.readings
        cdef Table *table
        cdef Table *turned
        cdef Ticks length, elapsed = 0, left = ticks
        cdef int event
        while left:
            table, turned, self.pieces = self.table, NULL, self.pieces + 1
            self.complete(table)
            length = min(left, table.stride)
            if self.is_on_a_brink:  # or a brief reverse current would be stepped over
                length, self.is_on_a_brink = min(length, table.stride // 64 or 1), False
            if self.sampler is not None:  # its cubics need short pieces until an edge has rung out
                length = min(length, max(table.first_stride, elapsed))
            self.try_piece(table, length)
            event = self.first_past(readings, length)
            if event >= 0:
                length = self.ticks_to_event(table, length, event)
                self.try_piece(table, length)
                turned = self.commutate(table, length)
            if self.sampler is not None:
                self.show(table, length, readings[OUTPUT])
            self.now, self.next = self.next, self.now
            self.time, left, elapsed = self.time + length, left - length, elapsed + length
            if self.rectifier and readings[self.rectifier] < self.lowest_rectifier_current:
                self.lowest_rectifier_current = readings[self.rectifier]
            if self.watched and self.trips(readings, length):
                ticks, left, self.next_edge = ticks - left, 0, self.time
            if turned != NULL:
                self.settle(turned)
                _read_rows(self.table.readings, self.rows, self.size, self.now, readings)
                elapsed = 0
            self.peak = max(self.peak, readings[CURRENT])
            self.note(0, readings[OUTPUT])
            self.note(1, readings[CURRENT])
        return ticks

    @cython.final
    cdef inline double margin(self, const double *readings, int index, Ticks ticks) noexcept nogil:
        """So many ticks on. The diodes' margins come first, and then each channel's comparator's."""
        if index < self.diodes:
            return readings[MARGINS + index] + ROUNDING
        index -= self.diodes
        if not self.watched >> index & 1:
            return INFINITY
        return self.thresholds[index] - self.fall * ticks - readings[self.channels[index].reading]

    @cython.final
    cdef inline int first_past(self, const double *readings, Ticks ticks) noexcept nogil:
        """Of the margins that are below zero by then; or -1."""
        cdef int index
        if self.stands_alone and self.events > MOST_EVENTS:
            return -1
        for index in range(self.diodes + (self.channel_count if self.watched else 0)):
            if self.margin(readings, index, ticks) < 0:
                return index
        return -1

    @cython.final
    cdef Ticks ticks_to_event(self, const Table *table, Ticks high, int event) noexcept nogil:
        """Margins are nearly straight, so a few chords find it. Halving finds any that are not."""
        cdef double states[2][CAPACITY]
        cdef double readings[2][MOST_READINGS]
        cdef const double *start = self.now
        cdef double above, below = self.margin(self.readings, event, high)
        cdef Ticks low = 0, leap
        cdef int spare = 0, past, chords = CHORDS if table.bits > 1 else 0
        _read_rows(table.readings, self.rows, table.size, start, readings[1])
        while high - low > 1:
            above = self.margin(readings[1 - spare], event, low)
            if chords and above > 0:
                leap = <Ticks> ((high - low) * above / (above - below))
                leap, chords = min(max(leap, 1), high - low - 1), chords - 1
            else:
                leap = (<Ticks> 1) << ilogb(high - low - 1)
            _propagate(table, leap, start, states[spare])
            _read_rows(table.readings, self.rows, table.size, states[spare], readings[spare])
            past = self.first_past(readings[spare], low + leap)
            if past < 0:
                low, start, spare = low + leap, states[spare], 1 - spare
            else:
                high, event = low + leap, past
                below = self.margin(readings[spare], event, high)
        return high

    @cython.final
    cdef bint trips(self, const double *readings, Ticks length) noexcept nogil:
        """Lower the thresholds by a piece of this length, and see whether a current is past its."""
        cdef unsigned before = self.tripped
        cdef int index
        for index in range(self.channel_count):
            self.thresholds[index] -= self.fall * length
            if self.watched >> index & 1:
                if readings[self.channels[index].reading] > self.thresholds[index]:
                    self.tripped |= 1U << index
                    if index == self.shown:
                        self.duty = (self.time - self.channels[index].rise) / <double> self.period
        return self.tripped != before

    @cython.final
    cdef Table *commutate(self, Table *table, Ticks length) except? NULL nogil:
        """Turn the first diode that has passed zero at the end of this piece, if one has.

        What it overshot by is no impulse. A current is put back to zero. A node can swing far
        within a tick, so the tick in which a diode starts to clamp it is taken with that diode on.
        """
        cdef double before[CAPACITY]
        cdef Table *turned
        cdef bint starts
        cdef int diode
        self.events += 1
        for diode in range(self.diodes):
            if self.readings[MARGINS + diode] < -ROUNDING:
                turned = self.find(table.closed, table.conducting ^ (1U << diode))
                self.complete(turned)
                starts = turned.conducting >> diode & 1
                if starts and length > 1:
                    self.try_piece(table, length - 1)
                elif starts:
                    _propagate(table, 0, self.now, self.next)
                memcpy(before, self.next, sizeof(before))
                _propagate(turned, starts, before, self.next)
                return turned
        return NULL

    @cython.final
    cdef inline void try_piece(self, const Table *table, Ticks length) noexcept nogil:
        """Put the state after this many ticks in `next`, and its readings in `readings`."""
        if self.nonlinear:
            self.propagate_with_sources(table, length)
        else:
            _propagate(table, length, self.now, self.next)
        _read_rows(table.readings, self.rows, table.size, self.next, self.readings)

    @cython.final
    cdef void propagate_with_sources(self, const Table *table, Ticks length) noexcept nogil:
        """The ramps are aimed over the leading digit's ticks, and carry on through the rest."""
        cdef const Places *at = &self.at
        cdef double between[CAPACITY]
        cdef int digit = _leading_digit(table, length)
        cdef Ticks value = length >> (digit * table.bits), ticks = value << (digit * table.bits)
        cdef const double *matrix = _power(table, digit, value)
        cdef double *now = self.now
        cdef double *end = &between[0] if ticks < length else self.next
        cdef double flux, rise
        if at.excess_slope >= 0:
            now[at.excess], now[at.excess_slope] = excess_current(now[at.flux], self.saturation), 0
        if at.drawn_slope >= 0:
            now[at.drawn], now[at.drawn_slope] = self.drawn_at(table, now), 0
        _apply(table, matrix, now, end)
        if at.excess_slope >= 0:
            # Aimed at the very end, or the chord would move in stairs as the duty does.
            flux = now[at.flux] + (end[at.flux] - now[at.flux]) * length / ticks
            rise = excess_current(flux, self.saturation) - now[at.excess]
            now[at.excess_slope] = rise / length
            _revise(table, matrix, at.excess_slope, rise / length, end)
        if at.drawn_slope >= 0:
            rise = self.drawn_at(table, end) - now[at.drawn]
            now[at.drawn_slope] = rise / ticks
            _revise(table, matrix, at.drawn_slope, rise / ticks, end)
        if ticks < length:
            _propagate(table, length - ticks, between, self.next)

    @cython.final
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

    @cython.final
    cdef inline void drop_residues(self) noexcept nogil:
        """A long decay would end in subnormal numbers, which are slow."""
        cdef int index
        for index in range(self.size):
            if fabs(self.now[index]) < 1e-100:
                self.now[index] = 0.0

    # What is seen of it.

    @cython.final
    cdef inline void note(self, int quantity, double value) noexcept nogil:
        self.lowest[quantity] = min(self.lowest[quantity], value)
        self.highest[quantity] = max(self.highest[quantity], value)

    @cython.final
    cdef int show(self, const Table *table, Ticks length, double last_output) except -1 nogil:
        cdef Levels levels
        cdef double row[LANES]
        cdef double scale = self.ticks_per_period / <double> NOMINAL_TICKS
        _read(table.readings, table.size, self.now, row)
        levels.output[0], levels.output[1] = row[OUTPUT], last_output
        _read(table.extras, table.size, self.now, row)
        levels.slope[0] = scale * row[OUTPUT_SLOPE]
        _read(table.extras, table.size, self.next, row)
        levels.slope[1] = scale * row[OUTPUT_SLOPE]
        levels.gate = LOGIC_VOLTS * self.gate
        levels.sync, levels.dac = self.sync_volts, self.dac_volts
        return self.sampler.add(length / scale, &levels)
