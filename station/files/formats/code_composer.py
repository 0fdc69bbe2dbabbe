"""Code Composer Studio's memory dumps (.dat): a heading from 1651, then a value a line."""

import re

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.table import Column, Sheet
from station.files.text.holes import without_holes

_HEADING = re.compile(r"\s*1651 ([1-49])(?: [0-9a-fA-F]+){3,4} *\n *\S+ *\n")
"""The magic number; the format; the address, page and length; and for format 9 a type."""
_PLAUSIBLE = 1e-4, 1e5
"""A duty or a voltage in single precision lies between these. Counts that are so read do not."""


def is_dump(start: str) -> bool:
    """Whether this text begins as a memory dump does."""
    return bool(_HEADING.match(start))


def read_dump(text: str) -> Sheet:
    """The one buffer in a dump, as a column with no title."""
    heading, _, body = text.lstrip().partition("\n")
    words, form = body.rstrip("\x1a\0").split(), heading.split()[1]
    # Format 9's type is numbered differently for each processor, so the digits must tell.
    is_hexadecimal = form == "1" or bool(
        form == "9" and "." not in body and re.search(r"[xXa-fA-F]|^0\d", body, re.MULTILINE)
    )
    try:
        values, warnings = (
            from_hexadecimal(words) if is_hexadecimal else (np.array(words, float), [])
        )
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"this Code Composer dump holds something that is no number: {error}. Save one buffer "
            "again, as floating point."
        ) from error
    return without_holes(Sheet([Column("", None, values)], {}, warnings))


def from_hexadecimal(words: list[str]) -> tuple[Array, list[str]]:
    """Words of memory as floats or as integers, whichever is plausible; and a warning."""
    codes = np.array([int(word, 16) for word in words], np.uint32)
    digits = max(len(word.lower().removeprefix("0x")) for word in words)
    if digits <= 2:
        raise InputError("this dump holds single bytes. Save it in the buffer's type.")
    singles = codes.view(np.float32)
    sizes = np.abs(singles[np.isfinite(singles) & (codes != 0)])  # a channel may be idle
    if digits > 5 and len(sizes) and _PLAUSIBLE[0] < np.median(sizes) < _PLAUSIBLE[1]:
        with np.errstate(invalid="ignore"):  # a signalling NaN
            values = singles.astype(float)
        return values, ["Its hexadecimal words are read as 32-bit floating point."]
    signed = codes.view(np.int32) if digits > 5 else codes.astype(np.uint16).view(np.int16)
    readings = codes.astype(float), signed.astype(float)
    return min(readings, key=lambda values: float(np.ptp(values))), []
