"""An emulated instrument behind VXI-11, VICP or USBTMC, so that pyvisa-py's own code runs."""

import errno
import importlib
import socketserver
import struct
import threading
import time
from array import array
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pyvicp
import usb.backend
import usb.backend.libusb1
import usb.core


class _Messages:
    """As IEEE 488.2 has it, a new command discards a reply that has not been read."""

    def __init__(self, instrument):
        self.instrument, self.reply = instrument, b""

    def write(self, data):
        self.reply = self.instrument.execute(data.decode("latin-1"))

    def read(self, count):
        data, self.reply = self.reply[:count], self.reply[count:]
        return data, not self.reply


@contextmanager
def vxi11(instrument):
    """The core channel on a loopback port of its own. Gives the VISA address."""
    messages = _Messages(instrument)

    def answer(procedure, arguments):
        if procedure == 10:  # create_link
            return struct.pack(">4I", 0, 1, 0, 1 << 20)
        if procedure == 11:  # device_write
            (size,) = struct.unpack_from(">I", arguments, 16)
            messages.write(arguments[20 : 20 + size])
            return struct.pack(">2I", 0, size)
        if procedure == 12:  # device_read
            _, count, _, _, flags, terminator = struct.unpack(">6I", arguments)
            if not messages.reply:
                return struct.pack(">3I", 15, 0, 0)
            line = messages.reply.find(terminator, 0, count) + 1 if flags & 0x80 else 0
            data, is_end = messages.read(line or count)
            reason = 4 * is_end | 2 * bool(line) | (len(data) == count)
            return struct.pack(">3I", 0, reason, len(data)) + data + bytes(-len(data) % 4)
        return struct.pack(">I", 0)

    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self):
            while mark := self.rfile.read(4):
                call = self.rfile.read(int.from_bytes(mark) & 0x7FFFFFFF)
                identifier, *_, procedure = struct.unpack_from(">6I", call)
                reply = struct.pack(">6I", identifier, 1, 0, 0, 0, 0) + answer(procedure, call[40:])
                self.wfile.write((len(reply) | 1 << 31).to_bytes(4) + reply)

    with _listening(Handler) as port:
        yield f"TCPIP::127.0.0.1,{port}::INSTR"


@contextmanager
def vicp(monkeypatch, instrument):
    """LeCroy's framing, on a free loopback port in place of 1861. Gives the VISA address."""

    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self):
            with suppress(OSError):
                while header := self.rfile.read(8):
                    flags, _, sequence, _, size = struct.unpack(">4BI", header)
                    instrument.lost += ["device clear"] * bool(flags & 0x10)
                    if reply := instrument.execute(self.rfile.read(size).decode("latin-1")):
                        self.wfile.write(
                            struct.pack(">4BI", 0x81, 1, sequence, 0, len(reply)) + reply
                        )

    with _listening(Handler) as port:
        client = pyvicp.Client
        monkeypatch.setattr(
            pyvicp, "Client", lambda _, __, **rest: client("127.0.0.1", port, **rest)
        )
        yield "VICP::127.0.0.1::INSTR"


@contextmanager
def _listening(handler):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


class _Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class UsbBus(usb.backend.IBackend):
    """Stands in for libusb, with one USBTMC device on it."""

    vendor, product = 0x1AB1, 0x044C
    reply_time = 0.0
    """Seconds after a query in which a request for its reply is not answered."""

    @property
    def address(self):
        return f"USB0::0x{self.vendor:04X}::0x{self.product:04X}::DS1ZA1::INSTR"

    def __init__(self, monkeypatch, instrument=None, interface_class=0xFE):
        self.is_permitted = self.is_plugged_in = True
        self._messages, self._class, self._transfer = _Messages(instrument), interface_class, b""
        monkeypatch.setattr(usb.backend.libusb1, "get_backend", lambda: self)
        with suppress(ImportError):
            importlib.import_module("pyvisa_py.usb")  # It fails to load where libusb is absent.

    def enumerate_devices(self):
        return [1]

    def get_device_descriptor(self, device):
        strings = {"iManufacturer": 1, "iProduct": 2, "iSerialNumber": 3}
        return _Descriptor(
            idVendor=self.vendor, idProduct=self.product, bNumConfigurations=1, **strings
        )

    def get_configuration_descriptor(self, device, configuration):
        return _Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, device, interface, alternate, configuration):
        if interface or alternate:
            raise IndexError
        return _Descriptor(bNumEndpoints=2, bInterfaceClass=self._class, bInterfaceSubClass=3)

    def get_endpoint_descriptor(self, device, endpoint, interface, alternate, configuration):
        return _Descriptor(
            bEndpointAddress=(0x01, 0x82)[endpoint], bmAttributes=2, wMaxPacketSize=512
        )

    def open_device(self, device):
        if not self.is_permitted:
            raise usb.core.USBError("Access denied", errno=13)
        return device

    def get_configuration(self, *details):
        return 1

    close_device = claim_interface = release_interface = get_configuration

    def ctrl_transfer(self, handle, kind, request, value, index, data, timeout):
        if request != 6:  # All but GET_DESCRIPTOR: no capabilities.
            return len(data)
        text = ("\u0409", "Rigol", "DS1000Z\x1b[2J", "DS1ZA1")[value & 0xFF].encode("utf-16-le")
        data[: len(text) + 2] = array("B", bytes([len(text) + 2, 3]) + text)
        return len(text) + 2

    def bulk_write(self, handle, endpoint, interface, data, timeout):
        if not self.is_plugged_in:
            raise usb.core.USBError("No such device", errno=19)
        kind, _, size = struct.unpack_from("<B3sI", data)
        if kind == 1:
            self._messages.write(bytes(data[12 : 12 + size]))
            self._written_at = time.perf_counter()
        elif self._messages.reply and time.perf_counter() >= self._written_at + self.reply_time:
            self._transfer = bytes(data[:4]) + self._answer(size)
        return len(data)

    def _answer(self, size):
        part, is_end = self._messages.read(size)
        return struct.pack("<II", len(part), is_end) + part

    def bulk_read(self, handle, endpoint, interface, buffer, timeout):
        return self._give(buffer, len(buffer))

    def _give(self, buffer, most):
        if not self._transfer:
            raise usb.core.USBTimeoutError("Operation timed out", errno=errno.ETIMEDOUT)
        part, self._transfer = self._transfer[:most], self._transfer[most:]
        buffer[: len(part)] = array("B", part)
        return len(part)


class Ds1000zBus(UsbBus):
    """As the owners of a DS1000Z report it.

    Each request starts the reply again. The header counts at most 500 bytes, and always says that
    they are the last. The rest follows bare, a little at a time, and some packets are empty.
    """

    product = 0x04CE
    _reads = 0

    def _answer(self, size):
        reply = self._messages.reply
        return struct.pack("<II", min(len(reply), 500), True) + reply + bytes(-len(reply) % 4)

    def bulk_read(self, handle, endpoint, interface, buffer, timeout):
        self._reads += 1
        is_first = self._transfer.startswith(b"\x02") and self._transfer[8:12] == b"\x01\0\0\0"
        return self._give(buffer, 64 if is_first else 4096) if self._reads % 7 else 0


class SiglentBus(UsbBus):
    """It offers remote enable, and stalls when that is asked for."""

    vendor, product = 0xF4EC, 0x1011

    def ctrl_transfer(self, handle, kind, request, value, index, data, timeout):
        if request == 160:
            raise usb.core.USBError("Pipe error", errno=errno.EPIPE)
        if request == 7:
            data[14] = 0b110
        return super().ctrl_transfer(handle, kind, request, value, index, data, timeout)
