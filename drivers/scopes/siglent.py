"""Siglent SDS1000X-E, and the later Plus, HD, 5000X and 6000A, after their Programming Guides."""

import struct
from collections.abc import Mapping
from dataclasses import replace

from drivers.errors import DeviceError
from drivers.oscilloscope import Acquisition, Trigger
from drivers.scopes.depths import ListedDepths, with_prefixes
from drivers.scopes.family import Commands, State
from drivers.scopes.lecroy import Maui
from drivers.scopes.transfer import Layout, Received

_STATES: dict[str, State] = {
    "stop": "stopped",
    "fstop": "stopped",  # after a forced trigger
    "ready": "armed",
    "trig'd": "armed",
}
_TIME_BASE_PAUSE = 0.5  # Measured by an owner of an SDS824X HD.
_EXTERNAL_REACH = 0.6
"""Volts. A higher level needs the external input's divider."""
_LATE_TRIGGER = 0.01  # Of half the screen. The reference position moves in steps of twice that.
_DESCRIPTOR = struct.Struct("<34x h 80x i 36x fff 4x h 2x f d 140x f")


class _Siglent(ListedDepths):
    after_trigger = 0.5
    status: str
    pause = 0.05
    rate_lag = 1.0

    def state(self) -> State:
        return _STATES.get(self.settings.get(self.status).lower(), "busy")

    def trigger_input(self, trigger: Trigger) -> tuple[str, float]:
        source, level = super().trigger_input(trigger)
        return "EX5" if source == "EX" and abs(level) > _EXTERNAL_REACH else source, level

    def place_trigger(self, sweep: float) -> None:
        """In the middle: editions of the guides differ on the sign of any other delay."""
        self.settings.require(self.commands.horizontal[-1], 0)

    def start_time(self) -> float:
        return -self.width / 2 * self.session.positive(f"{self.commands.horizontal[1]}?")


class SDS1000XE(_Siglent):
    name = "siglent-sds1000x-e"
    models = r"Siglent Technologies,SDS[12]\d{3}X-[EU]|Teledyne[^,]*,T3DSO1\d{3},"
    commands = replace(
        Maui.commands,  # Its command set follows LeCroy's.
        setup={"ACQW": "SAMPLING"},
        channel_setup={"C{n}:CPL": "D1M", "C{n}:INVS": "OFF"},
        force="TRMD SINGLE",  # While it is armed, as with a second press of the key.
    )
    width = 14
    rate_query = "SARA?"
    status = "SAST"

    def is_running(self) -> bool:
        """Some firmware ignores SAST? until it has been armed once."""
        return self.settings.get("TRMD") != "STOP"

    def run(self) -> None:
        self.settings.require("TRMD", "AUTO")

    def single(self) -> None:
        self.session.write("TRMD SINGLE")

    def depths(self, acquisition: Acquisition, trigger: Trigger) -> Mapping[int, str]:
        """It has the sevens while both channels of a pair are on, and else the fourteens."""
        depths = with_prefixes(*(n * 10**power for n in (7, 14) for power in range(3, 7)))
        return {depth: word.upper() for depth, word in depths.items()}

    def select(self, channel: int) -> Layout:
        interval, start = 1 / self.session.positive("SARA?"), self.start_time()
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
        return self.session.block(f"C{channel}:WF? DAT2", received=received)


class SDS2000X(_Siglent):
    name = "siglent-sds2000x-plus"
    models = r"Siglent Technologies,SDS2\d{3}X ?(Plus|\+)"
    commands = Commands(
        setup={":ACQ:TYPE": "NORM", ":TRIG:TYPE": "EDGE"},
        optional_setup={":ACQ:SEQ": "OFF", ":TIM:REF:POS": "50"},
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
        pauses={":TIM:SCAL": _TIME_BASE_PAUSE},
    )
    rate_query = ":ACQ:SRAT?"
    status = ":TRIG:STAT"
    is_wide = False
    """Whether to read words. A Plus has 8 bits, and misstates the length of a block of words."""

    def run(self) -> None:
        self.settings.require(":TRIG:MODE", "AUTO")
        self.session.write(":TRIG:RUN")

    def single(self) -> None:
        self.session.write(":TRIG:MODE SING")

    def depths(self, acquisition: Acquisition, trigger: Trigger) -> Mapping[int, str]:
        return with_prefixes(*(n * 10**power for n in (1, 2) for power in range(4, 8)))

    def select(self, channel: int) -> Layout:
        is_wide = self.is_wide
        self.transfer.require(":WAV:SOUR", f"C{channel}")
        self.transfer.require(":WAV:WIDT", "WORD" if is_wide else "BYTE")
        self.transfer.require(":WAV:INT", 1)
        # The descriptor counts the points in the window. `:ACQ:POIN?` may count more than were
        # taken, and a window that starts past the record's end gets no reply.
        self.transfer.require(":WAV:STAR", 0)
        self.transfer.request(":WAV:POIN", 0)
        descriptor = self.session.block(":WAV:PRE?")
        if len(descriptor) < _DESCRIPTOR.size:
            raise self.session.bad_reply(":WAV:PRE?", descriptor)
        fields = _DESCRIPTOR.unpack_from(descriptor)
        big_endian, points, scale, offset, codes, bits, interval, delay, probe = fields
        # This delay is that of the screen's middle, wherever the reference position is.
        start = self.start_time()
        if delay < _LATE_TRIGGER * start:
            raise DeviceError(
                f"{self.identity} has its trigger right of the screen's middle, which cuts the "
                "record short. Set its horizontal reference position to 50%.",
                "incomplete-record",
            )
        if bits > 8 and not is_wide:
            codes /= 256
        return Layout(
            points=points,
            start=start + delay,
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


class SDS5000X(SDS2000X):
    name = "siglent-sds5000x"
    models = r"Siglent Technologies,SDS5\d{3}X,"
    pause = 0.005

    def depths(self, acquisition: Acquisition, trigger: Trigger) -> Mapping[int, str]:
        """Each list depends on the channels that are on, and the guides' lists differ."""
        thousands = (5, 12.5, 25, 50, 125, 250, 500, 625, 1250, 2500, 5000, 6250, 12_500, 25_000)
        return with_prefixes(*(round(1000 * n) for n in thousands))


_FIXED_DEPTH = replace(  # While the instrument manages its memory, it ignores a depth.
    SDS2000X.commands, setup={":ACQ:MMAN": "FMDepth", **SDS2000X.commands.setup}
)


class SDS6000A(SDS5000X):
    name = "siglent-sds6000a"
    models = r"Siglent Technologies,SDS6\d{3}[AL]"
    commands = _FIXED_DEPTH


class HD(SDS2000X):
    name = "siglent-hd"
    models = r"Siglent Technologies,SDS\d{3,4}X ?HD"
    commands = _FIXED_DEPTH
    pause = 0.005
    is_wide = True
