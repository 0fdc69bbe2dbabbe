"""The dialect of Rigol's DS1000Z, DS2000A, MSO5000 and 7000, DHO and MHO."""

import time

import numpy as np

from drivers.sim.scopes.hardware import Hardware, Model, Record, Stepped, Timing
from drivers.sim.scpi import SWITCH, Choice, Instrument, Integer, Number, ScpiError, block

_NUMBER = Number("{:.6e}")
_SCREEN_POINTS = 1200
_PROBES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
_Z_DEPTHS = (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)
_DS2000_DEPTHS = (14_000, 140_000, 1_400_000, 14_000_000, 56_000_000)
_EMPTY_AFTER_A_CAPTURE = 0.05
"""Seconds for which an MSO5000 sends empty blocks."""
_NEWER_DEPTHS = {"1k": 10**3, "10k": 10**4, "100k": 10**5, "1M": 10**6, "10M": 10**7}
_DHO_OFFSETS = {0: 1, 0.1: 8, 0.5: 20, 5: 100}
_STATES = {"filling": "RUN", "armed": "WAIT", "triggered": "TD", "idle": "STOP", "done": "STOP"}


def _identity(name: str) -> str:
    return f"RIGOL TECHNOLOGIES,{name},SIMULATED,00.04.04.SP4"


class _ProbeFactor(Number):
    def parse(self, text: str) -> float:
        if (factor := super().parse(text)) not in _PROBES:
            raise ScpiError(-224)
        return factor


