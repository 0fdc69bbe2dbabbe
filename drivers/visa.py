"""A SCPI conversation over VISA: USB, VXI-11 or a raw socket."""

import re
import socket
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import cast

import pyvisa
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.resources import MessageBasedResource, TCPIPSocket

from drivers.errors import DeviceError

GREETING_TIMEOUT = 5.0
REPLY_TIMEOUT = 15.0  # An oscilloscope can take 10 s to prepare a deep record.
_READ_SIZE = 1 << 16
_STALE_REPLIES = 8
_LONGEST_HEADER = 64
_IDENTITY = re.compile(r"(?:\*IDN )?([A-Za-z][ -~]*,[ -~]*,[ -~]*,[ -~]*)")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(p(?!ts)|[numkKMG]|)[A-Za-z/]*")
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def parse_number(text: str) -> float | None:
    """The value of `2.5E-01`, `5.00E-01V` or `1.00GSa/s`. None if it is no number."""
    match = _NUMBER.fullmatch(text)
    return float(match[1]) * _PREFIXES.get(match[2], 1.0) if match else None


class Session:
    """One open instrument. Every failure is a DeviceError that names it.

    An exchange that is cut short leaves a reply on its way, which would answer the next query.
    The next message therefore reconnects first.
    """

    def __init__(
        self, resource: str, backend: str = "@py", trace: Callable[[str], None] | None = None
    ) -> None:
        self.resource = resource
        self.bytes_transferred = 0
        self._backend = backend
        self._trace = trace or (lambda line: None)
        self._connect()

    def write(self, command: str) -> None:
        with self._exchange(command):
            pass

    def query(self, command: str) -> str:
        with self._exchange(command):
            return self._read_line()

    def number(self, command: str) -> float:
        reply = self.query(command)
        value = parse_number(reply.rpartition(" ")[2])
        if value is None:
            raise self.bad_reply(command, reply)
        return value

    def block(self, command: str, received: Callable[[int], None] | None = None) -> bytes:
        """The data of a binary block. `received` is told the size of each part as it comes."""
        with self._exchange(command):
            # With a terminator set, each line feed in the data would end a read of its own.
            self._link.read_termination = None
            message = bytearray()
            start, end = self._read_block_header(command, message)
            for done in range(start, end, _READ_SIZE):
                self._read_up_to(min(done + _READ_SIZE, end), message)
                if received:
                    received(min(_READ_SIZE, end - done))
            self._link.read_termination = "\n"
            self._trace(f"scpi < block of {end - start} bytes")
            return bytes(message[start:end])

    def bad_reply(self, command: str, reply: object) -> DeviceError:
        return DeviceError(
            f"{self.resource} answered {command} with {str(reply)[:80]!r}, which makes no sense. "
            "Close other programs that use it; if it happens again, report it with --trace.",
            "bad-reply",
        )

    def close(self) -> None:
        with suppress(pyvisa.Error, OSError):
            self._link.close()

    def _connect(self) -> None:
        self._link = _open(self.resource, self._backend)
        self._in_step = True
        try:
            self.identity = self._identify()
        except BaseException:
            self.close()
            raise
        self._link.timeout = REPLY_TIMEOUT * 1000

    def _identify(self) -> str:
        """Ask who is there, past any replies that an earlier conversation left behind."""
        with self._exchange("*IDN?"):
            first = reply = self._read_line()
            with suppress(pyvisa.VisaIOError):
                for _ in range(_STALE_REPLIES):
                    if match := _IDENTITY.fullmatch(reply):
                        return match[1]
                    reply = self._read_line()
            raise self.bad_reply("*IDN?", first)

    @contextmanager
    def _exchange(self, command: str) -> Iterator[None]:
        if not self._in_step:
            self.close()
            self._connect()
        self._in_step = False
        self._trace(f"scpi > {command}")
        try:
            self.bytes_transferred += self._link.write(command)
            yield
        except (pyvisa.Error, OSError, EOFError, ValueError) as error:  # All from pyvisa-py.
            raise self._explain(command, error) from error
        self._in_step = True

    def _explain(self, command: str, error: Exception) -> DeviceError:
        if isinstance(error, ConnectionRefusedError):
            return DeviceError(
                f"{self.resource} refused the connection. Check the address and the port (5025; "
                "Rigol 5555, Tektronix 4000), and that remote control is on.",
                "no-instrument",
            )
        if isinstance(error, pyvisa.VisaIOError) and error.error_code == StatusCode.error_timeout:
            return DeviceError(
                f"{self.resource} did not answer {command} in time. Check its cable, and that "
                "no other program or open dialog holds it.",
                "instrument-silent",
            )
        return DeviceError(
            f"Lost {self.resource} during {command}: {error}. Check its cable and its power.",
            "instrument-lost",
        )

    def _read_line(self) -> str:
        line = ""
        while not line:  # An empty line is a terminator of the block before.
            raw = self._link.read_raw()
            self.bytes_transferred += len(raw)
            line = raw.decode("latin-1").strip()
        self._trace(f"scpi < {line!a}")
        return line

    def _read_up_to(self, size: int, message: bytearray) -> None:
        """A socket is asked for just what is due. Other links mark the end of their messages."""
        is_socket = isinstance(self._link, TCPIPSocket)
        while len(message) < size:
            count = size - len(message) if is_socket else _READ_SIZE
            part = self._link.read_bytes(count, _READ_SIZE, break_on_termchar=not is_socket)
            self.bytes_transferred += len(part)
            message += part

    def _read_block_header(self, command: str, message: bytearray) -> tuple[int, int]:
        """Where the data starts and ends. Some instruments put text before the block."""
        for size in range(1, _LONGEST_HEADER):
            self._read_up_to(size, message)
            header = bytes(message[:size]).lstrip()
            match = re.fullmatch(rb"[^#]*#([1-9])(\d+)", header)
            if match and len(match[2]) == int(match[1]):
                return size, size + int(match[2])
            if not re.fullmatch(rb"[^#\n]*(#([1-9]\d*)?)?", header):
                break
        raise self.bad_reply(command, header.decode("latin-1"))


def _open(resource: str, backend: str) -> MessageBasedResource:
    try:
        with warnings.catch_warnings(action="ignore"):
            link = pyvisa.ResourceManager(backend).open_resource(
                resource, open_timeout=round(GREETING_TIMEOUT * 1000)
            )
        link = cast(MessageBasedResource, link)
        link.timeout = GREETING_TIMEOUT * 1000
        link.read_termination = link.write_termination = "\n"
    except Exception as error:  # pyvisa-py raises bare Exceptions, among many others.
        raise DeviceError(
            f"Cannot open {resource!r} with the VISA backend {backend!r}: "
            f"{' '.join(str(error).split()).rstrip('.')}. `station ports` lists USB instruments; "
            "a network address looks like TCPIP::192.168.1.20::5025::SOCKET.",
            "no-instrument",
        ) from error
    with suppress(pyvisa.Error, OSError, NotImplementedError):
        if isinstance(link, TCPIPSocket):
            _send_without_delay(link)
        else:
            link.clear()
    return link


def _send_without_delay(link: TCPIPSocket) -> None:
    """Nagle's algorithm would hold each query that follows a command for some 40 ms."""
    if sessions := getattr(link.visalib, "sessions", None):  # pyvisa-py cannot set the attribute.
        sessions[link.session].interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    else:
        link.set_visa_attribute(ResourceAttribute.tcpip_nodelay, True)
