"""Oscilloscopes' own binary files, through RigolWFM, which reads those of many makers."""

import contextlib
import io
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from station.engine.errors import InputError
from station.files.holes import without_holes
from station.files.table import Column, Sheet
from station.files.units import Unit, unit_of

_BEGINS_AS_TEXT = re.compile(rb"<\?xml.*<Database|:WFMP.*:CURVE? #", re.DOTALL)
"""Rohde & Schwarz's description of a waveform, and Tektronix's ISF."""
_SAMPLES_SUFFIX = ".wfm.bin"
_LECROY_BYTE_ORDER, _LECROY_SEGMENTS = 34, 144
"""The offsets of COMM_ORDER and SUBARRAY_COUNT in LeCroy's WAVEDESC block."""


def begins_as_text(start: bytes) -> bool:
    """Whether these first bytes are those of a binary format that has a text heading."""
    return bool(_BEGINS_AS_TEXT.match(start))


def leading_file(path: Path) -> Path:
    """For Rohde & Schwarz's NAME.Wfm.bin, the NAME.bin that describes it. Else `path` itself."""
    if not path.name.lower().endswith(_SAMPLES_SUFFIX):
        return path
    return path.with_name(path.name[: -len(_SAMPLES_SUFFIX)] + ".bin")


def read_binary(path: Path) -> Sheet:
    """The channels of an oscilloscope's binary file, with its start time and step."""
    if not leading_file(path).exists():
        raise InputError(
            f"these samples need their description, {leading_file(path).name}. Copy it from the "
            "oscilloscope into the same folder.",
            "missing-file",
        )
    capture = _parse(leading_file(path))
    channels = [channel for channel in capture.channels if channel.volts is not None]
    if not channels or len(channels[0].times) < 2:
        raise InputError("it holds no analog waveform. Save one with it.", "no-data")
    is_lecroy = capture.parser_name == "lecroy_trc"
    if capture.frame_count > 1 or (is_lecroy and _lecroy_segments(path) > 1):
        raise InputError("it holds a segmented capture. Save one unbroken acquisition.", "gap")
    time = channels[0].times
    found = {
        f"{'C' if is_lecroy else 'CH'}{c.channel_number}": (unit_of(c.unit.name), c.volts)
        for c in channels
    } | {name: (Unit("V"), bits) for name, bits in capture.logic_channels.items()}
    columns = [
        Column(name, unit, np.asarray(values, float))
        for name, (unit, values) in found.items()
        if len(values) == len(time)
    ]
    warnings = []
    if others := [name for name, (_, values) in found.items() if len(values) != len(time)]:
        warnings.append(f"Left out {', '.join(others)}, whose times differ from the others'.")
    step = float(time[-1] - time[0]) / (len(time) - 1)
    settings = {"dt": [repr(step)], "t0": [repr(float(time[0]))], "points": _isf_points(path)}
    return without_holes(Sheet(columns, settings, warnings))


def _parse(path: Path) -> Any:
    from RigolWFM import wfm  # takes a second to import

    try:
        model = wfm.detect_model(str(path))
    except wfm.Parse_WFM_Error as error:
        raise InputError(
            "this is a binary file of no known kind. Save it as CSV, or in the oscilloscope's own "
            "waveform format under its usual extension.",
            "binary-file",
        ) from error
    try:
        with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
            return wfm.Wfm.from_file(str(path), model)
    except MemoryError:
        raise
    except Exception as error:  # each maker's parser fails in its own way
        raise InputError(
            f"this oscilloscope file is damaged, cut short, or of a kind that is not read "
            f"({str(error)[:200]}). Save one unbroken acquisition again, or save it as CSV.",
            "binary-file",
        ) from error


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16384)


def _isf_points(path: Path) -> list[str]:
    """The length that an ISF file states. The library reads one that is cut short as it is."""
    return [count.decode() for count in re.findall(rb"NR_PT? (\d+);", _start_of(path))]


def _lecroy_segments(path: Path) -> int:
    """The library would put the segments of a sequence end to end."""
    start = _start_of(path)
    block = start[start.index(b"WAVEDESC") :]
    order = "<i" if block[_LECROY_BYTE_ORDER] else ">i"
    return int(struct.unpack_from(order, block, _LECROY_SEGMENTS)[0])
