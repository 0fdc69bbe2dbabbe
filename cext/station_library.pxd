# distutils: include_dirs = firmware_iface/c
# distutils: depends = firmware_iface/c/station.h firmware_iface/c/station_internal.h firmware_iface/c/station_state.h

from libc.stdint cimport uint8_t, uint16_t, uint32_t

cdef extern from "station.h" nogil:
    enum:
        STATION_SLOT_SIZE

    ctypedef bint cbool "bool"

    ctypedef struct station_limits:
        uint16_t duty_min, duty_max, voltage, current

    ctypedef struct station_sample:
        pass

    ctypedef struct station_config:
        const char *identity
        float control_rate, volts_per_count, amps_per_count
        uint16_t pwm_steps
        station_limits limits
        uint16_t largest_fall
        uint32_t soft_start_steps
        cbool start_at_power_up
        station_sample *samples
        uint16_t sample_count
        void *context
        void (*send)(void *, const uint8_t *, size_t) noexcept
        cbool (*read_slot)(void *, uint8_t, uint8_t *) noexcept
        cbool (*write_slot)(void *, uint8_t, const uint8_t *) noexcept

    # Private to the library. Read only to tell when simulated time should hurry.
    ctypedef struct station_t:
        cbool moving "control.moving"
        uint16_t recording "control.window.repeats"
        unsigned sequence_length "control.sequence.length"

    cbool station_init(station_t *, const station_config *)
    void station_receive(station_t *, uint8_t)
    void station_poll(station_t *, uint32_t)
    uint16_t station_step(station_t *, uint16_t, uint16_t)
    cbool station_sync(const station_t *)
    cbool station_switching(const station_t *)
