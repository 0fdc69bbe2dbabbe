# A port of the firmware library to the simulated power stage. Both builds of the library have the
# same symbols, so each has a module of its own, which includes this file.

from libc.stdint cimport uint8_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from cext.station_library cimport *
from cext.switched cimport Controller, Pins

SLOT_SIZE = STATION_SLOT_SIZE


cdef class Firmware(Controller):
    cdef station_t station
    cdef station_config config
    cdef bytes identity, factory_set
    cdef bint late_compare
    cdef int last_compare, wild_sample
    cdef object send, read_slot, write_slot

    def __init__(
        self, *, str identity, control_rate, volts_per_count, amps_per_count, pwm_steps, limits,
        largest_fall, soft_start_steps, buffer_samples, send, read_slot, write_slot,
        write_stalls_control=False, restart_delay_ms=0, stage=0, skip_pulses=False, input_start=0,
        input_stop=0, input_scale=0, bytes factory_set=None, late_compare=False,
    ):
        self.identity = identity.encode("ascii")
        self.send, self.read_slot, self.write_slot = send, read_slot, write_slot
        self.config.identity = self.identity
        self.config.control_rate = control_rate
        self.config.volts_per_count = volts_per_count
        self.config.amps_per_count = amps_per_count
        self.config.pwm_steps = pwm_steps
        self.config.limits = limits
        self.config.largest_fall = largest_fall
        self.config.soft_start_steps = soft_start_steps
        self.config.start_at_power_up = True
        self.config.sample_count = buffer_samples
        self.config.samples = <station_sample *> calloc(buffer_samples, sizeof(station_sample))
        self.config.context = <void *> self
        self.config.send = _send
        self.config.read_slot = _read_slot
        self.config.write_slot = _write_slot
        self.config.write_stalls_control = write_stalls_control
        self.config.restart_delay_ms = restart_delay_ms
        self.config.stage = stage
        self.config.skip_pulses = skip_pulses
        self.config.input_start = input_start
        self.config.input_stop = input_stop
        self.config.input_scale = input_scale
        if factory_set is not None:
            if len(factory_set) != STATION_LONG_SET_SIZE:
                raise ValueError(f"a factory set has {STATION_LONG_SET_SIZE} bytes")
            self.factory_set = factory_set
            self.config.factory_set = self.factory_set
        self.late_compare = late_compare
        self.wild_sample = -1
        if not station_init(&self.station, &self.config):
            raise ValueError("the firmware library refuses this board's configuration")

    def __dealloc__(self):
        free(self.config.samples)

    def receive(self, bytes data not None):
        cdef uint8_t byte
        for byte in data:
            station_receive(&self.station, byte)

    def poll(self, now_ms):
        station_poll(&self.station, now_ms & 0xFFFFFFFF)

    def enable(self):
        return station_enable(&self.station)

    def disable(self):
        station_disable(&self.station)

    def clear(self):
        station_clear(&self.station)

    def set_setpoint(self, counts):
        return station_set_setpoint(&self.station, counts)

    def status(self):
        return station_read_status(&self.station)

    def spoil_sample(self, counts):
        self.wild_sample = counts

    @property
    def busy(self):
        on = self.station.mode >= STATION_OPEN_LOOP
        moving = on and self.station.job != 0 and not self.station.blocked
        return moving or self.station.recording != 0

    @property
    def injecting(self):
        return self.station.sequence_length != 0

    cdef void step(self, Pins *pins) noexcept nogil:
        cdef int voltage = pins.voltage if self.wild_sample < 0 else self.wild_sample
        self.wild_sample = -1
        if self.config.input_start:
            station_sense_input(&self.station, pins.input_voltage)
        pins.compare = station_step(&self.station, voltage, pins.current)
        pins.switching = station_switching(&self.station)
        if self.late_compare:
            pins.compare, self.last_compare = self.last_compare * pins.switching, pins.compare
        pins.sync = station_sync(&self.station)


cdef void _send(void *context, const uint8_t *data, size_t size) noexcept:
    (<Firmware> context).send(data[:size])


cdef cbool _read_slot(void *context, uint8_t slot, uint8_t *data) noexcept:
    cdef bytes stored = (<Firmware> context).read_slot(slot)
    if len(stored) != STATION_SLOT_SIZE:
        return False
    memcpy(data, <char *> stored, STATION_SLOT_SIZE)
    return True


cdef cbool _write_slot(void *context, uint8_t slot, const uint8_t *data) noexcept:
    return (<Firmware> context).write_slot(slot, data[:STATION_SLOT_SIZE])
