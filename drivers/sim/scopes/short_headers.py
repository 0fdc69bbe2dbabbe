"""What LeCroy's command language and Siglent's older one, which follows it, have in common."""

import re

from drivers.sim.scopes.hardware import Hardware
from drivers.sim.scpi import Choice, Instrument, Number, ScpiError

_LONG_NAMES = {
    "TRACE": "TRA",
    "ATTENUATION": "ATTN",
    "COUPLING": "CPL",
    "INVERTSET": "INVS",
    "VOLT_DIV": "VDIV",
    "OFFSET": "OFST",
    "TIME_DIV": "TDIV",
    "TRIG_DELAY": "TRDL",
    "TRIG_SELECT": "TRSE",
    "TRIG_LEVEL": "TRLV",
    "TRIG_COUPLING": "TRCP",
    "TRIG_SLOPE": "TRSL",
    "TRIG_MODE": "TRMD",
    "MEMORY_SIZE": "MSIZ",
    "SAMPLE_RATE": "SARA",
    "SAMPLE_STATUS": "SAST",
    "WAVEFORM": "WF",
    "WAVEFORM_SETUP": "WFSU",
    "COMM_HEADER": "CHDR",
    "COMM_FORMAT": "CFMT",
    "COMM_ORDER": "CORD",
}
_SWITCH = Choice({"ON": True, "OFF": False})


def short_form(header: str) -> str:
    return re.sub(r"[A-Z_]+", lambda word: _LONG_NAMES.get(word[0], word[0]), header.upper())


def declare_channels(
    instrument: Instrument, hardware: Hardware, number: Number, external: str
) -> None:
    """Each channel's settings but its offset, and each trigger source's."""
    channel, slopes = hardware.channel, Choice({"POS": True, "NEG": False})
    couplings = Choice({"A1M": "AC", "D1M": "DC", "GND": "GND"})
    instrument.option("headers", ":CHDR", Choice("OFF|SHORT|LONG"), "SHORT")
    instrument.on(":{CMR|EXR}?", lambda: str(int(instrument.next_error("") != "")))
    instrument.setting(":C<n>:TRA", channel, "is_on", _SWITCH)
    instrument.setting(":C<n>:CPL", channel, "coupling", couplings)
    instrument.setting(":C<n>:ATTN", channel, "probe", Number("{:g}"))
    instrument.setting(":C<n>:VDIV", channel, "scale", number)
    for name, source in hardware.sources("C", external).items():
        instrument.setting(f":{name}:TRLV", hardware.comparators[source], "level", number)
        instrument.setting(f":{name}:TRSL", hardware, "trigger_rising", slopes)
        instrument.setting(f":{name}:TRCP", hardware, "trigger_coupling", Choice("AC|DC|LFREJ"))


def edge_source(selection: str) -> str:
    """The source that a parameter of TRSE names."""
    match = re.fullmatch(r"EDGE,SR,(\w+)(,HT,OFF)?", selection)
    if not match:
        raise ScpiError(-224)
    return match[1]


class Window:
    """The step, the count and the first of the points that WFSU selects for transfer."""

    def __init__(self) -> None:
        self._fields = {"SP": 1, "NP": 0, "FP": 0}

    def set(self, text: str) -> None:
        if not re.fullmatch(r"((SP|NP|FP|SN),\d+,?)+", text):
            raise ScpiError(-224)
        self._fields |= {name: int(value) for name, value in re.findall(r"(\w+),(\d+)", text)}

    def of(self, points: int) -> range:
        fields = self._fields
        return range(fields["FP"], points, fields["SP"] or 1)[: fields["NP"] or None]
