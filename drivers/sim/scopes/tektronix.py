"""The dialects of Tektronix's TBS, MDO and MSO."""

import math
from typing import Any

from drivers.sim.scopes.hardware import Hardware, Model, Record, Stepped, Timing, nearest_step
from drivers.sim.scpi import (
    SWITCH,
    Choice,
    Instrument,
    Integer,
    Number,
    Reply,
    ScpiError,
    block,
)

_NUMBER = Number("{:.4E}")
_STATES = {"filling": "ARMED", "armed": "READY", "triggered": "TRIGGER"}
_ENCODINGS = {"RIBinary": ">i", "SRIbinary": "<i", "RPBinary": ">u", "SRPbinary": "<u"}
_MDO_TIME_SCALES = [float(f"{digit}e{power}") for power in range(-9, 3) for digit in (1, 2, 4)]
_MSO_RATES = [digits * 10.0**power for power in range(10) for digits in (1.25, 2.5, 3.125, 6.25)]


def _identity(name: str) -> str:
    return f"TEKTRONIX,{name},SIMULATED,CF:91.1CT FV:1.44"


def _words(words: dict[str, Any] | str) -> Choice:
    return Choice(words, long=True)


class _Tektronix(Instrument):
    headers_at_first: str

    def __init__(self, hardware: Hardware) -> None:
        super().__init__(hardware.model.identity)
        self.hardware = hardware
        self.points = 2000
        self.option("headers", ":HEADer", SWITCH, self.headers_at_first)
        self.on("*ESR?", self._event_status)
        self.on(":ALLEv?", self._events)
        self.on("*OPC?", self._operation_complete)
        self._declare_channels()
        self._declare_acquisition()
        self._declare_waveform()
        self._declare_series()

    def run(self, header: str, parameter: str) -> Reply:
        reply = super().run(header, parameter)
        if reply is None or header.startswith("*") or not self.options["headers"]:
            return reply
        name = header.upper().removesuffix("?") + " "
        return name + reply if isinstance(reply, str) else name.encode() + reply

    def _declare_series(self) -> None:
        raise NotImplementedError

    def _interval(self) -> float:
        raise NotImplementedError

    def _declare_channels(self) -> None:
        channel = self.hardware.channel
        self.setting(":CH<n>:INVert", channel, "is_inverted", SWITCH)
        self.setting(":CH<n>:COUPling", channel, "coupling", _words("AC|DC"))
        self.setting(":CH<n>:SCAle", channel, "scale", _NUMBER)
        self.setting(":CH<n>:OFFSet", channel, "centre", _NUMBER)
        self.setting(":CH<n>:POSition", channel, "position", _NUMBER)

    def _declare_acquisition(self) -> None:
        hardware = self.hardware
        self.option("delayed", ":HORizontal:DELay:MODe", SWITCH, "ON")
        self.option("percent", ":HORizontal:POSition", _NUMBER, "50")
        self.setting(":HORizontal:DELay:TIMe", hardware, "delay", _NUMBER)
        self.on(":HORizontal:SAMPLERate?", lambda: _NUMBER.format(1 / self._interval()))
        self.option("mode", ":ACQuire:MODe", _words("SAMple|PEAKdetect|HIRes|AVErage"), "SAM")
        self.option("stop after", ":ACQuire:STOPAfter", _words("RUNSTop|SEQuence"), "RUNST")
        self.on(":ACQuire:STATE <value>", self._set_running)
        self.on(":ACQuire:STATE?", lambda: SWITCH.format(self._trigger_state() != "SAVE"))
        self.option("trigger", ":TRIGger:A:TYPe", _words("EDGe|PULSe"), "EDGE")
        self.option("sweep", ":TRIGger:A:MODe", _words("AUTO|NORMal"), "AUTO")
        sources = _words(hardware.sources("CH", "AUX"))
        slopes = _words({"RISe": True, "FALL": False})
        self.setting(":TRIGger:A:EDGE:SOUrce", hardware, "trigger_source", sources)
        self.setting(":TRIGger:A:EDGE:SLOpe", hardware, "trigger_rising", slopes)
        self.setting(":TRIGger:A:EDGE:COUPling", hardware, "trigger_coupling", _words("DC|LFRej"))
        for n in hardware.channels:
            self.setting(f":TRIGger:A:LEVel:CH{n}", hardware.comparators[n], "level", _NUMBER)
        self.on(":TRIGger:STATE?", self._trigger_state)
        self.on(":TRIGger <value>", lambda text: _words({"FORCe": hardware.force}).parse(text)())

    def _declare_waveform(self) -> None:
        channels = _words({f"CH{n}": n for n in self.hardware.channels})
        self.option("source", ":DATa:SOUrce", channels, "CH1")
        self.option("encoding", ":DATa:ENCdg", _words(_ENCODINGS), "RPB")
        self.option("bytes", ":DATa:WIDth", Choice({"1": 1, "2": 2}), "1")
        self.option("start", ":DATa:STARt", Integer(), "1")
        self.option("stop", ":DATa:STOP", Integer(), "1000")
        self.on(":WFMOutpre:NR_Pt?", lambda: str(len(self._selected()[1])))
        for field in ("XINcr", "XZEro", "YMUlt", "YOFf", "YZEro"):
            self.on(f":WFMOutpre:{field}?", lambda field=field: f"{self._preamble()[field]:.9E}")
        self.on(":CURVe?", self._curve)

    def _operation_complete(self) -> str:
        self.hardware.finish()
        return "1"

    def _event_status(self) -> str:
        """Bit 5 is a command error, and bit 4 an execution error."""
        return str(sum({32 if error.code > -200 else 16 for error in self.errors}))

    def _events(self) -> str:
        events = [str(error).removeprefix("-") for error in self.errors]
        self.errors.clear()
        return ",".join(events) or '0,"No events to report - queue empty"'

    def _timing(self) -> Timing:
        sweep = self.points * self._interval()
        if self.options["delayed"]:
            return Timing(self.points, self._interval(), self.hardware.delay - sweep / 2)
        return Timing(self.points, self._interval(), -sweep * self.options["percent"] / 100)

    def _set_running(self, text: str) -> None:
        if not Choice({"RUN": 1, "ON": 1, "1": 1, "STOP": 0, "OFF": 0, "0": 0}).parse(text):
            self.hardware.stop()
        elif self.options["stop after"] == "SEQuence":
            self.hardware.single(self._timing(), self.options["sweep"] != "AUTO")
        else:
            self.hardware.run()

    def _trigger_state(self) -> str:
        return (
            "AUTO" if self.hardware.is_free_running else _STATES.get(self.hardware.state(), "SAVE")
        )

    def _selected(self) -> tuple[Record, range]:
        record = self.hardware.record(self.options["source"], self._timing())
        first, last = sorted(max(self.options[end], 1) for end in ("start", "stop"))
        return record, range(record.timing.points)[first - 1 : last]

    def _trigger_point(self) -> int:
        return 0

    def _preamble(self) -> dict[str, float]:
        (record, samples), model = self._selected(), self.hardware.model
        per_division = model.codes_per_division * 2.0 ** (8 * self.options["bytes"] - model.bits)
        first = samples.start + self._trigger_point()
        return {
            "XINcr": record.timing.interval,
            "XZEro": record.timing.start + first * record.timing.interval,
            "YMUlt": record.channel.scale / per_division,
            "YOFf": record.channel.position * per_division + self._middle_code(),
            "YZEro": record.channel.centre,
        }

    def _middle_code(self) -> int:
        return 1 << (8 * int(self.options["bytes"]) - 1) if "u" in self.options["encoding"] else 0

    def _curve(self) -> bytes:
        (record, samples), size = self._selected(), self.options["bytes"]
        codes = (
            record.levels(samples) << 8 * size >> self.hardware.model.bits
        ) + self._middle_code()
        data = codes.astype(f"{self.options['encoding']}{size}").tobytes()
        return block(data, len(str(len(data))))


