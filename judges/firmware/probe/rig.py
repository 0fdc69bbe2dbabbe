"""rig.c as a link, so that the real driver speaks to the real probe without a port or a thread."""

import ctypes
import functools
import math
import subprocess
import tempfile
from pathlib import Path

from drivers.mcu import SerialProbe
from firmware_iface import framing
from firmware_iface.protocol import Command, Request

HERE = Path(__file__).parent
LIBRARY = HERE.parents[2] / "firmware_iface" / "c"
PROBE = LIBRARY / "probe"
SOURCES = [*sorted(PROBE.glob("*.c")), LIBRARY / "station_frame.c", LIBRARY / "station_store.c"]


class PowerCutError(Exception):
    pass


class OwnLoop(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_double) for name in ("setpoint", "gain", "output", "offset")),
        *((name, ctypes.c_double) for name in ("applied", "added")),
        ("b", ctypes.c_double * 4),
        *((name, ctypes.c_double * 3) for name in "aeu"),
        *((name, ctypes.c_int) for name in ("installs", "is_own")),
    )


@functools.cache
def _load(compiler, fixed_point):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        target = Path(folder) / "rig.so"
        flags = [
            "-O1",
            "-shared",
            "-fPIC",
            "-Wl,-Bsymbolic",
            f"-DSTATION_FIXED_POINT={fixed_point:d}",
        ]
        subprocess.run(
            [compiler, *flags, f"-I{PROBE}", HERE / "rig.c", *SOURCES, "-o", target], check=True
        )
        library = ctypes.CDLL(str(target))
    library.power_up.restype = library.receive.restype = ctypes.c_bool
    library.receive.argtypes = (ctypes.c_char_p, ctypes.c_size_t)
    return library


class Rig:
    """Forty control steps pass with each request."""

    host, bytes_sent, bytes_received, last_request_s = 0x1234, 0, 0, math.inf

    def __init__(self, compiler, fixed_point):
        self.c = _load(compiler, fixed_point)
        self.c.manufacture()
        self.inner, self.outer = (OwnLoop * 2).in_dll(self.c, "own")
        self.flash = (ctypes.c_uint8 * 192).in_dll(self.c, "flash")
        self.sequence = 0
        self._probes = []
        self.power_up()

    def power_up(self):
        assert self.c.power_up()
        self.c.run(8)

    def connect(self):
        self._probes.append(probe := SerialProbe(self))
        return probe

    def disconnect(self):
        for probe in self._probes:
            probe.close()

    def variable(self, name):
        return ctypes.c_int.in_dll(self.c, name)

    def request(self, command, *arguments):
        self.c.run(40)
        self.sequence += 1
        request = Request(command, self.host, self.sequence, arguments)
        frame = framing.encode(request.encode())
        if not self.c.receive(frame, len(frame)):
            raise PowerCutError
        sent = (ctypes.c_char * self.variable("sent_size").value).in_dll(self.c, "sent")
        return request.reply_in(*framing.Decoder().feed(sent.raw))

    def greet(self):
        return self.request(Command.HELLO).body

    def close(self):
        pass
