"""Wakes a thread that waits in `select`, so that it need not poll."""

import contextlib
import socket

__all__ = ["Bell"]


class Bell:
    """Readable from when it is rung until it is silenced. Windows can select only on sockets."""

    def __init__(self) -> None:
        self._heard, self._rung = socket.socketpair()
        self._heard.setblocking(False)
        self._rung.setblocking(False)

    def fileno(self) -> int:
        return self._heard.fileno()

    def ring(self) -> None:
        with contextlib.suppress(OSError):  # it rings already, or is closed
            self._rung.send(b"!")

    def silence(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._heard.recv(4096)

    def close(self) -> None:
        self._heard.close()
        self._rung.close()