class _Gain(Number):
    """A probe's factor, entered as its reciprocal."""

    def parse(self, text: str) -> float:
        gain = super().parse(text)
        if gain <= 0:
            raise ScpiError(-222)
        return 1 / gain

    def format(self, value: float) -> str:
        return super().format(1 / value)


class TBS(_Tektronix):
    models: tuple[Model, ...] = (
        Model(_identity("TBS2104B"), 4, False, 5_000_000, 2e9, {0: 0.8, 0.5: 20}, width=16),
        Model(_identity("TBS1052C"), 2, True, 20_000, 1e9, {0: 0.8, 0.5: 20}, width=16),
    )
    headers_at_first = "ON"
    lengths: tuple[int, ...] = (1000, 2000, 20_000, 200_000, 2_000_000, 5_000_000)

    def _declare_series(self) -> None:
        hardware = self.hardware
        self.setting(":SELect:CH<n>", hardware.channel, "is_on", SWITCH)
        self.setting(":CH<n>:PRObe:GAIN", hardware.channel, "probe", _Gain(_NUMBER.style))
        self.setting(":HORizontal[:MAIn]:SCAle", hardware, "time_scale", Stepped(_NUMBER.style))
        self.on(":HORizontal:RECOrdlength <value>", self._set_points)
        self.on(":HORizontal:RECOrdlength?", lambda: str(self.points))
        self.setting(":TRIGger:A:LEVel", hardware, "trigger_level", _NUMBER)
        if not hardware.model.has_external:  # The TBS1000C lacks it.
            self.on(":WFMOutpre:PT_Off?", lambda: "0")

    def _set_points(self, text: str) -> None:
        wanted = Number().parse(text)
        offered = [length for length in self.lengths if length <= self.hardware.model.memory]
        self.points = min(offered, key=lambda length: abs(length - wanted))

    def _interval(self) -> float:
        return self.hardware.timing(self.points, self.hardware.model.top_rate).interval


