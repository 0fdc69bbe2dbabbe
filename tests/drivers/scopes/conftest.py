from contextlib import ExitStack

import pytest

from drivers.scopes import open_oscilloscope
from drivers.sim.scopes import serve_oscilloscope
from tests.drivers.pauses import leave_out_pauses


@pytest.fixture
def connect(monkeypatch):
    """Gives a driver and the emulator that it talks to."""
    leave_out_pauses(monkeypatch)
    with ExitStack() as stack:

        def opened(model, signals, wiring=None, **options):
            emulator = stack.enter_context(serve_oscilloscope(model, signals, wiring))
            return stack.enter_context(open_oscilloscope(emulator.resource, **options)), emulator

        yield opened
