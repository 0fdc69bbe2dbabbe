# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Triggers on the simulated converter's waveforms, and samples them at any rate.

The power stage describes its waveforms piece by piece. Pieces are kept, not samples, while the
trigger is awaited, so that waiting costs the same at every sample rate. Time is in ticks.
"""

from libc.math cimport NAN, ceil, isnan
from libc.stdlib cimport free, realloc
from libc.string cimport memmove

NODES = ("gate", "dac", "output", "sync", "ground")
STATES = ("filling", "armed", "triggered", "done")

cdef enum:
    GATE, DAC, OUTPUT, SYNC, GROUND

cdef enum:
    FILLING, ARMED, TRIGGERED, DONE

cdef enum:
    TRIGGER_CHECKS = 4  # per piece, so that a crest of ripple is not stepped over


cdef inline double _edge(const double *pin, double swing) noexcept nogil:
    return pin[0] + min(max(pin[1] - pin[0], -swing), swing)


cdef inline double _volts(Piece *piece, int node, double time, double slope) noexcept nogil:
    cdef const double *c = piece.output
    if node == OUTPUT:
        return c[0] + time * (c[1] + time * (c[2] + time * c[3]))
    if node == GATE:
        return _edge(piece.gate, slope * time)
    if node == SYNC:
        return _edge(piece.sync, slope * time)
    return piece.dac if node == DAC else 0.0


cdef inline void _fit_cubic(double *c, double length, const Levels *levels) noexcept nogil:
    cdef double chord = (levels.output[1] - levels.output[0]) / length
    c[0] = levels.output[0]
    c[1] = levels.slope[0]
    c[2] = (3 * chord - 2 * levels.slope[0] - levels.slope[1]) / length
    c[3] = (levels.slope[0] + levels.slope[1] - 2 * chord) / (length * length)


cdef class Sampler:
    def __init__(
        self, volts, nodes, *, interval, offset, trigger, level, rising, edge_slope
    ):
        if len(nodes) != len(volts) or not interval > 0:
            raise ValueError("a sweep needs one row for each node, and a positive sample time")
        self.volts = volts
        self.nodes = nodes
        self.interval = interval
        self.offset = offset
        self.trigger = trigger
        self.level = level
        self.direction = 1.0 if rising else -1.0
        self.edge_slope = edge_slope
        self.last_excess = NAN

    def __dealloc__(self):
        free(self.history)

    cdef int add(self, double length, const Levels *levels) except -1 nogil:
        cdef Piece *piece = &self.piece
        cdef double swing = self.edge_slope * piece.length, moment
        cdef Py_ssize_t index
        if self.state == DONE:
            return 0
        piece.gate[0] = _edge(piece.gate, swing) if piece.length else levels.gate
        piece.sync[0] = _edge(piece.sync, swing) if piece.length else levels.sync
        piece.gate[1], piece.sync[1], piece.dac = levels.gate, levels.sync, levels.dac
        piece.start += piece.length
        piece.length = length
        _fit_cubic(piece.output, length, levels)
        if self.state == TRIGGERED:
            self.render(piece)
            return 0
        self.remember()
        if piece.start + self.offset < 0:
            return 0
        self.state = ARMED
        moment = 0.0 if self.forced else self.find_trigger()
        if not isnan(moment):
            self.state = TRIGGERED
            self.first_sample = piece.start + moment + self.offset
            for index in range(self.kept):
                self.render(&self.history[index])
        return 0

    cdef int remember(self) except -1 nogil:
        """Keep the newest piece, and as many before it as the pre-trigger samples need."""
        cdef Py_ssize_t stale = 0
        cdef Piece *grown
        if self.kept == self.capacity:
            while (
                stale + 1 < self.kept
                and self.history[stale + 1].start < self.piece.start + self.offset
            ):
                stale += 1
            self.kept -= stale
            if stale:
                memmove(self.history, self.history + stale, self.kept * sizeof(Piece))
            if 2 * self.kept >= self.capacity:
                grown = <Piece *> realloc(self.history, (2 * self.capacity + 64) * sizeof(Piece))
                if grown == NULL:
                    raise MemoryError
                self.history, self.capacity = grown, 2 * self.capacity + 64
        self.history[self.kept] = self.piece
        self.kept += 1
        return 0

    cdef double find_trigger(self) noexcept nogil:
        """When, within the newest piece, the trigger's edge comes. NaN if it does not."""
        cdef double early = 0.0, late, middle, before
        cdef int check
        for check in range(TRIGGER_CHECKS + 1):
            late = self.piece.length * check / TRIGGER_CHECKS
            before, self.last_excess = self.last_excess, self.excess(late)
            if before < 0 <= self.last_excess:
                while late - early > 1e-3:
                    middle = (early + late) / 2
                    if self.excess(middle) < 0:
                        early = middle
                    else:
                        late = middle
                return late
            early = late
        return NAN

    cdef double excess(self, double time) noexcept nogil:
        cdef double volts = _volts(&self.piece, self.trigger, time, self.edge_slope)
        return self.direction * (volts - self.level)

    cdef void render(self, Piece *piece) noexcept nogil:
        cdef double origin = self.first_sample - piece.start
        cdef double due = ceil((piece.length - origin) / self.interval)
        cdef Py_ssize_t end = <Py_ssize_t> min(due, <double> self.volts.shape[1]), row, index
        for row in range(self.nodes.shape[0]):
            for index in range(self.taken, end):
                self.volts[row, index] = <float> _volts(
                    piece, self.nodes[row], origin + index * self.interval, self.edge_slope
                )
        self.taken = max(self.taken, end)
        if self.taken == self.volts.shape[1]:
            self.state = DONE