class MDO(TBS):
    models = (Model(_identity("MDO34"), 4, True, 10_000_000, 2.5e9, {0: 1, 0.1: 10, 1: 100}),)
    lengths = (1000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000)

    def _declare_series(self) -> None:
        super()._declare_series()
        hardware, self.points = self.hardware, 10_000
        self.on(":HORizontal:SCAle <value>", self._set_time_scale)
        self.setting(":TRIGger:A:LEVel:AUXin", hardware.comparators["external"], "level", _NUMBER)
        self.on(":WFMOutpre:PT_Off?", lambda: "0")

    def _set_time_scale(self, text: str) -> None:
        self.hardware.time_scale = nearest_step(Number().parse(text), _MDO_TIME_SCALES)


class MSO(_Tektronix):
    models = (
        Model(_identity("MSO44"), 4, True, 31_250_000, 6.25e9, {0: 1, 0.1: 10, 1: 100}, 400, 12),
        Model(_identity("MSO22"), 2, True, 10_000_000, 2.5e9, {0: 1, 0.1: 10, 1: 100}),
    )
    headers_at_first = "OFF"

    def _declare_series(self) -> None:
        hardware = self.hardware
        self._rate = 1.25e6
        self.points = 12_500
        self.setting(":DISplay:GLObal:CH<n>:STATE", hardware.channel, "is_on", SWITCH)
        self.setting(":CH<n>:PROBEFunc:EXTAtten", hardware.channel, "probe", _NUMBER)
        if hardware.model.bits == 12:  # The 2 Series recognises no probes.
            self.on(":CH<n>:PRObe:GAIN?", lambda n: _NUMBER.format(1))
        self.setting(":TRIGger:AUXLevel", hardware.comparators["external"], "level", _NUMBER)
        self.option("horizontal", ":HORizontal:MODe", _words("AUTO|MANual"), "AUTO")
        self.setting(":HORizontal[:MODe]:SAMPLERate", self, "rate", _NUMBER)
        self.setting(":HORizontal[:MODe]:RECOrdlength", self, "length", Integer())
        self.setting(":HORizontal[:MODe]:SCAle", self, "time_scale", _NUMBER)
        self.on(":WFMOutpre:PT_Off?", lambda: str(self._trigger_point()))

    @property
    def rate(self) -> float:
        return self._rate

    @rate.setter
    def rate(self, wanted: float) -> None:
        self._need_manual_mode(wanted)
        offered = [rate for rate in _MSO_RATES if rate <= self.hardware.model.top_rate]
        self._rate = min(offered, key=lambda rate: abs(math.log(rate / wanted)))

    @property
    def length(self) -> int:
        return self.points

    @length.setter
    def length(self, wanted: int) -> None:
        self._need_manual_mode(wanted)
        self.points = min(max(wanted, 1000), self.hardware.model.memory)

    @property
    def time_scale(self) -> float:
        return self.points / self._rate / 10

    @time_scale.setter
    def time_scale(self, seconds: float) -> None:
        self.points = min(max(round(10 * seconds * self._rate), 1000), self.hardware.model.memory)

    def _need_manual_mode(self, value: float) -> None:
        if self.options["horizontal"] != "MANual" or value <= 0:
            raise ScpiError(-221)

    def _interval(self) -> float:
        return 1 / self._rate

    def _trigger_point(self) -> int:
        record, samples = self._selected()
        return round(-record.timing.start / record.timing.interval) - samples.start
