"""No reply, however odd, may end in anything but a result or a DeviceError."""

import random
import struct
from contextlib import suppress

import numpy as np
import pytest

from drivers import visa
from drivers.errors import DeviceError
from drivers.oscilloscope import Acquisition, Input, Trigger
from drivers.power import open_load, open_supply
from drivers.scopes import depths, family, open_oscilloscope, transfer
from drivers.sim.power import serve_load, serve_supply
from drivers.sim.scopes import serve_oscilloscope
from drivers.sim.scpi import block
from tests.drivers.pauses import leave_out_pauses
from tests.drivers.scopes.signals import KnownSignals

NUMBERS = [b"0", b"-1", b"1e-300", b"1e29", b"9.91E+37", b"nan"]
TEXTS = [b"", b"?", b"\xff\xfe\x1b[2J", b"1,2", b"A B C", block(b""), block(b"\xff" * 347)]
FLOATS = [0, -1, 1e-38, 3e38, np.nan, np.inf]
ONE_OF_EACH_FAMILY = (
    *("dsox2002a", "hd304mso", "ds1054z", "dho804", "tbs2104b", "mso44"),
    *("sds1104xe", "sds824xhd", "rtb2004", "hdo6104a"),
)
WANTED = Acquisition((Input(1, 10, -0.5, 4),), 1e-4, 1e6, Trigger(1, 10, 1.6))


class Wire:
    """Stands in for a VISA resource, with no thread and no waiting. `spoil` alters replies."""

    def __init__(self, instrument):
        self.instrument, self.reply, self.questions = instrument, b"", {}
        self.spoil = lambda question, reply: reply

    def write(self, command):
        if reply := self.instrument.execute(command):
            self.questions.setdefault(command, reply)
            self.reply = self.spoil(command, reply)
        return len(command)

    def read_bytes(self, count, size, break_on_termchar):
        if not self.reply:
            raise TimeoutError
        data, self.reply = self.reply[:count], self.reply[count:]
        return data

    def close(self):
        self.reply = b""


@pytest.fixture
def plug(monkeypatch):
    def a_few_times(condition, timeout):
        return any(condition() for _ in range(8))

    def plugged(instrument):
        wire = Wire(instrument)
        monkeypatch.setattr(visa, "_open", lambda *details: wire)
        return wire

    leave_out_pauses(monkeypatch)
    monkeypatch.setattr(family.time, "sleep", lambda seconds: None)
    monkeypatch.setattr("drivers.scopes.entry_points", lambda group: [])
    for module in ("drivers.scopes.keysight", family.__name__, depths.__name__, transfer.__name__):
        monkeypatch.setattr(f"{module}.wait_until", a_few_times)
    return plugged


def spoilings(reply, chance):
    """Each odd number in each field of a reply that describes a record; else a few oddities."""
    if (start := reply.find(b"WAVEDESC")) >= 0:
        for place in (116, 156, 160, 164, 176, 184, 328):
            for value in FLOATS:
                yield reply[: start + place] + struct.pack("<f", value) + reply[start + place + 4 :]
    elif b"#" not in reply and len(fields := reply.strip().split(b",")) in (4, 10):
        for place in range(len(fields)):
            for number in NUMBERS:
                yield b",".join([*fields[:place], number, *fields[place + 1 :]]) + b"\n"
    is_number = visa.parse_number(reply.decode("latin-1").strip().rpartition(" ")[2]) is not None
    for odd in [*(NUMBERS[:4] if is_number else []), *chance.sample(NUMBERS + TEXTS, 2)]:
        yield odd + b"\n"


def try_every_question(wire, use):
    use()
    chance, refusals = random.Random(0), 0
    for question, usual in list(wire.questions.items()):
        if any(name in question for name in ("N2", "N3", "N4", "H2", "H3", "H4", "C2", "C3", "C4")):
            continue  # As for channel 1.
        for odd in spoilings(usual, chance):
            wire.spoil = lambda asked, reply, q=question, o=odd: o if asked == q else reply
            try:
                use()
            except DeviceError as error:
                assert str(error).isprintable()  # noqa: PT017
                refusals += 1
    return refusals


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("model", ONE_OF_EACH_FAMILY)
def test_an_oscilloscope(plug, model):
    signals = KnownSignals()

    def use():
        with open_oscilloscope("wire") as scope:
            scope.configure(WANTED)
            scope.arm()
            signals.phase = "done" if signals.sweeps else "idle"
            assert np.isfinite(scope.read(1)[1].volts).all()

    with serve_oscilloscope(model, signals) as emulator:
        wire = plug(emulator)
        assert try_every_question(wire, use) > 30


@pytest.mark.parametrize(
    ("serve", "connect"), [(serve_supply, open_supply), (serve_load, open_load)]
)
def test_a_supply_and_a_load(plug, serve, connect):
    values = [12.0]

    def use():
        with connect("wire", limits=(5, 20), output=3) as device:
            device._set(10)
            with suppress(DeviceError):
                device.restore()

    with serve(lambda: values[-1], values.append, "bk9130") as served:
        assert try_every_question(plug(served), use) > 5
    assert 5 <= min(values) <= max(values) <= 20
