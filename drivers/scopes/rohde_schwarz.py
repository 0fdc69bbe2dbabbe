"""Rohde & Schwarz RTB2000, RTM3000 and RTA4000, after the RTB2000's User Manual."""

from collections.abc import Mapping

from drivers.oscilloscope import Acquisition, Trigger
from drivers.scopes.depths import ListedDepths
from drivers.scopes.family import Commands, State
from drivers.scopes.transfer import Layout, Received, read_numbers

_WAITING_FOR_TRIGGER = 8
_MIDDLE_CODE = 32768
_EXTERNAL_LEVEL = 5
"""The number of the external input's trigger level. Each channel's has the channel's number."""


class RTB(ListedDepths):
    name = "rohde-schwarz-rtb"
    models = r"Rohde ?& ?Schwarz,(RTB2|RTM3|RTA4)\d"
    commands = Commands(
        setup={
            "TIM:ROLL:AUT": "OFF",
            "TIM:REF": "50",
            "ACQ:TYPE": "REFRESH",
            "ACQ:NSIN:COUN": "1",
            "TRIG:A:TYPE": "EDGE",
        },
        channel_setup={
            "CHAN{n}:COUP": "DCL",  # Plain DC is the RTM's input of 50 ohms.
            "CHAN{n}:POL": "NORM",
            "CHAN{n}:POS": "0",
            "CHAN{n}:TYPE": "SAMP",
        },
        display="CHAN{n}:STAT",
        probe="PROB{n}:SET:ATT:MAN",
        scale="CHAN{n}:SCAL",
        offset="CHAN{n}:OFFS",
        offset_sign=1,
        source="TRIG:A:SOUR",
        channel_source="CH{n}",
        external_source="EXT",
        slope="TRIG:A:EDGE:SLOP",
        slopes=("POS", "NEG"),
        level="TRIG:A:LEV{source}",
        trigger_coupling="TRIG:A:EDGE:COUP",
        horizontal=("ACQ:POIN", "TIM:SCAL", "TIM:POS", "ACQ:POIN:AUT"),
        stop="ACQ:STAT BRE",  # STOP would wait for the trigger of the sweep that is under way.
        force="*TRG",
    )
    width = 12
    height = 10
    rate_query = "ACQ:SRAT?"
    rate_lag = 1.5

    def run(self) -> None:
        """In normal mode, the sample rate does not follow the time base."""
        self.settings.require("TRIG:A:MODE", "AUTO")
        self.session.write("RUN")

    def single(self) -> None:
        """No `*OPC?` may follow: it would hold up every command until the trigger has come."""
        # Sources differ on whether *TRG forces a trigger. In auto mode, none is needed.
        self.settings.require("TRIG:A:MODE", "NORM" if self.acquisition.trigger else "AUTO")
        self.session.write("SING")

    def state(self) -> State:
        if self.session.value("ACQ:STAT?").startswith(("COMP", "BRE")):
            return "stopped"
        is_waiting = int(self.session.number("STAT:OPER:COND?")) & _WAITING_FOR_TRIGGER
        return "armed" if is_waiting else "busy"

    def level_setting(self, source: str) -> str:
        return super().level_setting(source[2:] if source != "EXT" else str(_EXTERNAL_LEVEL))

    def depths(self, acquisition: Acquisition, trigger: Trigger) -> Mapping[int, str]:
        depths = [digit * 10**power for power in range(4, 7) for digit in (1, 2, 5)]
        return {depth: str(depth) for depth in (*depths, 10_000_000, 20_000_000)}

    def set_depth(self, depth: int, word: str) -> bool:
        """It may answer with the points that the sweep really has, which are somewhat fewer."""
        self.settings.require("ACQ:POIN:AUT", "OFF")
        return depth / 2 < self.settings.request("ACQ:POIN", depth) < 1.1 * depth

    def select(self, channel: int) -> Layout:
        data = f"CHAN{channel}:DATA"
        self.transfer.require("FORM", "UINT,16")
        self.transfer.require("FORM:BORD", "LSBF")
        self.session.write(f"{data}:POIN DMAX")  # All that the screen spans. It must be stopped.
        _, _, points, _ = read_numbers(self.session, f"{data}:HEAD?", 4, lambda n: n[2] > 0)
        start, interval, zero, gain = (
            self.session.number(f"{data}:{field}?") for field in ("XOR", "XINC", "YOR", "YINC")
        )
        self.check_offset_sign(channel, zero + gain * _MIDDLE_CODE)
        return Layout(int(points), start, interval, gain, zero, "<u2", word_bits=10)

    def read_piece(self, channel: int, samples: range, received: Received) -> bytes:
        return self.session.block(f"CHAN{channel}:DATA?", received=received)
