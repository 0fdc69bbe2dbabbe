cdef struct Pins:
    # The microcontroller's view of one control step. Outputs apply from the next control period.
    int voltage, current, input_voltage  # in: ADC codes
    int inductor_current  # in: sampled with the voltage, where `current` is the last peak
    int compare  # out: PWM steps for which the gate is high, or the code of a comparator's DAC
    bint switching  # out: a synchronous rectifier is driven whenever the gate is low
    bint sync  # out, at once


cdef class Controller:
    cdef void step(self, Pins *pins) noexcept nogil
