"""rig.c as a link, so that the real driver speaks to the real probe without a port or a thread."""

import ctypes
import functools
import math
import subprocess
import tempfile
from pathlib import Path

from drivers.mcu import SerialProbe
from firmware_iface.protocol import Command
from judges.firmware.rig import Port

HERE = Path(__file__).parent
LIBRARY = HERE.parents[2] / "firmware_iface" / "c"
PROBE = LIBRARY / "probe"
SOURCES = [*sorted(PROBE.glob("*.c")), LIBRARY / "station_frame.c", LIBRARY / "station_store.c"]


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
    library.feed.argtypes = (ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
    return library


class Rig(Port):
    bytes_sent, bytes_received, last_request_s = 0, 0, math.inf
    steps_a_request = 40

    def __init__(self, compiler, fixed_point):
        self.c = _load(compiler, fixed_point)
        self.c.manufacture()
        self.inner, self.outer = (OwnLoop * 2).in_dll(self.c, "own")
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

    def request(self, command, *arguments):
        self.c.run(self.steps_a_request)
        return super().request(command, *arguments)

    def greet(self):
        return self.request(Command.HELLO).body

    def close(self):
        pass
