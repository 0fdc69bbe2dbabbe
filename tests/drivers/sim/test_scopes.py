"""The emulators alone, with the makers' formulas worked here."""

import struct
from contextlib import ExitStack

import numpy as np
import pytest

from drivers.errors import DeviceError
from drivers.sim.scopes import MODELS, Probe, serve_oscilloscope
from tests.drivers.scopes.signals import KnownSignals


class Steady(KnownSignals):
    def traces(self):
        sweep = self.sweeps[-1]
        return dict.fromkeys(sweep.nodes, np.full(sweep.samples, self.level, np.float32))


@pytest.fixture
def serve():
    """An emulator with 3 V at its first connector."""
    with ExitStack() as stack:
        yield lambda model, signals=None, seed=0: stack.enter_context(
            serve_oscilloscope(model, signals or Steady(30), {1: Probe("output")}, seed)
        )


def codes(reply, kind):
    digits = int(reply[reply.index(b"#") + 1 :][:1])
    start = reply.index(b"#") + 2 + digits
    return np.frombuffer(reply[start : start + int(reply[start - digits : start])], kind)


@pytest.mark.parametrize(
    ("model", "commands", "kind", "code"),
    [
        ("keysight", ":CHAN1:OFFS 1;:WAV:DATA?", "u1", 128 + 2 * 31),
        ("keysight", ":WAV:FORM WORD;DATA?", ">u2", 32768 + 3 * 31 * 256),
        ("keysight", ":WAV:FORM WORD;UNS 0;BYT LSBF;DATA?", "<i2", 3 * 31 * 256),
        ("keysight", ":CHAN1:OFFS 20;:WAV:DATA?", "u1", 1),
        ("rigol", ":CHAN1:OFFS -1;:WAV:DATA?", "u1", 113 + 2 * 25),
        ("ds1202ze", ":CHAN1:SCAL 0.1;:WAV:DATA?", "u1", 254),
        ("rigol", ":CHAN1:SCAL 0.1;:WAV:DATA?", "u1", 240),
        ("dho804", ":WAV:FORM WORD;DATA?", "<u2", 32768 + 3 * 7500),
        ("tektronix", "CH1:OFFS 1;POS -1;:DAT:ENC RIB;:CURV?", "i1", 25),
        ("mso44", "DAT:ENC RIB;WID 2;:CURV?", ">i2", 3 * 6400),
        ("mso44", "DAT:ENC SRI;WID 2;:CURV?", "<i2", 3 * 6400),
        ("siglent", "C1:OFST -4V;:C1:WF? DAT2", "i1", -25),
        ("sds2104xplus", ":WAV:DATA?", "i1", 3 * 30),
        ("sds2104xhd", ":WAV:WIDT WORD;DATA?", "<i2", 3 * 7680),
        ("hd304mso", ":WAV:FORM WORD;DATA?", ">u2", 32768 + 3 * 31 * 256),
        ("rohde", "CHAN1:OFFS 1;POS 1;DATA?", "u1", 128 + 3 * 25),
        ("rohde", "FORM UINT,16;:CHAN1:DATA?", ">u2", 32768 + 3 * 6400),
        ("lecroy", "C1:OFST -4 V;:C1:WF? DAT1", "i1", -30),
        ("hdo6104a", "CFMT DEF9,WORD,BIN;C1:WF? DAT1", ">i2", 3 * 7680),
    ],
)
def test_codes_follow_each_makers_format(serve, model, commands, kind, code):
    reply = serve(model).execute(commands)
    assert codes(reply, kind).mean() == pytest.approx(code, rel=2e-3)
    assert reply.endswith(b"\n\n") == model.startswith("s")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("command", [":NONSENSE?", "*IDN? 1", ":CHAN9:SCAL 1", ":CHAN1:SCAL x"])
def test_a_wrong_command_gets_no_reply_and_is_noted(serve, model, command):
    emulator = serve(model)
    assert emulator.execute(command) == b""
    assert len(emulator.errors) == 1


@pytest.mark.parametrize(
    ("model", "query", "reply"),
    [
        ("keysight", ":SYST:ERR?;ERR?", b'-113,"Undefined header";+0,"No error"\n'),
        ("rigol", ":SYST:ERR?;ERR?", b'-113,"Undefined header";0,"No error"\n'),
        ("mso44", "*ESR?;:ALLEV?;*ESR?", b'32;113,"Undefined header";0\n'),
        ("siglent", "CMR?;CMR?", b"CMR 1;CMR 0\n"),
        ("siglent", "SYST:ERR?", b""),
    ],
)
def test_errors_are_reported_in_each_makers_way(serve, model, query, reply):
    emulator = serve(model)
    emulator.execute(":CHANN1:SCAL 1")
    assert emulator.execute(query) == reply


def test_rigol_gives_its_memory_only_stopped_and_in_pieces(serve):
    emulator = serve("rigol")
    emulator.execute(":ACQ:MDEP 1200000;:WAV:MODE RAW;STOP 250000")
    assert len(codes(emulator.execute(":WAV:DATA?"), "u1")) == 0
    assert len(codes(emulator.execute(":STOP;:WAV:DATA?"), "u1")) == 250_000
    assert len(codes(emulator.execute(":WAV:STOP 250001;DATA?"), "u1")) == 0
    assert emulator.execute(":ACQ:MDEP 12000;MDEP?") == b"1200000\n"
    assert emulator.execute(":TRIG:EDGE:SOUR CHAN2;:ACQ:MDEP?") == b"600000\n"


def test_tektronix_cuts_a_record_to_an_old_window_and_has_none_for_a_dark_channel(serve):
    emulator = serve("tektronix")
    assert emulator.execute("WFMO:NR_P?") == b":WFMO:NR_P 1000\n"
    assert emulator.execute("HEAD 0;:DAT:STOP 1e9;:WFMO:NR_P?") == b"2000\n"
    assert emulator.execute("DAT:SOU CH2;:CURV?") == b""


def test_siglent_states_volts_at_the_connector_in_its_descriptor(serve):
    reply = serve("sds2104xhd").execute(":CHAN1:PROB VAL,10;SCAL 5;OFFS -20;:WAV:PRE?")
    descriptor = codes(reply, "u1").tobytes()
    assert len(descriptor) == 346
    assert struct.unpack_from("<fff", descriptor, 156) == (0.5, -2, 7680)
    assert struct.unpack_from("<f", descriptor, 328) == (10,)


def test_noise_and_clock_error_follow_the_seed(serve):
    sources = [Steady(30) for _ in range(3)]
    replies = [
        serve("rigol", source, seed).execute(":WAV:DATA?")
        for source, seed in zip(sources, (1, 1, 2), strict=True)
    ]
    assert replies[0] == replies[1] != replies[2]
    assert 0.3 < codes(replies[0], "u1").std() < 1
    assert 1e-5 <= abs(sources[0].sweeps[0].sample_time / 1e-6 - 1) <= 4e-5


def test_an_unknown_model_is_refused_with_the_list():
    with pytest.raises(DeviceError, match="ds1054z"), serve_oscilloscope("acme", Steady()):
        pass
