"""A SCPI instrument on a loopback socket: headers, parameters and the error queue."""

import re
import select
import socket
import socketserver
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Protocol

from drivers.sim.bell import Bell

Reply = str | bytes | None
_ERRORS = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
}
_QUEUE_LENGTH = 30
_CLOCK_SLACK = 0.9  # A sleep can end a little early by another clock.


class ScpiError(Exception):
    """Goes to the error queue. The command gets no reply, as on a real instrument."""

    def __init__(self, code: int) -> None:
        super().__init__(f'{code},"{_ERRORS[code]}"')
        self.code = code


@cache
def mnemonics(pattern: str) -> re.Pattern[str]:
    """Matches all that a manual's notation allows: `:CHANnel<n>[:MAIN]:{SCALe|RANGe}`."""
    text = re.sub(r"[*?]", lambda sign: re.escape(sign[0]), pattern)
    text = re.sub("[a-z]+(?!>)", lambda tail: f"(?:{tail[0]})?", text)
    for sign, meaning in {"[": "(?:", "]": ")?", "{": "(?:", "}": ")", "<n>": r"(\d)"}.items():
        text = text.replace(sign, meaning)
    return re.compile(text, re.IGNORECASE)


def block(data: bytes, digits: int = 9) -> bytes:
    return f"#{digits}{len(data):0{digits}}".encode() + data


class Parameter(Protocol):
    def parse(self, text: str) -> Any: ...

    def format(self, value: Any) -> str: ...


@dataclass(frozen=True)
class Number:
    style: str = "{:.6E}"
    factor: float = 1
    """What the instrument shows for a value of one."""

    def parse(self, text: str) -> float:
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", text):
            raise ScpiError(-104)
        return float(text) / self.factor

    def format(self, value: float) -> str:
        return self.style.format(self.factor * value + 0.0)


class Integer:
    def parse(self, text: str) -> int:
        return round(Number().parse(text))

    def format(self, value: int) -> str:
        return str(value)


class Choice:
    """Words and what they stand for. A reply is the first word that fits, short or `long`."""

    def __init__(self, words: Mapping[str, object] | str, long: bool = False) -> None:
        self._words = {w: w for w in words.split("|")} if isinstance(words, str) else words
        self._long = long

    def parse(self, text: str) -> Any:
        for word, value in self._words.items():
            if mnemonics(word).fullmatch(text):
                return value
        raise ScpiError(-224)

    def format(self, value: object) -> str:
        word = next(word for word, meaning in self._words.items() if meaning == value)
        return word.upper() if self._long else re.sub("[a-z]", "", word)


SWITCH = Choice({"1": True, "0": False, "ON": True, "OFF": False})


