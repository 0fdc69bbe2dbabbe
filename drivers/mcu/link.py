"""Requests and replies over a port that loses, damages and repeats bytes."""

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from drivers.errors import DeviceError
from drivers.mcu import explain
from drivers.mcu.port import Port
from firmware_iface import framing
from firmware_iface.protocol import PROBE_VERSION, VERSION, Command, Reply, Request

_QUICKEST_RETRY_S = 0.04
_SLOWEST_RETRY_S = 0.4  # several must fit in the 2 s that end a loan
_PATIENCE_S = 4.0  # covers a slow flash erase, and a boot loader after a reset
_SHORT_PATIENCE_S = 0.5
_OTHER_BAUDRATES = (115200, 9600, 57600, 38400, 19200, 230400, 250000, 460800, 921600, 1000000)


class Link:
    """One request at a time, from any thread. The firmware runs a repeated request only once."""

    def __init__(self, url: str, baudrate: int, trace: Callable[[str], None] | None) -> None:
        self.host = 1 + secrets.randbelow(0xFFFF)
        self.bytes_sent = 0
        self.bytes_received = 0
        self.last_request_s = time.monotonic()
        self._port = Port(url, baudrate)
        self._baudrate = baudrate
        self._trace = trace or (lambda line: None)
        self._decoder = framing.Decoder()
        self._lock = threading.Lock()
        self._sequence = 0
        self._retry_s = _QUICKEST_RETRY_S
        self._patience_s = _PATIENCE_S
        self._echoed = self._needs_dtr = False
        self._greeting: bytes | None = None

    def greet(self) -> bytes:
        """The body of the board's greeting, or an error that says why there is none."""
        if self._greeting is not None:
            return self._greeting
        reply = self._exchange(Command.HELLO, (), _PATIENCE_S / 4)
        if reply is None:
            self._needs_dtr = True
            self._port.raise_dtr()
            reply = self._exchange(Command.HELLO, (), _PATIENCE_S * 3 / 4)
        if reply is None:
            raise self._why_no_greeting()
        if reply.body[:1] not in (bytes([VERSION]), bytes([PROBE_VERSION])):
            raise explain.version_error(self._port.url, int.from_bytes(reply.body[:1]))
        self._greeting = reply.body
        return reply.body

    def request(self, command: Command, *arguments: int | bytes) -> Reply:
        reply = self._exchange(command, arguments, self._patience_s)
        # Cleaning up after a lost link need not take as long as finding it lost.
        self._patience_s = _SHORT_PATIENCE_S if reply is None else _PATIENCE_S
        if reply is None:
            raise DeviceError(
                f"The board on {self._port.url} has stopped answering. After 2 s of silence the "
                "firmware ends any test by itself. Check the cable and the board's supply.",
                "link-lost",
            )
        return reply

    def reconnect(self) -> bool:
        """Open the port again, as a replugged adapter needs. True if the same board answers."""
        with suppress(DeviceError):
            with self._lock:
                self._port.close()
                self._port = Port(self._port.url, self._baudrate)
            if self._needs_dtr:
                self._port.raise_dtr()
            reply = self._exchange(Command.HELLO, (), _SHORT_PATIENCE_S)
            return reply is not None and reply.body == self._greeting
        return False

    def keep_alive(self) -> None:
        """Any request renews a loan. The greeting is the one that asks nothing of the converter."""
        self._exchange(Command.HELLO, (), _SHORT_PATIENCE_S)

    def fall_silent(self, seconds: float) -> None:
        with self._lock:
            time.sleep(seconds)

    def close(self) -> None:
        with self._lock:
            self._port.close()

    def _exchange(
        self, command: Command, arguments: tuple[int | bytes, ...], patience_s: float
    ) -> Reply | None:
        with self._lock:
            self._sequence = (self._sequence + 1) % 2**16
            request = Request(command, self.host, self._sequence, arguments)
            message = request.encode()
            frame = framing.encode(message)
            give_up = time.monotonic() + patience_s
            quiet_s = self._retry_s = max(0.95 * self._retry_s, _QUICKEST_RETRY_S)
            while True:
                self._trace(f"> {command.name} {message.hex(' ')}")
                self._port.write(frame)
                self.bytes_sent += len(frame)
                self.last_request_s = time.monotonic()
                reply = self._await(request, quiet_s + len(frame) * 10 / self._baudrate)
                if reply is not None or time.monotonic() > give_up:
                    return reply
                quiet_s = min(1.5 * quiet_s, _SLOWEST_RETRY_S)

    def _await(self, request: Request, quiet_s: float) -> Reply | None:
        """None when it is time to ask again: the line is quiet, or has babbled for too long."""
        started = heard = time.monotonic()
        while True:
            now = time.monotonic()  # before the read, which may be long delayed on a busy computer
            if data := self._port.read():
                heard = time.monotonic()
            self.bytes_received += len(data)
            replies = [self._take(request, message) for message in self._decoder.feed(data)]
            reply = next(filter(None, replies), None)
            if reply is not None or now - heard > quiet_s or now - started > 2 * _SLOWEST_RETRY_S:
                return reply

    def _take(self, request: Request, message: bytes | None) -> Reply | None:
        if message is None:
            self._trace("< damaged frame")
            return None
        self._echoed |= message == request.encode()
        reply = request.reply_in(message)
        if reply is None:  # a second answer: the board is slower than the retries
            self._retry_s = min(2 * self._retry_s, _SLOWEST_RETRY_S)
        self._trace(f"< {reply.result.name if reply else 'stale'} {message.hex(' ')}")
        return reply

    def _why_no_greeting(self) -> DeviceError:
        url, baudrate = self._port.url, self._baudrate
        if self._echoed:
            return DeviceError(
                f"{url} echoes what it is sent. Check that TX is not joined to RX, and that the "
                "board runs the station's library rather than a console.",
                "no-answer",
            )
        heard = self.bytes_received
        if found := self._find_baudrate():
            return DeviceError(
                f"The board on {url} answers at {found} baud, not {baudrate}. "
                f"Set baudrate = {found} under [mcu].",
                "wrong-baudrate",
            )
        if heard:
            return DeviceError(
                f"{url} sent {heard} bytes, but no valid frame. Either the baud rate is not "
                f"{baudrate}, or the board does not run the station's library.",
                "wrong-baudrate",
            )
        return DeviceError(
            f"The board on {url} is silent. Check its supply, that TX and RX are crossed, that "
            f"the baud rate is {baudrate}, and that its firmware calls station_receive.",
            "no-answer",
        )

    def _find_baudrate(self) -> int | None:
        rates = [rate for rate in _OTHER_BAUDRATES if rate != self._baudrate]
        for rate in rates if self._port.is_wire else ():
            if self._port.set_baudrate(rate) and self._exchange(Command.HELLO, (), 0.1):
                return rate
        return None
