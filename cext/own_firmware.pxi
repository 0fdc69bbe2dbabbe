# A program that is not the station's, with the probe in it, on the simulated power stage. As with
# the library, each build of the probe has a module of its own, which includes this file.

from libc.stdint cimport uint8_t, uint16_t, uint32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from cext.switched cimport Controller, Pins

cdef extern from "own_board.h" nogil:
    enum:
        STATION_SLOT_SIZE

    ctypedef bint cbool "bool"

    ctypedef struct station_sample:
        pass

    # Private to the probe. Read only to tell when simulated time should hurry.
    ctypedef struct station_loop:
        unsigned state
        unsigned recording "window.repeats"

    ctypedef struct station_probe:
        station_loop *excited

    ctypedef struct station_probe_config:
        station_sample *samples
        uint16_t sample_count
        void *context
        void (*send)(void *, const uint8_t *, size_t) noexcept
        cbool (*read_slot)(void *, uint8_t, uint8_t *) noexcept
        cbool (*write_slot)(void *, uint8_t, const uint8_t *) noexcept
        cbool write_stalls_control

    cbool station_probe_init(station_probe *, const station_probe_config *)
    void station_probe_receive(station_probe *, uint8_t)
    void station_probe_poll(station_probe *, uint32_t)

    ctypedef struct own_pins:
        int voltage, current, inductor_current, compare
        cbool switching

    ctypedef struct own_design:
        float rate, volts_per_code, amps_per_code
        int pwm_steps, unit
        float full_command, duty_min, duty_max, setpoint, trip_volts, trip_amps, soft_start_seconds
        float b[4]
        float a[3]
        cbool installs, peak_current, reports_current
        float inner_kp, inner_ki, amps_min, amps_max

    ctypedef struct own_program:
        size_t size
        void (*start)(void *, const own_design *, station_probe_config *) noexcept nogil
        void (*step)(void *, own_pins *) noexcept nogil
        void (*restart)(void *) noexcept nogil
        cbool (*is_starting)(const void *) noexcept nogil

    const own_program own_voltage_mode, own_cascade


# The program's memory is the probe's context. This lies just before it, for the board's callbacks.
cdef union Header:
    void *firmware
    double alignment[2]


cdef const own_program *_program(str name) except NULL:
    if name == "voltage-mode":
        return &own_voltage_mode
    if name == "cascade":
        return &own_cascade
    raise ValueError(f"there is no program {name!r}")


cdef class OwnFirmware(Controller):
    cdef const own_program *program
    cdef Header *header
    cdef own_design design
    cdef station_probe probe
    cdef station_probe_config config
    cdef int wild_sample
    cdef object send, read_slot, write_slot

    def __init__(
        self, str program, *, design, buffer_samples, send, read_slot=None, write_slot=None,
        write_stalls_control=False,
    ):
        self.program, self.design, self.wild_sample = _program(program), design, -1
        self.send, self.read_slot, self.write_slot = send, read_slot, write_slot
        self.header = <Header *> calloc(1, sizeof(Header) + self.program.size)
        self.config.samples = <station_sample *> calloc(buffer_samples, sizeof(station_sample))
        if self.header == NULL or self.config.samples == NULL:
            raise MemoryError
        self.header.firmware = <void *> self
        self.config.context = self.header + 1
        self.config.sample_count = buffer_samples
        self.config.send = _send
        if write_slot is not None:
            self.config.read_slot = _read_slot
            self.config.write_slot = _write_slot
        self.config.write_stalls_control = write_stalls_control
        self.program.start(self.config.context, &self.design, &self.config)
        if not station_probe_init(&self.probe, &self.config):
            raise ValueError("the probe refuses this board's configuration")

    def __dealloc__(self):
        free(self.config.samples)
        free(self.header)

    def receive(self, bytes data not None):
        cdef uint8_t byte
        for byte in data:
            station_probe_receive(&self.probe, byte)

    def poll(self, now_ms):
        station_probe_poll(&self.probe, now_ms & 0xFFFFFFFF)

    def spoil_sample(self, counts):
        self.wild_sample = counts

    @property
    def busy(self):
        return self.program.is_starting(self.config.context) or self.probe.excited.recording != 0

    @property
    def injecting(self):
        return self.probe.excited.state != 0

    cdef void step(self, Pins *pins) noexcept nogil:
        cdef own_pins own
        own.voltage = pins.voltage if self.wild_sample < 0 else self.wild_sample
        own.current, own.inductor_current = pins.current, pins.inductor_current
        self.wild_sample = -1
        self.program.step(self.config.context, &own)
        pins.compare, pins.switching, pins.sync = own.compare, own.switching, False


cdef OwnFirmware _owner(void *context):
    return <OwnFirmware> (<Header *> context - 1).firmware


cdef void _send(void *context, const uint8_t *data, size_t size) noexcept:
    _owner(context).send(data[:size])


cdef cbool _read_slot(void *context, uint8_t slot, uint8_t *data) noexcept:
    cdef bytes stored = _owner(context).read_slot(slot)
    if len(stored) != STATION_SLOT_SIZE:
        return False
    memcpy(data, <char *> stored, STATION_SLOT_SIZE)
    return True


cdef cbool _write_slot(void *context, uint8_t slot, const uint8_t *data) noexcept:
    cdef OwnFirmware firmware = _owner(context)
    is_written = firmware.write_slot(slot, data[:STATION_SLOT_SIZE])
    if firmware.config.write_stalls_control:
        firmware.program.restart(context)
    return is_written
