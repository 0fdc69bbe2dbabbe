"""Each way in which a port or a line fails is survived, or named."""

import os
import random
import socket
import sys

import numpy as np
import pytest
import serial

from drivers.errors import DeviceError
from drivers.mcu import SerialConverter
from drivers.mcu.port import Port
from firmware_iface import framing
from firmware_iface.sequence import prbs
from firmware_iface.values import Injection
from judges.firmware.rig import LIMITS, Rig
from tests.drivers.mcu.served import Served


def error_on_opening(port, **options):
    with pytest.raises(DeviceError) as caught:
        SerialConverter(port, **options)
    return caught.value


def rewriting_replies(change):
    def downlink(data):
        return b"".join(framing.encode(change(message)) for message in framing.Decoder().feed(data))

    return downlink


@pytest.fixture
def terminal(tool):
    """A served rig, and the path and descriptor of its pseudo-terminal."""
    if sys.platform == "win32":
        pytest.skip("Windows has no pseudo-terminals")
    board_end, host_end = os.openpty()
    server = Served(Rig(tool("cc")), board_end)
    yield server, os.ttyname(host_end), host_end
    server.stop()
    os.close(board_end)
    os.close(host_end)


def test_missing_port(tmp_path):
    error = error_on_opening(str(tmp_path / "ttyUSB0"))
    assert error.kind == "port-missing"
    assert "`station ports`" in str(error)


@pytest.mark.parametrize("url", ["socket://127.0.0.1", "socket://127.0.0.1:x", "nonsense://", ""])
def test_malformed_url(url):
    assert error_on_opening(url).kind == "port-missing"


def test_server_that_is_not_running():
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        error = error_on_opening(f"socket://127.0.0.1:{unlistening.getsockname()[1]}")
    assert error.kind == "port-missing"
    assert "refused" in str(error)


def test_held_port_is_named_and_is_free_after_closing(terminal):
    _, path, _ = terminal
    with SerialConverter(path):
        assert error_on_opening(path).kind == "port-busy"
    with SerialConverter(path) as converter:
        assert converter.status().mode == "off"


def test_posix_port_keeps_dtr_and_rts_high_through_closing(terminal, monkeypatch):
    import termios

    _, path, descriptor = terminal
    settings = termios.tcgetattr(descriptor)
    settings[2] |= termios.HUPCL
    termios.tcsetattr(descriptor, termios.TCSANOW, settings)
    levels = []
    for line in ("dtr", "rts"):  # a pseudo-terminal has neither
        note = lambda port, line=line: levels.append(getattr(port, line))  # noqa: E731
        monkeypatch.setattr(serial.Serial, f"_update_{line}_state", note)
    SerialConverter(path).close()
    assert levels == [True, True]
    assert not termios.tcgetattr(descriptor)[2] & termios.HUPCL


def test_windows_port_opens_with_dtr_and_rts_low(monkeypatch):
    levels = []
    monkeypatch.setattr(serial.Serial, "open", lambda port: levels.extend([port.dtr, port.rts]))
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        Port("COM3", 115200)
    assert levels == [False, False]


def test_board_that_waits_for_dtr_is_given_it(served, monkeypatch):
    served.uplink = lambda data: b""
    monkeypatch.setattr(Port, "raise_dtr", lambda port: setattr(served, "uplink", bytes))
    with SerialConverter(served.url) as converter:
        assert converter.board.identity == "test rig"


def test_wrong_baud_rate_is_named_with_the_right_one(terminal, impatient):
    import termios

    server, path, descriptor = terminal
    server.uplink = lambda data: data if termios.tcgetattr(descriptor)[4] == termios.B57600 else b""
    error = error_on_opening(path)
    assert error.kind == "wrong-baudrate"
    assert "baudrate = 57600" in str(error)


@pytest.mark.parametrize(
    ("downlink", "kind", "words"),
    [
        (lambda data: b"", "no-answer", "silent"),
        (lambda data: b"\xf8\x80\x00\x78", "wrong-baudrate", "no valid frame"),
    ],
)
def test_board_without_a_greeting(served, impatient, downlink, kind, words):
    served.downlink = downlink
    error = error_on_opening(served.url)
    assert error.kind == kind
    assert words in str(error)


def test_echo_is_not_taken_for_a_board(impatient):
    assert "echoes" in str(error_on_opening("loop://"))


@pytest.mark.parametrize(("version", "cure"), [(2, "Upgrade the station"), (0, "Rebuild")])
def test_other_protocol_version(served, version, cure):
    served.downlink = rewriting_replies(lambda message: message[:6] + bytes([version]))
    error = error_on_opening(served.url)
    assert error.kind == "protocol-version"
    assert f"version {version}" in str(error)
    assert cure in str(error)


def test_port_with_no_scaling(served):
    served.rig.config.volts_per_count = 0
    assert error_on_opening(served.url).kind == "protocol-error"


def test_short_reply(served, converter):
    served.downlink = rewriting_replies(lambda message: message[:10])
    with pytest.raises(DeviceError, match="broke the protocol"):
        converter.status()


def test_identity_cannot_drive_the_terminal(served):
    served.rig.config.identity = b"a\x1b[2J\xff" + b"x" * 40
    with SerialConverter(served.url) as converter:
        assert converter.board.identity == "a?[2J?" + "x" * 26


def test_noise_costs_retries_but_no_data(served):
    chance = random.Random(1)

    def noisy(data):
        at = chance.randrange(len(data) + 1)
        lost, damaged = data[:at] + data[at + 1 :], data[:at] + b"\x55" + data[at + 1 :]
        return chance.choices(
            [data, lost, damaged, 2 * data, b"boot\r\n" + data], [12, 1, 1, 1, 2]
        )[0]

    served.uplink = served.downlink = noisy
    lines = []
    with SerialConverter(served.url, trace=lines.append) as converter:
        converter.borrow(LIMITS)
        converter.hold_duty(0.5, 20)
        converter.wait(0.03)
        converter.inject(Injection("duty", 0.01, 7))
        assert converter.record(0, 127, 2).u == pytest.approx(0.5 + 0.01 * prbs(7))
    assert "< damaged frame" in lines


def test_trace_and_counters_cover_every_frame(served):
    lines = []
    with SerialConverter(served.url, trace=lines.append) as converter:
        converter.status()
    assert lines[0].startswith("> HELLO 01 ")
    sizes = {"<": 0, ">": 0}
    for direction, _, *message in map(str.split, lines):
        sizes[direction] += len(message) + 7
    assert (converter.bytes_sent, converter.bytes_received) == (sizes[">"], sizes["<"])


def test_pulled_cable(served, impatient, converter):
    served.uplink = lambda data: b""
    with pytest.raises(DeviceError, match="stopped answering") as caught:
        converter.status()
    assert caught.value.kind == "link-lost"
    served.uplink = lambda data: data
    assert np.isfinite(converter.status().output)


def test_vanished_port(served, converter):
    converter.borrow(LIMITS)
    served.stop()
    with pytest.raises(DeviceError) as caught:
        converter.status()
    assert caught.value.kind == "link-lost"
