"""A SCPI conversation over VISA: USB, VXI-11, VICP, a serial port or a raw socket."""

import re
import socket
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Literal, cast

import pyvisa
from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.resources import MessageBasedResource, SerialInstrument, TCPIPSocket, USBInstrument

from drivers.errors import DeviceError

Tap = Callable[[Literal["sent", "reply", "block"], str | bytes], None]
"""Is given every message in full, binary blocks too."""

GREETING_TIMEOUT = 12.0  # A DSO-X 2024A takes 10 s over its first reply on a network.
REPLY_TIMEOUT = 15.0  # An oscilloscope can take 10 s to prepare a deep record.
OPTIONAL_TIMEOUT = 1.5  # For a query that the instrument may not know, and then never answers.
_OPEN_TIMEOUT = 5.0
_GREETING_PAUSE = 0.02  # An SPD3303X drops a reply that is asked for within 10 ms of its query.
_READ_SIZE = 1 << 16
_EMPTY_LINES_ALLOWED = 8
_LONGEST_HEADER = 64
_LARGEST_NUMBER = 1e30  # SCPI writes infinity and "no value" as 9.9E37 and 9.91E37.
_FOUR_FIELDS = re.compile(r"(?:\*IDN )?([A-Za-z][ -~]*,[ -~]*,[ -~]*,[ -~]*)")
_ANY_IDENTITY = re.compile(r"(?:\*IDN )?([A-Za-z][ -~]{3,}[\d,][ -~]*)")
_ECHOED_HEADER = re.compile(r"^[:*]?[A-Za-z][\w:]* +")
_NUMBER = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?(p(?!ts)|[numkKMG]|)[A-Za-z/]*", re.ASCII
)
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def parse_number(text: str) -> float | None:
    """The value of `2.5E-01`, `50E-3 V` or `1.00GSa/s`. None if it is no finite number."""
    match = _NUMBER.fullmatch(text)
    if not match:
        return None
    value = float(match[1]) * _PREFIXES.get(match[2], 1.0)
    return value if abs(value) < _LARGEST_NUMBER else None


def rest(seconds: float) -> None:
    """Give an instrument time that it needs, and cannot be asked about."""
    if seconds > 0:
        time.sleep(seconds)


