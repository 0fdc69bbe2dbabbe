"""An emulated instrument behind VXI-11 or USBTMC, so that pyvisa-py's own code for each runs."""

import importlib
import socketserver
import struct
import threading
from array import array
from contextlib import contextmanager, suppress
from types import SimpleNamespace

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

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"TCPIP::127.0.0.1,{server.server_address[1]}::INSTR"
        finally:
            server.shutdown()


class _Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class UsbBus(usb.backend.IBackend):
    """Stands in for libusb, with one USBTMC device on it."""

    address = "USB0::0x1AB1::0x04CE::DS1ZA1::INSTR"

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
        return _Descriptor(idVendor=0x1AB1, idProduct=0x04CE, bNumConfigurations=1, **strings)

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
        else:
            part, is_end = self._messages.read(size)
            self._transfer = bytes(data[:4]) + struct.pack("<II", len(part), is_end) + part
        return len(data)

    def bulk_read(self, handle, endpoint, interface, buffer, timeout):
        part, self._transfer = self._transfer[: len(buffer)], self._transfer[len(buffer) :]
        buffer[: len(part)] = array("B", part)
        return len(part)
