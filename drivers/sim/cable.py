"""The board's end of the serial cable: a loopback socket or a pseudo-terminal, with its faults."""

import contextlib
import math
import os
import random
import select
import socket
import sys
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from drivers.sim.bell import Bell

__all__ = ["Cable", "LineNoise"]

DEAD_AFTER_S = 1.0
"""A client that has been silent this long gives way to a new one."""
READ_BYTES = 4096
PIECE_BYTES = 64
"""A USB serial adapter passes bytes on in packets of about this size."""
LONGEST_HOLD_S = 0.016
"""It passes on a part of a packet after this long: the default of FTDI's latency timer."""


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


class _Wire:
    """One direction of a UART. Each piece arrives when its last byte would, of ten bits each."""

    def __init__(self, baudrate: int | None) -> None:
        self._byte_time = 10 / baudrate if baudrate else 0.0
        in_one_hold = int(LONGEST_HOLD_S / self._byte_time) if baudrate else PIECE_BYTES
        self._piece_bytes = max(1, min(in_one_hold, PIECE_BYTES))
        self._pieces: deque[tuple[float, bytes]] = deque()

    def put(self, data: bytes) -> None:
        free_at = max(time.perf_counter(), self._pieces[-1][0] if self._pieces else 0.0)
        for start in range(0, len(data), self._piece_bytes):
            piece = data[start : start + self._piece_bytes]
            free_at += len(piece) * self._byte_time
            self._pieces.append((free_at, piece))

    def take(self) -> bytes:
        data, now = b"", time.perf_counter()
        while self._pieces and self._pieces[0][0] <= now:
            data += self._pieces.popleft()[1]
        return data

    def wait(self) -> float:
        """Seconds until the next piece arrives."""
        return max(self._pieces[0][0] - time.perf_counter(), 0.0) if self._pieces else math.inf


class Cable:
    """With a `baudrate`, bytes take the time that they would on a wire."""

    def __init__(self, pty: bool, seed: int, baudrate: int | None = None) -> None:
        self.noise = LineNoise()
        self.pulled = False
        self.muted = False
        """Requests arrive, and replies do not."""
        self._chance = random.Random(seed)
        self._end: _End = _Terminal() if pty else _Socket()
        self._bell = Bell()
        self._inward, self._outward = _Wire(baudrate), _Wire(baudrate)
        self.port = self._end.port

    def receive(self, timeout: float) -> bytes:
        """Whatever has come, after waiting at most this long for it."""
        wait = min(timeout, self._inward.wait(), self._outward.wait())
        self._inward.put(self._end.receive(wait, self._bell))
        self._deliver()
        data = self._inward.take()
        return b"" if self.pulled else self.noise.spoil(data, self._chance)

    def wake(self) -> None:
        """End the wait in `receive`, or else the next one. For any thread."""
        self._bell.ring()

    def send(self, data: bytes) -> None:
        """As on a UART, what nobody reads is lost."""
        if not (self.pulled or self.muted):
            self._outward.put(self.noise.spoil(data, self._chance))
            self._deliver()

    def _deliver(self) -> None:
        if data := self._outward.take():
            with contextlib.suppress(OSError):
                self._end.send(data)

    def hang_up(self) -> None:
        self._end.hang_up()

    def close(self) -> None:
        self._end.close()
        self._bell.close()


class _End(Protocol):
    port: str

    def receive(self, timeout: float, bell: Bell) -> bytes: ...
    def send(self, data: bytes) -> None: ...
    def hang_up(self) -> None: ...
    def close(self) -> None: ...


def _readable(watched: Sequence[socket.socket | int], timeout: float, bell: Bell) -> list[object]:
    ready, _, _ = select.select([*watched, bell], [], [], timeout)
    if bell in ready:
        bell.silence()
    return [each for each in ready if each is not bell]


class _Socket:
    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self._client: socket.socket | None = None
        self._heard = 0.0
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def receive(self, timeout: float, bell: Bell) -> bytes:
        watched = [self._client] if self._client else []
        if not self._client or time.monotonic() - self._heard > DEAD_AFTER_S:
            watched.append(self._listener)
        ready = _readable(watched, timeout, bell)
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

    def receive(self, timeout: float, bell: Bell) -> bytes:
        ready = _readable([self._ours], timeout, bell)
        return os.read(self._ours, READ_BYTES) if ready else b""

    def send(self, data: bytes) -> None:
        os.write(self._ours, data)

    def hang_up(self) -> None:
        """A pseudo-terminal would not come back under the same name, so it only falls silent."""

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)
