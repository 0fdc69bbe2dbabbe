import socket
import threading
import warnings
from contextlib import contextmanager

import pytest

from drivers import visa
from drivers.errors import DeviceError
from drivers.sim.scpi import Instrument, block, serving
from drivers.visa import Session, parse_number
from judges.links import Ds1000zBus, UsbBus, vxi11

IDENTITY = "MAKER,MODEL,1,1.0"


@pytest.fixture
def instrument():
    served = Instrument(IDENTITY)
    served.on(":NEXT?", lambda: "next")
    with serving(served):
        yield served


@pytest.fixture(params=["socket", "vxi11", "usb"])
def session(request, instrument, monkeypatch):
    with vxi11(instrument) as lan:
        usb = UsbBus(monkeypatch, instrument).address
        opened = Session({"socket": instrument.resource, "vxi11": lan, "usb": usb}[request.param])
        yield opened
        opened.close()


@contextmanager
def failing(kind, words):
    with pytest.raises(DeviceError, match=words) as caught:
        yield
    assert caught.value.kind == kind


@pytest.mark.parametrize("data", [b"", b"\n", b"#12\n" * 9, bytes(range(256)) * 600], ids=len)
@pytest.mark.parametrize(("before", "after"), [(b"", b""), (b"C1:WF DAT2,", b"\n")])
def test_a_block_arrives_whole_and_the_next_reply_is_its_own(
    session, instrument, data, before, after
):
    instrument.on(":DATA?", lambda: before + block(data) + after)
    parts = []
    assert session.block(":DATA?", parts.append) == data
    assert sum(parts) == len(data)
    assert session.query(":NEXT?") == "next"
    assert len(data) < session.bytes_transferred < len(data) + 100


def test_line_feeds_in_a_block_cost_no_extra_reads(session, instrument, monkeypatch):
    library, reads = session._link.visalib, []
    read = library.read
    monkeypatch.setattr(library, "read", lambda *request: reads.append(1) or read(*request))
    instrument.on(":DATA?", lambda: block(b"\n" * 200_000))
    assert session.block(":DATA?") == b"\n" * 200_000
    assert len(reads) < 20


@pytest.mark.parametrize("reply", [b"+0", b"#0abc", b"#4x123", b"y" * 100])
def test_what_is_no_block_is_refused_and_leaves_nothing_behind(session, instrument, reply):
    instrument.on(":DATA?", lambda: reply)
    with failing("bad-reply", "DATA"):
        session.block(":DATA?")
    assert session.query(":NEXT?") == "next"


def test_a_late_reply_does_not_answer_the_next_query(instrument):
    release = threading.Event()
    instrument.on(":SLOW?", lambda: release.wait(30) and "late")
    session = Session(instrument.resource)
    session._link.timeout = 50
    with failing("instrument-silent", "did not answer :SLOW"):
        session.query(":SLOW?")
    release.set()
    assert session.query(":NEXT?") == "next"


def test_an_interrupted_block_does_not_answer_the_next_query(session, instrument):
    def interrupt(count):
        raise KeyboardInterrupt

    instrument.on(":DATA?", lambda: block(b"1\n" * 100_000))
    with pytest.raises(KeyboardInterrupt):
        session.block(":DATA?", interrupt)
    assert session.query(":NEXT?") == "next"


def test_replies_left_by_an_earlier_connection_are_skipped(instrument):
    instrument.on("*IDN?", lambda: f"4.0E-7\n1,2,3,4,5\n{IDENTITY}")
    assert Session(instrument.resource).identity == IDENTITY


def test_queries_are_not_held_back(instrument):
    link = Session(instrument.resource)._link
    connection = link.visalib.sessions[link.session].interface
    assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_the_trace_has_one_printable_line_for_each_message(instrument):
    instrument.on(":DATA?", lambda: block(b"abc"))
    instrument.on(":ODD?", lambda: b"\x1b[2J\xff")
    lines = []
    session = Session(instrument.resource, trace=lines.append)
    session.block(":DATA?")
    session.query(":ODD?")
    assert lines[2:] == [
        "scpi > :DATA?",
        "scpi < block of 3 bytes",
        "scpi > :ODD?",
        r"scpi < '\x1b[2J\xff'",
    ]


def test_a_refusing_port_and_a_silent_one_are_told_apart(monkeypatch):
    monkeypatch.setattr(visa, "GREETING_TIMEOUT", 0.3)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{port.getsockname()[1]}::SOCKET"
        with failing("no-instrument", f"{resource} refused"):
            Session(resource)
        port.listen()
        with failing("instrument-silent", f"{resource} did not answer"):
            Session(resource)


def test_a_wrong_address_or_backend_is_named(instrument):
    with failing("no-instrument", "'my scope'"):
        Session("my scope")
    with failing("no-instrument", "'@absent'"):
        Session(instrument.resource, "@absent")


def test_a_pulled_usb_cable_is_a_device_error(instrument, monkeypatch):
    bus = UsbBus(monkeypatch, instrument)
    session = Session(bus.address)
    bus.is_plugged_in = False
    with failing("instrument-lost", "cable"):
        session.query(":NEXT?")


@pytest.mark.parametrize("size", [0, 40, 41, 489, 4085, 4137, 250_000])
@pytest.mark.parametrize("is_faulty", [True, False], ids=["as reported", "mended firmware"])
def test_a_ds1000z_on_usb_gives_its_blocks_whole(instrument, monkeypatch, size, is_faulty):
    bus = (Ds1000zBus if is_faulty else UsbBus)(monkeypatch, instrument)
    bus.product = Ds1000zBus.product
    data = (bytes(range(251)) * 1000)[:size]
    instrument.on(":DATA?", lambda: block(data))
    session = Session(bus.address)
    for _ in range(4):
        assert session.block(":DATA?") == data
        assert session.query(":NEXT?") == "next"


@pytest.mark.parametrize("bus", [UsbBus, Ds1000zBus])
@pytest.mark.parametrize("packet", [b"", b"\x02\x01", bytes(12), b"\xff" * 12])
def test_a_broken_usb_packet_is_a_device_error(instrument, monkeypatch, bus, packet):
    bus = bus(monkeypatch, instrument)
    session, packets = Session(bus.address), [packet] * 20

    def read(handle, endpoint, interface, buffer, timeout):
        bus._transfer = packets.pop() if packets else b""
        return bus._give(buffer, 64) if packet or not packets else 0

    monkeypatch.setattr(bus, "bulk_read", read)
    with pytest.raises(DeviceError), warnings.catch_warnings(action="ignore"):
        session.query(":NEXT?")


def test_a_first_query_on_usb_that_goes_unanswered_is_asked_again(instrument, monkeypatch):
    replies = [IDENTITY, None]
    instrument.on("*IDN?", replies.pop)
    assert Session(UsbBus(monkeypatch, instrument).address).identity == IDENTITY


def test_endless_empty_lines_are_refused(session, instrument):
    instrument.on(":NEXT?", lambda: "\n" * 100)
    with pytest.raises(DeviceError, match="NEXT"):
        session.query(":NEXT?")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2.5E-01", -0.25),
        ("5.00E-01V", 0.5),
        ("500mV", 0.5),
        ("1.00GSa/s", 1e9),
        ("1.4M", 1.4e6),
        ("7.00E+05pts", 7e5),
        ("50E-3 V", 0.05),
        ("10.000OHM", 10),
        ("9.91E+37", None),
        ("1e999", None),
        ("AUTO", None),
        ("nan", None),
        ("1,2", None),
    ],
)
def test_numbers_are_read_with_their_prefixes_and_units(text, value):
    assert parse_number(text) == value
