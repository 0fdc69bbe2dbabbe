"""Tektronix TBS, MDO and the 2, 4, 5 and 6 Series MSO, after their Programmer Manuals."""

import math
from collections.abc import Mapping
from dataclasses import replace

from drivers.oscilloscope import Acquisition, Trigger
from drivers.scopes.depths import ListedDepths
from drivers.scopes.family import Commands, Family, State
from drivers.scopes.transfer import PRE_TRIGGER, Layout, Received

_WHOLE_RECORD = 2_000_000_000
_SHORTEST_RECORD = 1000


class _Tektronix(Family):
    commands = Commands(
        setup={
            "ACQ:MOD": "SAM",
            "HOR:DEL:MOD": "OFF",
            "TRIG:A:TYP": "EDGE",
            "TRIG:A:MOD": "NORM",
        },
        channel_setup={"CH{n}:COUP": "DC", "CH{n}:INV": "OFF", "CH{n}:POS": "0"},
        display="SEL:CH{n}",
        probe="CH{n}:PRO:GAIN",
        scale="CH{n}:SCA",
        offset="CH{n}:OFFS",
        offset_sign=1,
        source="TRIG:A:EDGE:SOU",
        channel_source="CH{n}",
        external_source="AUX",
        slope="TRIG:A:EDGE:SLO",
        slopes=("RIS", "FALL"),
        level="TRIG:A:LEV:{source}",
        trigger_coupling="TRIG:A:EDGE:COUP",
        horizontal=("HOR:RECO", "HOR:SCA"),
        stop="ACQ:STATE STOP",
        force="TRIG FORC",
    )
    stale_stop = 0.0
    has_trigger_point = True
    """Whether the preamble's time is that of the trigger's sample, and not of the first."""

    @property
    def code_bytes(self) -> int:
        """The 4, 5 and 6 Series have 12 bits."""
        return 2 if self.model.startswith(("MSO4", "MSO5", "MSO6")) else 1

    def run(self) -> None:
        self.settings.require("ACQ:STOPA", "RUNST")
        self.session.write("ACQ:STATE RUN")

    def single(self) -> None:
        self.settings.require("ACQ:STOPA", "SEQ")
        self.session.write("ACQ:STATE RUN")

    def state(self) -> State:
        """ARMED is still filling the memory before the trigger. READY accepts one."""
        if self.session.number("ACQ:STATE?") == 0:
            return "stopped"
        return "armed" if self.settings.get("TRIG:STATE").startswith(("REA", "TRIG")) else "busy"

    def place_trigger(self, sweep: float) -> None:
        self.settings.request("HOR:POS", 100 * PRE_TRIGGER)

    def select(self, channel: int) -> Layout:
        self.transfer.require("DAT:SOU", f"CH{channel}")
        self.transfer.require("DAT:ENC", "RIB")
        self.transfer.require("DAT:WID", self.code_bytes)
        self._set_window(range(_WHOLE_RECORD))  # The preamble describes only what is inside it.
        points, interval, first_time, gain, code_offset, volts_offset = (
            self.session.number(f"WFMO:{field}?")
            for field in ("NR_P", "XIN", "XZE", "YMU", "YOF", "YZE")
        )
        trigger_point = self.session.number("WFMO:PT_O?") if self.has_trigger_point else 0
        return Layout(
            points=int(points),
            start=first_time - trigger_point * interval,
            interval=interval,
            gain=gain,
            zero=volts_offset - code_offset * gain,
            code_type=f">i{self.code_bytes}",
            piece=1_000_000,
        )

    def read_piece(self, channel: int, samples: range, received: Received) -> bytes:
        self._set_window(samples)
        return self.session.block("CURV?", received=received)

    def _set_window(self, samples: range) -> None:
        self.session.write(f"DAT:STAR {samples.start + 1}")
        self.session.write(f"DAT:STOP {samples.stop}")


class TBS(_Tektronix, ListedDepths):
    name = "tektronix-tbs"
    models = r"TEKTRONIX,TBS ?(1\d{3}C|2\d{3})"
    commands = replace(_Tektronix.commands, level="TRIG:A:LEV")  # None other reaches AUX.
    rate_query = "HOR:SAMPLER?"
    width = 15
    has_trigger_point = False

    def set_probe(self, channel: int, probe: float) -> None:
        super().set_probe(channel, 1 / probe)

    def depths(self, acquisition: Acquisition, trigger: Trigger) -> Mapping[int, str]:
        return {n: str(n) for n in (2000, 20_000, 200_000, 2_000_000, 5_000_000, 20_000_000)}


class MDO(TBS):
    name = "tektronix-mdo"
    models = r"TEKTRONIX,MDO(3\d,|[34]\d{3})"
    commands = _Tektronix.commands
    width = 10
    has_trigger_point = True
    time_scales = tuple(float(f"{digit}e{power}") for power in range(-6, 2) for digit in (1, 2, 4))

    def depths(self, acquisition: Acquisition, trigger: Trigger) -> Mapping[int, str]:
        return {n: str(n) for n in (1000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000)}


class MSO(_Tektronix):
    name = "tektronix-mso"
    models = r"TEKTRONIX,MSO[2456]\d(B|LP)?,"
    commands = replace(
        _Tektronix.commands,
        setup={**_Tektronix.commands.setup, "HOR:MODE": "MAN"},
        display="DIS:GLO:CH{n}:STATE",
        probe="CH{n}:PROBEF:EXTA",
        horizontal=("HOR:MODE:SAMPLER", "HOR:MODE:RECO", "HOR:MODE", "HOR:SCA"),
    )
    height = 10

    def set_probe(self, channel: int, probe: float) -> None:
        """The factor goes on top of that of a probe which the input has recognised."""
        if not self.model.startswith("MSO2"):
            probe *= self.session.positive(f"CH{channel}:PRO:GAIN?")
        super().set_probe(channel, probe)

    def level_setting(self, source: str) -> str:
        return "TRIG:AUXL" if source == "AUX" else super().level_setting(source)

    def fit_time_base(self, acquisition: Acquisition, trigger: Trigger) -> float:
        """The rate is rounded to the nearest that it has, and the record can be of any length."""
        for excess in (1, 1.3, 1.7, 2.2, 3):
            rate = self.settings.request("HOR:MODE:SAMPLER", excess * acquisition.sample_rate)
            if rate >= acquisition.sample_rate:
                wanted = math.ceil(rate * acquisition.duration / self.after_trigger) + 1
                wanted = max(wanted, _SHORTEST_RECORD)
                points = self.settings.request_positive("HOR:MODE:RECO", wanted)
                self.place_trigger(points / rate)
                return points / rate
        raise self.too_slow(acquisition)
