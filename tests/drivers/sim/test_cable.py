"""The time that bytes take on the simulated wire, by a clock that the test moves; and its waits."""

import sys
import threading
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from drivers.sim import cable


def arrivals(monkeypatch, baudrate, data):
    """The time, in seconds after the data were sent, and the bytes of each piece."""
    now = 0.0
    monkeypatch.setattr(cable, "time", SimpleNamespace(perf_counter=lambda: now))
    wire = cable._Wire(baudrate)
    wire.put(data)
    while (wait := wire.wait()) < np.inf:
        now += wait
        if piece := wire.take():
            yield now, piece


@pytest.mark.parametrize("baudrate", [1200, 9600, 38400, 115200, 921600])
def test_bytes_take_ten_bits_each_and_no_adapter_holds_them_long(monkeypatch, baudrate):
    data = bytes(range(200))
    times, pieces = zip(*arrivals(monkeypatch, baudrate, data), strict=True)
    sizes = [len(piece) for piece in pieces]
    assert b"".join(pieces) == data
    assert times == pytest.approx(np.cumsum(sizes) * 10 / baudrate)
    assert max(sizes) <= 64
    assert np.diff(times, prepend=0).max() <= 0.016


@pytest.mark.parametrize("pty", [False] if sys.platform == "win32" else [False, True])
def test_another_thread_ends_a_wait_for_bytes(pty):
    with closing(cable.Cable(pty, seed=0)) as line:
        waiting = threading.Thread(target=line.receive, args=[3600], daemon=True)
        waiting.start()
        line.wake()
        waiting.join(60)
        assert not waiting.is_alive()