class Instrument:
    """Runs program messages against the headers that a subclass declares."""

    def __init__(self, identity: str) -> None:
        self.errors: list[ScpiError] = []
        self.resource = ""
        """The VISA address, while it is served."""
        self.options: dict[str, Any] = {}
        self._handlers: list[tuple[re.Pattern[str], bool, Callable[..., Reply]]] = []
        self._found: dict[str, tuple[bool, Callable[..., Reply]]] = {}
        self.busy_time = 0.0
        """Seconds after a command in which another message is lost, while it is served."""
        self.slow_commands: dict[str, float] = {}
        """Longer times, by the pattern of the command's header."""
        self.lost: list[str] = []
        self._busy_until = 0.0
        self.on("*IDN?", lambda: identity)
        self.on("*OPC?", lambda: "1")
        self.on("*WAI", lambda: None)
        self.on("*CLS", self.errors.clear)

    def on(self, pattern: str, handler: Callable[..., Reply]) -> None:
        """`handler` gets each `<n>`, and then the parameter if the pattern ends in ` <value>`."""
        header, _, parameter = pattern.partition(" ")
        self._handlers.insert(0, (mnemonics(header), bool(parameter), handler))
        self._found.clear()

    def setting(self, header: str, owner: object, name: str, kind: Parameter) -> None:
        """A command and its query, for an attribute of `owner`, or of `owner(n)`."""

        def target(numbers: tuple[Any, ...]) -> object:
            return owner(*numbers) if callable(owner) else owner

        self.on(f"{header}?", lambda *n: kind.format(getattr(target(n), name)))
        self.on(f"{header} <value>", lambda *a: setattr(target(a[:-1]), name, kind.parse(a[-1])))

    def option(self, name: str, header: str, kind: Parameter, default: str) -> None:
        """A command and its query, for an entry of `options`."""
        self.options[name] = kind.parse(default)
        self.on(f"{header}?", lambda: kind.format(self.options[name]))
        self.on(f"{header} <value>", lambda text: self.options.update({name: kind.parse(text)}))

    def next_error(self, none: str = '0,"No error"') -> str:
        return str(self.errors.pop(0)) if self.errors else none

    def receive(self, message: str) -> bytes:
        """As `execute`, but a message is lost if it comes while the instrument is busy.

        Busy time is counted from the last reply, which a command cannot have come before. So a
        computer that is slow to run this thread never makes a patient client look hasty.
        """
        if self.is_busy():
            self.lost.append(message.strip())
            return b""
        reply = self.execute(message)
        header = ":" + message.strip().partition(" ")[0].lstrip(":")
        slow = [s for name, s in self.slow_commands.items() if mnemonics(name).fullmatch(header)]
        busy_time = _CLOCK_SLACK * max([self.busy_time, *slow])
        self._busy_until = time.perf_counter() if reply else self._busy_until + busy_time
        return reply

    def is_busy(self) -> bool:
        return time.perf_counter() < self._busy_until

    def execute(self, message: str) -> bytes:
        """The reply to one line, with its terminator. Empty if there is none."""
        replies, path = [], ":"
        for command in filter(None, map(str.strip, message.split(";"))):
            header, _, parameter = command.partition(" ")
            if not header.startswith("*"):
                header = header if header.startswith(":") else path + header
                path = header[: header.rindex(":") + 1]
            try:
                reply = self.run(header, parameter.strip())
            except ScpiError as error:
                self.errors[_QUEUE_LENGTH - 1 :] = [error]
                continue
            if reply is not None:
                replies.append(reply.encode() if isinstance(reply, str) else reply)
        return b";".join(replies) + b"\n" if replies else b""

    def run(self, header: str, parameter: str) -> Reply:
        if header not in self._found:
            self._found[header] = self._find(header)
        takes_parameter, handler = self._found[header]
        if takes_parameter != bool(parameter):
            raise ScpiError(-109 if takes_parameter else -108)
        return handler(*filter(None, [parameter]))

    def _find(self, header: str) -> tuple[bool, Callable[..., Reply]]:
        for pattern, takes_parameter, handler in self._handlers:
            if match := pattern.fullmatch(header):
                return takes_parameter, partial(handler, *map(int, match.groups()))
        raise ScpiError(-113)


@contextmanager
def serving(instrument: Instrument) -> Iterator[None]:
    """Answer on a free loopback port, which `instrument.resource` then names."""
    lock = threading.Lock()
    clients: set[socket.socket] = set()

    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self) -> None:
            clients.add(self.connection)
            with suppress(OSError):
                for line in self.rfile:
                    with lock:
                        reply = instrument.receive(line.decode("latin-1"))
                    self.connection.sendall(reply)
            clients.discard(self.connection)

    def serve() -> None:
        while bell.fileno() not in select.select([server.fileno(), bell.fileno()], [], [])[0]:
            server.handle_request()

    with (
        socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server,
        closing(Bell()) as bell,
    ):
        server.daemon_threads, server.timeout = True, 0
        instrument.resource = f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield
        finally:
            bell.ring()
            thread.join()
            for client in list(clients):
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)
