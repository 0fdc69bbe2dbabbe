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
    cdef bytes identity
    cdef object send, read_slot, write_slot

    def __init__(
        self, *, str identity, control_rate, volts_per_count, amps_per_count, pwm_steps, limits,
        largest_fall, soft_start_steps, buffer_samples, send, read_slot, write_slot,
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

    @property
    def busy(self):
        return self.station.moving or self.station.recording != 0

    @property
    def injecting(self):
        return self.station.sequence_length != 0

    cdef void step(self, Pins *pins) noexcept nogil:
        pins.compare = station_step(&self.station, pins.voltage, pins.current)
        pins.switching = station_switching(&self.station)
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
