# distutils: include_dirs = firmware_iface/c

from libc.stdint cimport uint8_t, uint16_t, uint32_t

cdef extern from "station.h" nogil:
    enum:
        STATION_SLOT_SIZE
        STATION_LONG_SET_SIZE
        STATION_OPEN_LOOP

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
        cbool start_at_power_up, write_stalls_control
        station_sample *samples
        uint16_t sample_count
        void *context
        void (*send)(void *, const uint8_t *, size_t) noexcept
        cbool (*read_slot)(void *, uint8_t, uint8_t *) noexcept
        cbool (*write_slot)(void *, uint8_t, const uint8_t *) noexcept
        uint32_t restart_delay_ms
        uint8_t restart_limit, stage
        cbool skip_pulses
        uint16_t input_start, input_stop, input_scale, setpoint_min, setpoint_max
        const uint8_t *factory_set

    ctypedef struct station_status:
        uint8_t mode, trip
        cbool regulating, waiting, restarting, input_low, lent
        uint16_t setpoint, voltage
        uint32_t steps

    # Private to the library. Read only to tell when simulated time should hurry.
    ctypedef struct station_t:
        uint8_t mode "control.mode"
        uint8_t job "control.job"
        cbool blocked "control.start.blocked"
        uint16_t recording "control.signal.window.repeats"
        unsigned sequence_length "control.signal.window.length"

    cbool station_init(station_t *, const station_config *)
    void station_receive(station_t *, uint8_t)
    void station_poll(station_t *, uint32_t)
    void station_sense_input(station_t *, uint16_t)
    uint16_t station_step(station_t *, uint16_t, uint16_t)
    cbool station_sync(const station_t *)
    cbool station_switching(const station_t *)
    cbool station_enable(station_t *)
    void station_disable(station_t *)
    void station_clear(station_t *)
    cbool station_set_setpoint(station_t *, uint16_t)
    station_status station_read_status(const station_t *)
