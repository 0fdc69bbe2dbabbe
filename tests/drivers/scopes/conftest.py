from contextlib import ExitStack

import pytest

from drivers.scopes import open_oscilloscope, siglent
from drivers.sim.scopes import serve_oscilloscope


@pytest.fixture
def connect(monkeypatch):
    """Gives a driver and the emulator that it talks to. An emulator needs no pauses."""
    monkeypatch.setattr(siglent.SDS1000XE, "pause", 0)
    monkeypatch.setattr(siglent.SDS2000X, "pause", 0)
    with ExitStack() as stack:

        def opened(model, signals, wiring=None, **options):
            emulator = stack.enter_context(serve_oscilloscope(model, signals, wiring))
            return stack.enter_context(open_oscilloscope(emulator.resource, **options)), emulator

        yield opened
