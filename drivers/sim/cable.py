"""The board's end of the serial cable: a loopback socket or a pseudo-terminal, with its faults."""

import contextlib
import os
import random
import select
import socket
import sys
import time
from dataclasses import dataclass
from typing import Protocol

__all__ = ["Cable", "LineNoise"]

DEAD_AFTER_S = 1.0
"""A client that has been silent this long gives way to a new one."""
READ_BYTES = 4096


@dataclass(frozen=True)
class LineNoise:
    """The chance of each accident, per byte and in both directions."""

    lose: float = 0.0
    damage: float = 0.0
    repeat: float = 0.0

    def spoil(self, data: bytes, chance: random.Random) -> bytes:
        if not (self.lose or self.damage or self.repeat):
            return data
        spoilt = bytearray()
        for byte in data:
            if chance.random() < self.damage:
                byte ^= 1 << chance.randrange(8)
            copies = (chance.random() >= self.lose) + (chance.random() < self.repeat)
            spoilt += bytes([byte] * copies)
        return bytes(spoilt)


class Cable:
    def __init__(self, pty: bool, seed: int) -> None:
        self.noise = LineNoise()
        self.pulled = False
        self._chance = random.Random(seed)
        self._end: _End = _Terminal() if pty else _Socket()
        self.port = self._end.port

    def receive(self, timeout: float) -> bytes:
        """Whatever has come, after waiting at most this long for it."""
        data = self._end.receive(timeout)
        return b"" if self.pulled else self.noise.spoil(data, self._chance)

    def send(self, data: bytes) -> None:
        """As on a UART, what nobody reads is lost."""
        if data and not self.pulled:
            with contextlib.suppress(OSError):
                self._end.send(self.noise.spoil(data, self._chance))

    def hang_up(self) -> None:
        self._end.hang_up()

    def close(self) -> None:
        self._end.close()


class _End(Protocol):
    port: str

    def receive(self, timeout: float) -> bytes: ...
    def send(self, data: bytes) -> None: ...
    def hang_up(self) -> None: ...
    def close(self) -> None: ...


class _Socket:
    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self._client: socket.socket | None = None
        self._heard = 0.0
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def receive(self, timeout: float) -> bytes:
        watched = [self._client] if self._client else []
        if not self._client or time.monotonic() - self._heard > DEAD_AFTER_S:
            watched.append(self._listener)
        ready, _, _ = select.select(watched, [], [], timeout)
        if self._client and self._client in ready:
            self._heard = time.monotonic()
            with contextlib.suppress(OSError):
                if data := self._client.recv(READ_BYTES):
                    return data
            self.hang_up()
        elif ready:
            self._accept()
        return b""

    def _accept(self) -> None:
        self.hang_up()
        with contextlib.suppress(OSError):  # the caller may have left already
            self._client, _ = self._listener.accept()
            self._client.setblocking(False)
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            self._heard = time.monotonic()

    def send(self, data: bytes) -> None:
        if self._client:
            self._client.send(data)

    def hang_up(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def close(self) -> None:
        self.hang_up()
        self._listener.close()


class _Terminal:
    port: str

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise ValueError("Windows has no pseudo-terminals; use the socket")
        import tty

        # The host's end stays open here too, or reads would fail between one host and the next.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.port = os.ttyname(self._theirs)

    def receive(self, timeout: float) -> bytes:
        ready, _, _ = select.select([self._ours], [], [], timeout)
        return os.read(self._ours, READ_BYTES) if ready else b""

    def send(self, data: bytes) -> None:
        os.write(self._ours, data)

    def hang_up(self) -> None:
        """A pseudo-terminal would not come back under the same name, so it only falls silent."""

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)
