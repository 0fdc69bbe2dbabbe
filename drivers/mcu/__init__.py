"""A converter whose microcontroller runs the station's C library or its probe, on a serial link."""

from collections.abc import Callable

from drivers.mcu.converter import SerialConverter
from drivers.mcu.link import Link
from drivers.mcu.probe import ProbeLoop, SerialProbe
from firmware_iface.protocol import PROBE_VERSION

__all__ = ["ProbeLoop", "SerialConverter", "SerialProbe", "open_board"]


def open_board(
    port: str, baudrate: int = 115200, trace: Callable[[str], None] | None = None
) -> SerialConverter | SerialProbe:
    """Whichever of the two the board's greeting names. `trace` is given each frame."""
    link = Link(port, baudrate, trace)
    try:
        is_probe = link.greet()[0] == PROBE_VERSION
    except BaseException:
        link.close()
        raise
    return SerialProbe(link) if is_probe else SerialConverter(link)
