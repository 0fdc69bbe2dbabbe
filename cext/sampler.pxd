cdef struct Levels:
    # What the probes see over a stretch in which nothing switches.
    double output[2]  # volts, at its start and end
    double slope[2]  # volts per tick, likewise
    double gate, sync, dac  # volts that the pins are driven to


cdef struct Piece:
    double start, length  # ticks
    double output[4]  # a cubic in the ticks since `start`
    double gate[2]  # volts at `start`, and volts that it heads for
    double sync[2]
    double dac


cdef class Sampler:
    cdef readonly int state
    cdef public bint forced
    cdef int[::1] nodes
    cdef float[:, ::1] volts
    cdef int trigger
    cdef double level, direction, interval, offset, edge_slope
    cdef double first_sample, last_excess
    cdef Py_ssize_t taken, kept, capacity
    cdef Piece piece
    cdef Piece *history

    cdef int add(self, double length, const Levels *levels) except -1 nogil
    cdef int remember(self) except -1 nogil
    cdef double find_trigger(self) noexcept nogil
    cdef double excess(self, double time) noexcept nogil
    cdef void render(self, Piece *piece) noexcept nogil
