import json

import pytest
import usb.core
from serial.tools.list_ports_common import ListPortInfo

from drivers import attached
from judges.links import UsbBus
from station.cli.ports import ports


@pytest.fixture(autouse=True)
def one_serial_port(monkeypatch):
    port = ListPortInfo("COM7", skip_link_detection=True)
    port.description = "[bold]Board"
    monkeypatch.setattr(attached, "comports", lambda: [port])


@pytest.fixture
def listing(capsys):
    def listed():
        ports(as_json=True)
        return json.loads(capsys.readouterr().out)

    return listed


def test_ports_and_instruments_are_listed_with_their_addresses(monkeypatch, listing, capsys):
    bus = UsbBus(monkeypatch)
    assert listing() == {
        "format": 1,
        "serial": [{"address": "COM7", "description": "[bold]Board"}],
        "usb": [{"address": bus.address, "description": "Rigol DS1000Z[2J"}],
        "warnings": [],
    }
    ports()
    assert "  COM7  [bold]Board\n" in capsys.readouterr().out


def test_other_usb_devices_are_left_out(monkeypatch, listing):
    UsbBus(monkeypatch, interface_class=8)
    assert listing()["usb"] == []


def test_an_instrument_without_rights_is_explained(monkeypatch, listing):
    UsbBus(monkeypatch).is_permitted = False
    (warning,) = listing()["warnings"]
    assert "1ab1:044c" in warning
    assert "udev" in warning


def test_serial_ports_are_listed_without_libusb(monkeypatch, listing):
    def no_libusb(**query):
        raise usb.core.NoBackendError

    monkeypatch.setattr(usb.core, "find", no_libusb)
    found = listing()
    assert len(found["serial"]) == 1
    assert "libusb" in found["warnings"][0]