class Rigol(Instrument):
    models = (
        Model(_identity("DS1054Z"), 4, False, 24_000_000, 1e9, {0: 2, 0.5: 100}, width=12),
        Model(_identity("DS1202Z-E"), 2, True, 24_000_000, 1e9, {0: 2, 0.5: 100}, width=12),
        Model(_identity("DS2202A"), 2, True, 56_000_000, 2e9, {0: 2, 0.1: 10, 0.5: 50}, width=14),
        Model(_identity("MSO5074"), 4, False, 100_000_000, 8e9, {0: 1, 0.1: 30, 0.5: 100}),
        Model(_identity("MSO7024"), 4, True, 100_000_000, 1e10, {0: 1, 0.1: 30, 0.5: 100}),
        Model(_identity("DHO804"), 4, False, 25_000_000, 1.25e9, _DHO_OFFSETS, 7500 / 16, 12),
        Model(_identity("MHO984"), 4, False, 100_000_000, 4e9, _DHO_OFFSETS, 7500 / 16, 12),
    )

    def __init__(self, hardware: Hardware) -> None:
        super().__init__(hardware.model.identity)
        self.hardware = hardware
        self._shared_depths = {12: _Z_DEPTHS, 14: _DS2000_DEPTHS}.get(hardware.model.width, ())
        """Of the older models, whose channels divide the depth among them."""
        self._depth: int | None = None
        """With one channel on an older model. None is automatic."""
        self._statuses_behind: list[str] = []
        self._declare_channels()
        self._declare_acquisition()
        self._declare_waveform()
        self.on(":SYSTem:ERRor[:NEXT]?", self.next_error)

    def _declare_channels(self) -> None:
        channel = self.hardware.channel
        self.setting(":CHANnel<n>:DISPlay", channel, "is_on", SWITCH)
        self.setting(":CHANnel<n>:INVert", channel, "is_inverted", SWITCH)
        self.setting(":CHANnel<n>:COUPling", channel, "coupling", Choice("AC|DC|GND"))
        self.setting(":CHANnel<n>:PROBe", channel, "probe", _ProbeFactor("{:g}"))
        self.setting(":CHANnel<n>:SCALe", channel, "scale", _NUMBER)
        self.on(":CHANnel<n>:OFFSet?", lambda n: _NUMBER.format(-channel(n).centre))
        self.on(":CHANnel<n>:OFFSet <value>", self._set_offset)

    def _declare_acquisition(self) -> None:
        hardware = self.hardware
        self.setting(":TIMebase[:MAIN]:SCALe", hardware, "time_scale", Stepped(_NUMBER.style))
        self.setting(":TIMebase[:MAIN]:OFFSet", hardware, "delay", _NUMBER)
        self.option("time mode", ":TIMebase:MODE", Choice("MAIN|XY|ROLL"), "MAIN")
        self.option("type", ":ACQuire:TYPE", Choice("NORMal|AVERages|PEAK|HRESolution"), "NORM")
        self.on(":ACQuire:MDEPth <value>", self._set_depth)
        self.on(":ACQuire:MDEPth?", self._get_depth)
        self.on(":ACQuire:SRATe?", lambda: _NUMBER.format(1 / self._timing().interval))
        self.option("trigger", ":TRIGger:MODE", Choice("EDGE|PULSe|SLOPe|VIDeo"), "EDGE")
        self.option("sweep", ":TRIGger:SWEep", Choice("AUTO|NORMal|SINGle"), "AUTO")
        sources = Choice(hardware.sources("CHANnel", "EXT"))
        slopes = Choice({"POSitive": True, "NEGative": False})
        self.setting(":TRIGger:EDGe:SOURce", hardware, "trigger_source", sources)
        self.setting(":TRIGger:EDGe:SLOPe", hardware, "trigger_rising", slopes)
        self.setting(":TRIGger:EDGe:LEVel", hardware, "trigger_level", _NUMBER)
        self.setting(":TRIGger:COUPling", hardware, "trigger_coupling", Choice("AC|DC|LFReject"))
        if hardware.model.bits == 12:
            self.option("auto roll", ":TIMebase:ROLL", SWITCH, "1")
        self.on(":TRIGger:STATus?", self._status)
        self.on(":TFORce", hardware.force)
        self.on(
            ":RUN", lambda: self._single() if self.options["sweep"] == "SINGle" else hardware.run()
        )
        self.on(":STOP", hardware.stop)
        self.on(":SINGle", self._single)

    def _declare_waveform(self) -> None:
        channels = Choice({f"CHANnel{n}": n for n in self.hardware.channels})
        self.option("source", ":WAVeform:SOURce", channels, "CHAN1")
        self.option("mode", ":WAVeform:MODE", Choice("NORMal|RAW"), "NORM")
        self.option("bytes", ":WAVeform:FORMat", Choice({"BYTE": 1, "WORD": 2}), "BYTE")
        self.option("start", ":WAVeform:STARt", Integer(), "1")
        self.option("stop", ":WAVeform:STOP", Integer(), str(_SCREEN_POINTS))
        self.on(":WAVeform:PREamble?", self._preamble)
        self.on(":WAVeform:DATA?", self._data)

    def _set_offset(self, number: int, text: str) -> None:
        """In whole codes, as the preamble states it."""
        channel = self.hardware.channel(number)
        step = channel.scale / self.hardware.model.codes_per_division
        channel.centre = -round(_NUMBER.parse(text) / step) * step

    def _shares(self) -> int:
        on = {n for n, channel in self.hardware.channels.items() if channel.is_on}
        return {1: 1, 2: 2}.get(len((on | {self.hardware.trigger_source}) - {"external"}), 4)

    def _points(self) -> int:
        if self._shared_depths:
            return (self._depth or self._shared_depths[0]) // self._shares()
        return self._depth or 10_000

    def _get_depth(self) -> str:
        if self._depth is None:
            return "AUTO"
        return str(self._points()) if self._shared_depths else f"{self._depth:.4E}"

    def _set_depth(self, text: str) -> None:
        if not self.hardware.is_free_running:
            raise ScpiError(-221)
        if text.upper() == "AUTO":
            self._depth = None
            return
        if self._shared_depths:
            depth = Integer().parse(text) * self._shares()
            is_offered = depth in self._shared_depths
        else:
            depth = (_NEWER_DEPTHS | {"25M": 25_000_000}).get(text) or Integer().parse(text)
            is_offered = depth in (*_NEWER_DEPTHS.values(), 25_000_000)
            is_offered &= depth * self._shares() <= self.hardware.model.memory
        if not is_offered:
            raise ScpiError(-224)
        self._depth = depth

    def _timing(self) -> Timing:
        """The memory is always filled, if need be from beyond the screen."""
        points = self._points()
        interval = self.hardware.timing(
            points, self.hardware.model.top_rate / self._shares()
        ).interval
        return Timing(points, interval, self.hardware.delay - points * interval / 2)

    def _single(self) -> None:
        if self.options.get("auto roll") and self.hardware.time_scale >= 0.05:
            raise ScpiError(-221)
        self.options["sweep"] = "SINGle"
        self.hardware.single(self._timing())
        self._statuses_behind = ["STOP", "RUN"]

    def _status(self) -> str:
        """After :SINGle it lags, and first tells of the capture before."""
        if self.hardware.is_free_running:
            return "AUTO"
        if self._statuses_behind:
            return self._statuses_behind.pop(0)
        return _STATES[self.hardware.state()]

    def _selected(self) -> tuple[Record, range]:
        record = self.hardware.record(self.options["source"], self._timing())
        points = record.timing.points
        if self.options["mode"] == "RAW":
            return record, range(points)
        return record, range(0, points, max(points // _SCREEN_POINTS, 1))[:_SCREEN_POINTS]

    def _window(self, samples: range) -> range:
        return samples[max(self.options["start"], 1) - 1 : max(self.options["stop"], 0)]

    def _coding(self, record: Record) -> tuple[float, int, float]:
        """Codes for each level of the converter, the middle code, and volts per code."""
        model = self.hardware.model
        # An owner's DS1054Z had 113, so that it clips well short of code 255.
        codes, middle = 1.0, 113 if model.name == "DS1054Z" else 127
        if model.bits == 12:
            codes, middle = (16, 32768) if self.options["bytes"] == 2 else (1 / 16, 128)
        return codes, middle, record.channel.scale / model.codes_per_division / codes

    def _preamble(self) -> str:
        record, samples = self._selected()
        _, middle, step = self._coding(record)
        points = len(samples if self._shared_depths else self._window(samples))
        return (
            f"{self.options['bytes'] - 1},{2 * (self.options['mode'] == 'RAW')},{points},1,"
            f"{record.timing.interval * samples.step:.6e},{record.timing.start:.6e},0,"
            f"{step:.6e},{round(-record.channel.centre / step)},{middle}"
        )

    def _data(self) -> bytes:
        record, samples = self._selected()
        samples = self._window(samples)
        too_long = self._shared_depths and len(samples) * self.options["bytes"] > 250_000
        if too_long or (self.options["mode"] == "RAW" and self.hardware.is_free_running):
            self.errors.append(ScpiError(-221))
            return block(b"")
        is_fresh = time.monotonic() < self.hardware.finished_at + _EMPTY_AFTER_A_CAPTURE
        if is_fresh and self.hardware.model.name.startswith("MSO5"):
            return block(b"")
        codes, middle, _ = self._coding(record)
        levels = record.levels(samples)
        return block(
            np.maximum(levels * codes + middle, 0).astype(f"<u{self.options['bytes']}").tobytes()
        )
