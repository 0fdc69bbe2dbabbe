"""Siglent SDS1000X-E, and SDS2000X Plus and the HD models, after their two Programming Guides."""

import struct
import time
from collections.abc import Mapping

from drivers.oscilloscope import Acquisition, Trigger
from drivers.scopes.depths import ListedDepths, with_prefixes
from drivers.scopes.family import Commands, State
from drivers.scopes.transfer import Layout, Received

_STATES: dict[str, State] = {"stop": "stopped", "ready": "armed", "trig'd": "armed"}
_EXTERNAL_REACH = 0.6
"""Volts. A higher level needs the external input's divider."""
_DESCRIPTOR = struct.Struct("<34x h 120x fff 4x h 2x f 148x f")


class _Siglent(ListedDepths):
    after_trigger = 0.5
    status: str
    pause: float
    """Seconds. A command that follows another sooner can be lost."""

    def settle(self) -> None:
        time.sleep(self.pause)

    def state(self) -> State:
        return _STATES.get(self.settings.get(self.status).lower(), "busy")

    def trigger_input(self, trigger: Trigger) -> tuple[str, float]:
        source, level = super().trigger_input(trigger)
        return "EX5" if source == "EX" and abs(level) > _EXTERNAL_REACH else source, level

    def place_trigger(self, sweep: float) -> None:
        """In the middle: editions of the guides differ on the sign of any other delay."""
        self.settings.require(self.commands.horizontal[-1], 0)

    def start_time(self) -> float:
        return -self.width / 2 * self.session.number(f"{self.commands.horizontal[1]}?")


class SDS1000XE(_Siglent):
    models = r"Siglent Technologies,SDS[12]\d{3}X-[EU]"
    commands = Commands(
        setup={"ACQW": "SAMPLING"},
        channel_setup={"C{n}:CPL": "D1M", "C{n}:INVS": "OFF"},
        display="C{n}:TRA",
        probe="C{n}:ATTN",
        scale="C{n}:VDIV",
        offset="C{n}:OFST",
        offset_sign=-1,
        source="TRSE",
        source_value="EDGE,SR,{source},HT,OFF",
        channel_source="C{n}",
        external_source="EX",
        slope="{source}:TRSL",
        slopes=("POS", "NEG"),
        level="{source}:TRLV",
        trigger_coupling="{source}:TRCP",
        horizontal=("MSIZ", "TDIV", "TRDL"),
        stop="STOP",
        force="TRMD SINGLE",  # While it is armed, as with a second press of the key.
    )
    width = 14
    rate_query = "SARA?"
    status = "SAST"
    pause = 0.05

    def is_running(self) -> bool:
        """Some firmware ignores SAST? until it has been armed once."""
        return self.settings.get("TRMD") != "STOP"

    def run(self) -> None:
        self.settings.require("TRMD", "AUTO")

    def single(self) -> None:
        self.session.write("TRMD SINGLE")
        self.settle()

    def depths(self, acquisition: Acquisition, trigger: Trigger) -> Mapping[int, str]:
        """It has the sevens while both channels of a pair are on, and else the fourteens."""
        depths = with_prefixes(*(n * 10**power for n in (7, 14) for power in range(3, 7)))
        return {depth: word.upper() for depth, word in depths.items()}

    def select(self, channel: int) -> Layout:
        interval, start = 1 / self.session.number("SARA?"), self.start_time()
        return Layout(
            points=round(-2 * start / interval),
            start=start,
            interval=interval,
            gain=self.session.number(f"C{channel}:VDIV?") / 25,
            zero=-self.session.number(f"C{channel}:OFST?"),
            code_type="i1",
            piece=1_400_000,
        )

    def read_piece(self, channel: int, samples: range, received: Received) -> bytes:
        self.session.write(f"WFSU SP,1,NP,{len(samples)},FP,{samples.start}")
        self.settle()
        return self.session.block(f"C{channel}:WF? DAT2", received=received)


class SDS2000X(_Siglent):
    models = r"Siglent Technologies,SDS(2\d{3}X ?(Plus|\+)|\d{3,4}X ?HD)"
    commands = Commands(
        setup={":ACQ:TYPE": "NORM", ":TRIG:TYPE": "EDGE"},
        channel_setup={":CHAN{n}:COUP": "DC", ":CHAN{n}:INV": "OFF"},
        display=":CHAN{n}:SWIT",
        probe=":CHAN{n}:PROB VAL,",
        scale=":CHAN{n}:SCAL",
        offset=":CHAN{n}:OFFS",
        offset_sign=-1,
        source=":TRIG:EDGE:SOUR",
        channel_source="C{n}",
        external_source="EX",
        slope=":TRIG:EDGE:SLOP",
        slopes=("RIS", "FALL"),
        level=":TRIG:EDGE:LEV",
        trigger_coupling=":TRIG:EDGE:COUP",
        horizontal=(":ACQ:MDEP", ":TIM:SCAL", ":TIM:DEL"),
        stop=":TRIG:STOP",
        force=":TRIG:MODE FTRIG",
    )
    rate_query = ":ACQ:SRAT?"
    status = ":TRIG:STAT"
    pause = 0.005

    def run(self) -> None:
        self.settings.require(":TRIG:MODE", "AUTO")
        self.session.write(":TRIG:RUN")
        self.settle()

    def single(self) -> None:
        self.session.write(":TRIG:MODE SING")
        self.settle()

    def depths(self, acquisition: Acquisition, trigger: Trigger) -> Mapping[int, str]:
        return with_prefixes(*(n * 10**power for n in (1, 2) for power in range(4, 8)))

    def select(self, channel: int) -> Layout:
        is_wide = "HD" in self.model  # A Plus has 8 bits, and misstates the length of words.
        self.transfer.require(":WAV:SOUR", f"C{channel}")
        self.transfer.require(":WAV:WIDT", "WORD" if is_wide else "BYTE")
        self.transfer.require(":WAV:INT", 1)
        descriptor = self.session.block(":WAV:PRE?")
        if len(descriptor) < _DESCRIPTOR.size:
            raise self.session.bad_reply(":WAV:PRE?", descriptor)
        big_endian, scale, offset, codes, bits, interval, probe = _DESCRIPTOR.unpack_from(
            descriptor
        )
        if bits > 8 and not is_wide:
            codes /= 256
        return Layout(
            points=int(self.session.number(":ACQ:POIN?")),
            start=self.start_time(),
            interval=interval,
            gain=probe * scale / codes if codes else 0.0,
            zero=-probe * offset,
            code_type=("<i2", ">i2")[big_endian == 1] if is_wide else "i1",
            piece=int(self.session.number(":WAV:MAXP?")),
        )

    def read_piece(self, channel: int, samples: range, received: Received) -> bytes:
        self.transfer.require(":WAV:STAR", samples.start)
        self.transfer.request(":WAV:POIN", len(samples))
        return self.session.block(":WAV:DATA?", received=received)
