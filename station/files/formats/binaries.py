"""Oscilloscopes' own binary files, through RigolWFM, which reads those of many makers."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from station.engine.errors import InputError
from station.files.formats.labels import Label, isf_heading, label_of
from station.files.table import Column, Sheet
from station.files.text.holes import without_holes
from station.files.units import Unit

_BEGINS_AS_TEXT = re.compile(rb"<\?xml.*<Database|:WFMP.*:CURVE? #", re.DOTALL)
"""Rohde & Schwarz's description of a waveform, and Tektronix's ISF."""
_SAMPLES_SUFFIX = ".wfm.bin"
_UNTRUSTED = {
    # Beside the oscilloscope's own CSV, a division was 16 to 23 codes, and zero was at 83 to 117.
    "Z": "a Rigol DS1000Z's .wfm, which holds the ADC's codes without their calibration",
    "C": "a Rigol DS1000C's .wfm",  # This and the next have never been compared with one.
    "6": "a Rigol DS6000's .wfm",
    "Siglent": "a Siglent's .bin",  # The probe is left out, and the offset has the wrong sign.
    "SiglentOld": "a Siglent's .bin",
}
"""By the library's names for them."""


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
    path = leading_file(path)
    capture = _parse(path)
    _check_volts(capture, path)
    channels = [channel for channel in capture.channels if channel.volts is not None]
    if not channels or len(channels[0].times) < 2:
        raise InputError("it holds no analog waveform. Save one with it.", "no-data")
    labels = [label_of(channel, capture.parser_name, path) for channel in channels]
    _check_labels(labels, capture.frame_count)
    time = channels[0].times
    found = [(label.name, label.unit, c.volts) for label, c in zip(labels, channels, strict=True)]
    found += [(name, Unit("V"), bits) for name, bits in capture.logic_channels.items()]
    columns = [
        Column(name, unit, np.asarray(values, float))
        for name, unit, values in found
        if len(values) == len(time)
    ]
    warnings = []
    if others := [name for name, _, values in found if len(values) != len(time)]:
        warnings.append(f"Left out {', '.join(others)}, whose times differ from the others'.")
    step = float(time[-1] - time[0]) / (len(time) - 1)
    settings = {"dt": [repr(step)], "t0": [repr(float(time[0]))]}
    if capture.parser_name == "tek_isf":  # The library reads one that is cut short as it is.
        settings["points"] = [isf_heading(path).get("NR_P", "")]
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
    if model in _UNTRUSTED:
        raise _untrusted(_UNTRUSTED[model])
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


def _check_volts(capture: Any, path: Path) -> None:
    """Refuse what the library scales or decodes wrongly, in a kind of file that it can read."""
    # It cannot tell these two apart, and only the E's scale leaves the probe out.
    if capture.parser_name == "wfm1000e" and any(c.probe_value != 1 for c in capture.channels):
        raise _untrusted("a Rigol DS1000D's or DS1000E's .wfm with a probe factor")
    if capture.parser_name == "tek_isf":
        fields = isf_heading(path)
        if fields.get("BN_F", "RI") != "RI" or fields.get("BYT_N", "2") not in ("1", "2"):
            raise _untrusted("an ISF file whose samples are no signed bytes or words")


def _check_labels(labels: list[Label], frames: int) -> None:
    if frames > 1 or any(label.is_segmented for label in labels):
        raise InputError("it holds a segmented capture. Save one unbroken acquisition.", "gap")
    if any(label.holds_extremes for label in labels):
        raise InputError(
            "it holds the peaks of each interval, in which a spike counts as much as the level. "
            "Capture it again in sample or high-resolution mode.",
            "binary-file",
        )
    for label in labels:
        if label.horizontal_unit not in (None, Unit("s")):
            raise InputError(
                f"{label.name} is no waveform against time. Save an input channel.", "no-data"
            )


def _untrusted(kind: str) -> InputError:
    return InputError(
        f"this is {kind}. Its volts cannot be read with certainty. On the oscilloscope, save "
        "the capture as CSV, with all of its memory and not only the screen.",
        "binary-file",
    )