class Session:
    """One open instrument. Every failure is a DeviceError that names it.

    An exchange that is cut short leaves a reply on its way, which would answer the next query.
    The next message therefore reconnects first.

    Parameters
    ----------
    resource, backend
        The VISA address, or the name of a serial port; and the VISA library.
    trace, tap
        Given a printable line for each message, and each message in full.
    baudrate
        Of a serial port. VISA's default is 9600.
    any_identity
        Accept a reply to `*IDN?` that lacks the standard's four fields.
    """

    def __init__(
        self,
        resource: str,
        backend: str = "@py",
        trace: Callable[[str], None] | None = None,
        *,
        tap: Tap | None = None,
        baudrate: int | None = None,
        any_identity: bool = False,
    ) -> None:
        self.resource = resource
        self.bytes_transferred = 0
        self.command_pause = 0.0
        """Seconds after a command that has no reply. Some instruments lose what comes sooner."""
        self.reply_pause = 0.0
        """Seconds between a query and the reading of its reply."""
        self._backend, self._baudrate = backend, baudrate
        self._trace = trace or (lambda line: None)
        self._tap: Tap = tap or (lambda kind, message: None)
        self._identity_form = _ANY_IDENTITY if any_identity else _FOUR_FIELDS
        self._connect()

    def write(self, command: str, pause: float = 0.0) -> None:
        """Send a command, and wait for `pause` seconds or the usual time, whichever is longer."""
        with self._exchange(command):
            rest(max(pause, self.command_pause))

    def query(self, command: str) -> str:
        with self._exchange(command):
            rest(self.reply_pause)
            return self._read_line()

    def optional_query(self, command: str) -> str | None:
        """The reply, or None if the instrument is silent, as it is at a query that it lacks."""
        try:
            with self._exchange(command), self._timeout(OPTIONAL_TIMEOUT):
                rest(self.reply_pause)
                return self._read_line()
        except DeviceError as error:
            if error.kind != "instrument-silent":
                raise
            return None

    def value(self, command: str) -> str:
        """The reply, without the header that some instruments repeat before it."""
        return _ECHOED_HEADER.sub("", self.query(command))

    def number(self, command: str) -> float:
        reply = self.value(command)
        value = parse_number(reply)
        if value is None:
            raise self.bad_reply(command, reply)
        return value

    def positive(self, command: str) -> float:
        """A number that is of no use unless it is above zero: a rate, a scale or a count."""
        value = self.number(command)
        if value < 1 / _LARGEST_NUMBER:
            raise self.bad_reply(command, value)
        return value

    def block(self, command: str, received: Callable[[int], None] | None = None) -> bytes:
        """The data of a binary block. `received` is told the size of each part as it comes."""
        with self._exchange(command):
            # With a terminator set, each line feed in the data would end a read of its own.
            with self._explained():
                self._link.read_termination = None
            message = bytearray()
            start, end = self._read_block_header(message)
            for done in range(start, end, _READ_SIZE):
                self._read_up_to(min(done + _READ_SIZE, end), message)
                if received:
                    received(min(_READ_SIZE, end - done))
            with self._explained():
                self._link.read_termination = "\n"
            data = bytes(message[start:end])
            self._trace(f"scpi < block of {len(data)} bytes")
            self._tap("block", data)
            return data

    def bad_reply(self, command: str, reply: object) -> DeviceError:
        return DeviceError(
            f"{self.resource} answered {command} with {str(reply)[:80]!r}, which makes no sense. "
            "Close other programs that use it; if it happens again, report it with the file that "
            "`station check --save` writes.",
            "bad-reply",
        )

    def close(self) -> None:
        with suppress(Exception):  # A link that is broken fails in its own way here too.
            self._link.close()

    def _connect(self) -> None:
        self._link = _open(self.resource, self._backend, self._baudrate)
        try:
            try:
                self.identity = self._identify()
            except DeviceError as error:
                # A Tektronix on USB lets the first query after its start go unanswered.
                if error.kind != "instrument-silent" or not isinstance(self._link, USBInstrument):
                    raise
                self.identity = self._identify()
        except BaseException:
            self._in_step = False
            self.close()
            raise

    def _identify(self) -> str:
        """Ask who is there, past any replies that an earlier conversation left behind."""
        self._in_step = True
        with self._exchange("*IDN?"), self._timeout(GREETING_TIMEOUT):
            if not isinstance(self._link, TCPIPSocket):
                rest(_GREETING_PAUSE)
            first = reply = self._read_line()
            deadline = time.monotonic() + GREETING_TIMEOUT
            with suppress(DeviceError):
                while time.monotonic() < deadline:
                    if match := self._identity_form.fullmatch(reply):
                        return match[1]
                    reply = self._read_line()
            raise self.bad_reply("*IDN?", first)

    @contextmanager
    def _exchange(self, command: str) -> Iterator[None]:
        if not self._in_step:
            self.close()
            self._connect()
        self._in_step, self._command = False, command
        self._trace(f"scpi > {command}")
        self._tap("sent", command)
        with self._explained():
            self.bytes_transferred += self._link.write(command)
        yield
        self._in_step = True

    @contextmanager
    def _timeout(self, seconds: float) -> Iterator[None]:
        """A failure inside leaves it in force, as a new link then replaces this one."""
        with self._explained():
            self._link.timeout = seconds * 1000
        yield
        with self._explained():
            self._link.timeout = REPLY_TIMEOUT * 1000

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """For calls of the VISA library, which lets errors of any class out of its transports."""
        try:
            yield
        except ConnectionRefusedError as error:
            raise _not_connected(self.resource) from error
        except Exception as error:
            if getattr(error, "error_code", None) == StatusCode.error_timeout:
                serial = ", its baudrate" if isinstance(self._link, SerialInstrument) else ""
                raise DeviceError(
                    f"{self.resource} did not answer {self._command} in time. Check its cable"
                    f"{serial}, and that no other program or open dialog holds it.",
                    "instrument-silent",
                ) from error
            raise DeviceError(
                f"Lost {self.resource} during {self._command}: {error}. "
                "Check its cable and its power.",
                "instrument-lost",
            ) from error

    def _read(self, count: int, stop_at_end: bool) -> bytes:
        with self._explained():
            data = self._link.read_bytes(count, _READ_SIZE, break_on_termchar=stop_at_end)
        self.bytes_transferred += len(data)
        return data

    def _read_line(self) -> str:
        for _ in range(_EMPTY_LINES_ALLOWED):  # An empty line is a terminator of the block before.
            if line := self._read(_READ_SIZE, True).decode("latin-1").strip("\0\t\r\n "):
                self._trace(f"scpi < {line!a}")
                self._tap("reply", line)
                return line
        raise self.bad_reply(self._command, "")

    def _read_up_to(self, size: int, message: bytearray) -> None:
        """A socket is asked for just what is due. Other links mark the end of their messages."""
        is_socket = isinstance(self._link, TCPIPSocket)
        while len(message) < size:
            part = self._read(size - len(message) if is_socket else _READ_SIZE, not is_socket)
            if not part:
                raise self.bad_reply(self._command, f"a block that ends at {len(message)} bytes")
            message += part

    def _read_block_header(self, message: bytearray) -> tuple[int, int]:
        """Where the data starts and ends. Some instruments put text before the block."""
        for size in range(1, _LONGEST_HEADER):
            self._read_up_to(size, message)
            header = bytes(message[:size]).lstrip()
            match = re.fullmatch(rb"[^#]*#([1-9])(\d+)", header)
            if match and len(match[2]) == int(match[1]):
                return size, size + int(match[2])
            if not re.fullmatch(rb"[^#\n]*(#([1-9]\d*)?)?", header):
                break
        self._tap("reply", header.decode("latin-1"))
        raise self.bad_reply(self._command, header.decode("latin-1"))


