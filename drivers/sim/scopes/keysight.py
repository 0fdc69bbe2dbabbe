"""The InfiniiVision dialect."""

import math

import numpy as np

from drivers.sim.scopes.hardware import Hardware, Model, Record, Timing
from drivers.sim.scpi import SWITCH, Choice, Instrument, Integer, Number, ScpiError, block

_NUMBER = Number("{:+.6E}")
_SCREEN_RECORD = 62_500


def _model(name: str, channels: int, memory: int, top_rate: float, bits: int = 8) -> Model:
    identity = f"KEYSIGHT TECHNOLOGIES,{name},SIMULATED,07.50.2021102830"
    codes = 31 << (bits - 8)
    return Model(identity, channels, True, memory, top_rate, {0: 2.0, 0.5: 50.0}, codes, bits)


class InfiniiVision(Instrument):
    models = (
        _model("DSO-X 3034T", 4, 4_000_000, 5e9),
        _model("DSO-X 2002A", 2, 100_000, 2e9),
        _model("HD304MSO", 4, 20_000_000, 3.2e9, bits=14),
    )

    def __init__(self, hardware: Hardware) -> None:
        super().__init__(hardware.model.identity)
        self.hardware = hardware
        self._armed_event_read = True
        self._declare_channels()
        self._declare_acquisition()
        self._declare_waveform()
        self.on(":SYSTem:ERRor?", lambda: self.next_error('+0,"No error"'))

    def _declare_channels(self) -> None:
        channel = self.hardware.channel
        self.setting(":CHANnel<n>:DISPlay", channel, "is_on", SWITCH)
        self.setting(":CHANnel<n>:INVert", channel, "is_inverted", SWITCH)
        self.setting(":CHANnel<n>:COUPling", channel, "coupling", Choice("AC|DC"))
        self.setting(":CHANnel<n>:PROBe", channel, "probe", _NUMBER)
        self.setting(":CHANnel<n>:SCALe", channel, "scale", _NUMBER)
        self.setting(":CHANnel<n>:RANGe", channel, "scale", Number(_NUMBER.style, factor=8))
        self.setting(":CHANnel<n>:OFFSet", channel, "centre", _NUMBER)
        self.setting(
            ":EXTernal:PROBe", self.hardware.comparators["external"], "external_probe", _NUMBER
        )

    def _declare_acquisition(self) -> None:
        hardware = self.hardware
        self.setting(":TIMebase:SCALe", hardware, "time_scale", _NUMBER)
        self.setting(":TIMebase:RANGe", hardware, "time_scale", Number(_NUMBER.style, factor=10))
        self.setting(":TIMebase:POSition", hardware, "delay", _NUMBER)
        self.option(
            "reference",
            ":TIMebase:REFerence",
            Choice({"LEFT": 4, "CENTer": 0, "RIGHt": -4}),
            "CENT",
        )
        self.option("time mode", ":TIMebase:MODE", Choice("MAIN|WINDow|XY|ROLL"), "MAIN")
        self.option("type", ":ACQuire:TYPE", Choice("NORMal|AVERage|HRESolution|PEAK"), "NORM")
        self.on(":ACQuire:SRATe?", lambda: _NUMBER.format(1 / self._timing().interval))
        self.option("trigger", ":TRIGger:MODE", Choice("EDGE|GLITch|PATTern|TV"), "EDGE")
        self.option("sweep", ":TRIGger:SWEep", Choice("AUTO|NORMal"), "AUTO")
        sources = Choice(hardware.sources("CHANnel", "EXTernal"))
        slopes = Choice({"POSitive": True, "NEGative": False})
        self.setting(":TRIGger[:EDGE]:SOURce", hardware, "trigger_source", sources)
        self.setting(":TRIGger[:EDGE]:SLOPe", hardware, "trigger_rising", slopes)
        self.setting(":TRIGger[:EDGE]:LEVel", hardware, "trigger_level", _NUMBER)
        self.setting(
            ":TRIGger[:EDGE]:COUPling", hardware, "trigger_coupling", Choice("AC|DC|LFReject")
        )
        self.on(":TRIGger:FORCe", hardware.force)
        self.on(":RUN", hardware.run)
        self.on(":STOP", hardware.stop)
        self.on(":SINGle", self._single)
        self.on(":DIGitize <sources>", self._digitize)
        self.option("segments", ":ACQuire:MODE", Choice("RTIMe|SEGMented"), "RTIM")
        if hardware.model.name.startswith("HD3"):
            self.on(":RSTate?", self._run_state)
        else:
            self.on(":AER?", self._armed_event)
            self.on(":OPERegister:CONDition?", self._condition)

    def _declare_waveform(self) -> None:
        channels = Choice({f"CHANnel{n}": n for n in self.hardware.channels})
        self.option("source", ":WAVeform:SOURce", channels, "CHAN1")
        self.option(
            "format", ":WAVeform:FORMat", Choice({"BYTE": 0, "WORD": 1, "ASCii": 4}), "BYTE"
        )
        self.option("unsigned", ":WAVeform:UNSigned", SWITCH, "1")
        self.option(
            "order", ":WAVeform:BYTeorder", Choice({"MSBFirst": ">", "LSBFirst": "<"}), "MSBF"
        )
        self.option("mode", ":WAVeform:POINts:MODE", Choice("NORMal|MAXimum|RAW"), "NORM")
        self.options["points"] = 1000
        self.on(":WAVeform:POINts <value>", self._set_points)
        self.on(":WAVeform:POINts?", lambda: f"{len(self._selected()[1]):+}")
        self.on(":WAVeform:PREamble?", self._preamble)
        self.on(":WAVeform:DATA?", self._data)

    def _timing(self, single: bool = False) -> Timing:
        """A running oscilloscope fills one half of its memory while it shows the other."""
        hardware, model = self.hardware, self.hardware.model
        sharing = 2 if hardware.shares_a_converter else 1
        depth = model.memory // sharing // (2 if hardware.is_free_running and not single else 1)
        top_rate = model.top_rate / sharing
        divider = math.ceil(top_rate * hardware.time_scale * model.width / depth)
        timing = hardware.timing(depth, top_rate / divider)
        shift = self.options["reference"] * hardware.time_scale
        return Timing(timing.points, timing.interval, timing.start + shift)

    def _single(self) -> None:
        if self.options["time mode"] != "MAIN" or self.options["segments"] != "RTIMe":
            raise ScpiError(-221)
        self.hardware.single(self._timing(single=True))
        self._armed_event_read = False

    def _digitize(self, sources: str) -> None:
        wanted = Choice({f"CHANnel{n}": channel for n, channel in self.hardware.channels.items()})
        shown = [wanted.parse(name.strip()) for name in sources.split(",")]
        for channel in self.hardware.channels.values():
            channel.is_on = channel in shown
        self.hardware.single(self._timing(single=True), self.options["sweep"] != "AUTO")
        self.hardware.finish()

    def _run_state(self) -> str:
        if self.hardware.is_free_running:
            return "RUN"
        return "STOP" if self.hardware.state() in ("idle", "done") else "SING"

    def _armed_event(self) -> str:
        happened = not self._armed_event_read and self.hardware.state() != "filling"
        self._armed_event_read |= happened
        return f"{happened:+}"

    def _condition(self) -> str:
        """Bit 5 stays set until `:AER?` has been read."""
        state = self.hardware.state()
        is_running = self.hardware.is_free_running or state not in ("idle", "done")
        has_armed = not self._armed_event_read and state != "filling"
        return f"{8 * is_running + 32 * has_armed:+}"

    def _set_points(self, text: str) -> None:
        points = (
            self.hardware.model.memory if text.upper().startswith("MAX") else Integer().parse(text)
        )
        if points < 100:
            raise ScpiError(-222)
        self.options["points"] = points

    def _selected(self) -> tuple[Record, range]:
        record = self.hardware.record(self.options["source"], self._timing())
        is_raw = self.options["mode"] != "NORMal" and not self.hardware.is_free_running
        most = self.options["points"] if is_raw else min(self.options["points"], _SCREEN_RECORD)
        return record, range(0, record.timing.points, math.ceil(record.timing.points / most))

    def _levels_per_byte(self) -> int:
        return 1 << (self.hardware.model.bits - 8)

    def _volts_per_level(self, record: Record) -> float:
        return record.channel.scale / self.hardware.model.codes_per_division

    def _preamble(self) -> str:
        record, samples = self._selected()
        fineness = 1 if self.options["format"] == 0 else 256
        step = self._volts_per_level(record) * self._levels_per_byte() / fineness
        middle = 128 * fineness * self.options["unsigned"]
        return (
            f"{self.options['format']:+},+0,{len(samples):+},+1,"
            f"{record.timing.interval * samples.step:+.8E},{record.timing.start:+.8E},+0,"
            f"{step:+.8E},{record.channel.centre:+.8E},{middle:+}"
        )

    def _data(self) -> bytes:
        record, samples = self._selected()
        per_byte = self._levels_per_byte()
        levels = np.maximum(record.levels(samples), -127 * per_byte)  # Code 0 would mean a hole.
        if self.options["format"] == 4:
            step = self._volts_per_level(record)
            text = ",".join(f"{volts: .5e}" for volts in levels * step + record.channel.centre)
            return block(text.encode(), 8)
        words = levels * (256 // per_byte) + 32768 * self.options["unsigned"]
        if self.options["format"] == 0:
            return block((words >> 8).astype("u1").tobytes(), 8)
        return block(words.astype(f"{self.options['order']}u2").tobytes(), 8)
