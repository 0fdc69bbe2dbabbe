import pytest

from drivers.mcu import SerialConverter, link
from judges.firmware.rig import Rig
from tests.drivers.mcu.served import Served


@pytest.fixture
def served(tool):
    server = Served(Rig(tool("cc")))
    yield server
    server.stop()


@pytest.fixture
def converter(served):
    with SerialConverter(served.url) as converter:
        yield converter


@pytest.fixture
def impatient(monkeypatch):
    """For tests in which no answer will come."""
    monkeypatch.setattr(link, "_PATIENCE_S", 0.4)
