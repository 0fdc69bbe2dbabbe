"""What an oscilloscope's binary file says of its channels, where RigolWFM does not pass it on."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from station.files.text.decoding import start_of
from station.files.units import Unit, unit_of

_HEADING_BYTES = 16384
_LECROY_LAYOUTS = {b"LECROY_1_0": (108, 154, 202, 270, 296), b"": (144, 196, 244, 316, 344)}
"""Offsets in WAVEDESC by its template: segments, the two units, the record's type, the source."""
_LECROY_BYTE_ORDER, _LECROY_TEMPLATE, _LECROY_CHANNELS = 34, 16, 8
_LECROY_EXTREMES = 6, 9
"""The types of record that hold extrema, and detected peaks."""
_TEKTRONIX_LAYOUTS = {b"001": (186, 242, 498), b"002": (188, 244, 500), b"003": (188, 244, 508)}
"""Offsets in a .wfm by its version: the unit, the type of storage, the horizontal unit."""
_TEKTRONIX_MIN_MAX = 1


@dataclass(frozen=True)
class Label:
    name: str
    unit: Unit | None
    horizontal_unit: Unit | None = None
    holds_extremes: bool = False
    """Whether it has the least and the greatest value of each interval, in place of samples."""
    is_segmented: bool = False


def label_of(channel: Any, parser: str, path: Path) -> Label:
    """Of one of the library's channels, which its `parser` read from `path`."""
    number = channel.channel_number
    if parser == "lecroy_trc":
        return _lecroy(start_of(path, _HEADING_BYTES))
    if parser == "tek_isf":
        return _isf(isf_heading(path))
    if parser == "tek_wfm":
        return _tektronix(start_of(path, _HEADING_BYTES))
    if parser == "rohde_schwarz_bin":
        return Label(f"CH{number}", _rohde_schwarz_unit(path, number))
    # A trace that is no input, such as a sum of two, is given the number of a free channel.
    name = _text(getattr(channel.waveform.header.ch[number - 1], "name", ""))
    is_assumed = parser == "yokogawa_wfm"
    return Label(name or f"CH{number}", None if is_assumed else unit_of(channel.unit.name))


def isf_heading(path: Path) -> dict[str, str]:
    """Its fields, by the short forms of their names: YUN for YUNIT, and PT_F for PT_FMT."""
    heading = start_of(path, _HEADING_BYTES).partition(b":CURV")[0].decode("latin-1")
    fields = re.findall(r'([A-Z_]+) ("[^"]*"|[^;]*);', heading)
    return {re.sub(r"^(\w+_.|...).*", r"\1", name): value.strip('"') for name, value in fields}


def _isf(fields: dict[str, str]) -> Label:
    source = _text(fields.get("WFI", "")).partition(",")[0].upper()
    return Label(
        source or "CH1",
        _unit(fields.get("YUN", "")),
        _unit(fields.get("XUN", "")),
        holds_extremes=fields.get("PT_F") == "ENV",
    )


def _lecroy(start: bytes) -> Label:
    block = start[start.index(b"WAVEDESC") :]
    order = "<" if block[_LECROY_BYTE_ORDER] else ">"
    template = next(name for name in _LECROY_LAYOUTS if block.startswith(name, _LECROY_TEMPLATE))
    segments, unit, horizontal_unit, kind, source = _LECROY_LAYOUTS[template]

    def integer(form: str, offset: int) -> int:
        return int(struct.unpack_from(order + form, block, offset)[0])

    number = integer("h", source) + (not template)  # The first template counts from 1.
    return Label(
        f"C{number}" if 1 <= number <= _LECROY_CHANNELS else "trace",
        _unit_at(block, unit),
        _unit_at(block, horizontal_unit),
        holds_extremes=integer("h", kind) in _LECROY_EXTREMES,
        is_segmented=integer("i", segments) > 1,
    )


def _tektronix(start: bytes) -> Label:
    """The file does not say which channel it came from."""
    if (layout := _TEKTRONIX_LAYOUTS.get(start[7:10])) is None:
        return Label("CH1", None)
    unit, storage, horizontal_unit = layout
    (kind,) = struct.unpack_from("<i" if start[0] == 0x0F else ">i", start, storage)
    return Label(
        "CH1",
        _unit_at(start, unit),
        _unit_at(start, horizontal_unit),
        holds_extremes=kind == _TEKTRONIX_MIN_MAX,
    )


def _rohde_schwarz_unit(path: Path, number: int) -> Unit | None:
    tags = {tag.get("Name"): tag.attrib for tag in ElementTree.parse(path).iter()}
    stated = tags.get("BaseUnit", {}).get("Value", "")
    if tags["MultiChannelExport"].get("Value") == "eRS_ONOFF_ON":
        sources, units = tags["MultiChannelSource"], tags.get("MultiChannelViewUnit", {})
        places = (place for place, name in sources.items() if re.search(f"_CH?{number}", name))
        stated = units.get(next(places, ""), "")
    return _unit(stated.rpartition("_")[2].replace("NONE", ""))


def _text(stated: str) -> str:
    return "".join(filter(str.isprintable, stated)).strip()


def _unit(stated: str) -> Unit | None:
    """One that we do not know keeps its name, so that it is not taken for volts."""
    word = _text(stated)
    return (unit_of(word) or Unit(word)) if word else None


def _unit_at(block: bytes, offset: int) -> Unit | None:
    return _unit(block[offset : offset + 20].partition(b"\0")[0].decode("latin-1"))