def _open(resource: str, backend: str, baudrate: int | None) -> MessageBasedResource:
    try:
        with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
            manager = pyvisa.ResourceManager(backend)
            if resource.upper().startswith("USB"):
                from drivers.usbtmc import tolerant_transport

                with suppress(ImportError):  # The maker's VISA needs no libusb.
                    stack.enter_context(tolerant_transport())
            opened = manager.open_resource(
                _as_address(resource), open_timeout=round(_OPEN_TIMEOUT * 1000)
            )
        link = cast(MessageBasedResource, opened)
        link.timeout = _OPEN_TIMEOUT * 1000
        link.read_termination = link.write_termination = "\n"
        if baudrate and isinstance(link, SerialInstrument):
            link.baud_rate = baudrate
    except Exception as error:  # pyvisa-py raises bare Exceptions, among many others.
        # On Windows a port that refuses shows here, as a time-out, and not at the first query.
        if str(error) == f"could not connect: {StatusCode.error_timeout:d}":
            raise _not_connected(resource) from error
        raise DeviceError(
            f"Cannot open {resource!r} with the VISA backend {backend!r}: "
            f"{' '.join(str(error).split()).rstrip('.')}. `station ports` lists USB instruments; "
            "a network address looks like TCPIP::192.168.1.20::5025::SOCKET.",
            "no-instrument",
        ) from error
    with suppress(Exception):  # Not every link can do these, and a broken one fails again at once.
        if isinstance(link, TCPIPSocket):
            _send_without_delay(link)
        elif not resource.upper().startswith("VICP"):  # There pyvicp would sleep for 100 s.
            link.clear()
    return link


def _not_connected(resource: str) -> DeviceError:
    return DeviceError(
        f"{resource} refused the connection, or is not there. Check the address and the port "
        "(5025; Rigol 5555, Tektronix 4000), and that remote control is on.",
        "no-instrument",
    )


def _as_address(resource: str) -> str:
    """The VISA address of a serial port that is named as the system names it."""
    if port := re.fullmatch(r"COM(\d+)|(/dev/[^:]+)", resource, re.IGNORECASE):
        return f"ASRL{port[1] or port[2]}::INSTR"
    return resource


def _send_without_delay(link: TCPIPSocket) -> None:
    """Nagle's algorithm would hold each query that follows a command for some 40 ms."""
    if sessions := getattr(link.visalib, "sessions", None):  # pyvisa-py cannot set the attribute.
        sessions[link.session].interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    else:
        link.set_visa_attribute(ResourceAttribute.tcpip_nodelay, True)
