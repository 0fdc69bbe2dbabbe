"""pyvisa-py's USB transport, with what some oscilloscopes need that break the USBTMC standard."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager

from pyvisa_py.protocols import usbtmc

_RIGOL, _SIGLENT = 0x1AB1, 0xF4EC
_DS1000Z = 0x04CE
_RIGOLS_WITHOUT_REMOTE_ENABLE = (0x04B0, 0x0515)  # DS2000 and MSO5000
_HEADER = struct.Struct("<4x I B 3x")
_LONGEST_MESSAGE = 1 << 20  # A DS1000Z sends at most 250 kB in one block.
_EMPTY_PACKETS_ALLOWED = 3


class _Usbtmc(usbtmc.USBTMC):  # type: ignore[misc]  # pyvisa-py has no annotations
    _btag: int

    def _enable_remote_control(self) -> None:
        """Left out for the instruments for which libsigrok leaves it out."""
        vendor, product = self.usb_dev.idVendor, self.usb_dev.idProduct
        if vendor != _SIGLENT and not (
            vendor == _RIGOL and product in _RIGOLS_WITHOUT_REMOTE_ENABLE
        ):
            super()._enable_remote_control()

    def read(self, size: int) -> bytes:
        """At most `size` bytes of a reply; from a DS1000Z, all of it.

        That one may start its reply again at a second request, and may mark the end of the reply
        in a header that counts only the first 500 bytes. The block's own header is then the truth.
        """
        if (self.usb_dev.idVendor, self.usb_dev.idProduct) != (_RIGOL, _DS1000Z):
            return bytes(super().read(size))
        message, is_last = bytearray(), False
        while not is_last and len(message) < _LONGEST_MESSAGE:
            self._btag = self._btag % 255 + 1
            request = usbtmc.BulkInMessage.build_array(self._btag, _LONGEST_MESSAGE)
            usbtmc.USBRaw.write(self, request)
            first = self._packets()
            stated, flags = _HEADER.unpack_from(first)
            end, is_last = len(message) + stated, bool(flags & 1)
            message += first[_HEADER.size :]
            if is_last:
                end = max(end, _block_length(message))
            while len(message) < end:
                message += self._packets()
            del message[end:]  # padding
        return bytes(message)

    def _packets(self) -> bytes:
        for _ in range(_EMPTY_PACKETS_ALLOWED):
            if data := usbtmc.USBRaw.read(self, _LONGEST_MESSAGE):
                return bytes(data)
        raise EOFError("it sends only empty USB packets")


def _block_length(message: bytearray) -> int:
    """The bytes of the binary block that `message` begins, with its line feed; or 0."""
    header = re.match(rb"#9(\d{9})", message)
    return header.end() + int(header[1]) + 1 if header else 0


@contextmanager
def tolerant_transport() -> Iterator[None]:
    """USB instruments that pyvisa-py opens inside this context get the transport above."""
    from pyvisa_py.usb import USBInstrSession  # The import fails where libusb is absent.

    original, USBInstrSession._intf_cls = USBInstrSession._intf_cls, _Usbtmc
    try:
        yield
    finally:
        USBInstrSession._intf_cls = original
