cdef struct Pins:
    # The microcontroller's view of one control step. Outputs apply from the next control period.
    int voltage, current, input_voltage  # in: ADC codes
    int inductor_current  # in: sampled with the voltage, where `current` is the last peak
    int compare  # out: PWM steps of the pulse, the phase or the period; or the code of a DAC
    bint switching  # out: without it, only switches that follow the pulse are driven
    bint sync  # out, at once


cdef class Controller:
    cdef void step(self, Pins *pins) noexcept nogil
