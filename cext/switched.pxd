cdef struct Pins:
    # The microcontroller's view of one control step.
    int voltage, current  # in: ADC codes
    int compare  # out: ticks for which the gate is high, from the next control period
    bint sync  # out


cdef class Controller:
    cdef void step(self, Pins *pins) noexcept nogil
