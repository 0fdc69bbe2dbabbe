"""Any supported file as a table. The content decides the format, not the file's name."""

import re
import zipfile
from collections.abc import Collection
from pathlib import Path

from station.engine.errors import InputError
from station.files.formats import binaries
from station.files.formats.arrays import read_mat, read_npz
from station.files.formats.delimited import read_delimited
from station.files.formats.record_format import check_format
from station.files.formats.spice import is_spice_raw, read_spice_raw
from station.files.formats.workbook import read_workbook
from station.files.meaning.interpret import interpret
from station.files.meaning.responses import SweptColumns, response_in
from station.files.memory import check_memory
from station.files.table import Sheet, Table
from station.files.text.decoding import (
    PathLike,
    check_size,
    encoding_of,
    is_text,
    read_text,
    reading,
    start_of,
)

LARGEST_FILE = 8_000_000_000
"""Bytes. Four channels of 100 million samples take about 7 GB as CSV."""
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_LARGEST_SWEEP = 4_000_000
"""Bytes of text: 20,000 points of four parameters, with every digit."""
_SIGNS_OF_A_SWEEP = re.compile(
    r"hz|freq|^\W*f\b|^ *(!|\[version|\.step |circuit:|ltspice|#.* (ri|ma|db)\b)",
    re.IGNORECASE | re.MULTILINE,
)


def read_table(
    path: PathLike, wanted: Collection[str] = (), sample_time: float | None = None
) -> Table:
    """The channels and the time base of an export, a log or a record, in base SI units.

    `wanted` names the arrays to take from a file that holds several captures. `sample_time`, the
    control period in seconds, settles time stamps that could mean either of two rates.

    Raises InputError, naming the file and the cause, for what cannot be read with certainty.
    """
    found = read_data(path, wanted, sample_time)
    if isinstance(found, SweptColumns):
        raise InputError(f"{path}: it holds a frequency response, and no waveforms against time.")
    return found


def read_data(
    path: PathLike,
    wanted: Collection[str] = (),
    sample_time: float | None = None,
    is_response: bool = False,
) -> Table | SweptColumns:
    """As `read_table`, or a frequency response: by its titles, or because it `is_response`."""
    path = Path(path)
    with reading(path, LARGEST_FILE):
        sheet = read_sheet(path, wanted)
        check_format(sheet.settings)
        return response_in(sheet, is_response) or interpret(sheet, sample_time)


def read_sheet(path: Path, wanted: Collection[str] = ()) -> Sheet:
    """The columns and the settings of a file, with no meaning given to them yet."""
    start = start_of(path, 4096)
    size = path.stat().st_size
    if start.startswith(b"PK\x03\x04"):
        return _read_archive(path, wanted)
    if start.startswith(_OLD_WORKBOOK):
        return read_workbook(path)
    if start.startswith(b"MATLAB ") or (path.suffix.lower() == ".mat" and b"\0" in start):
        return read_mat(path, LARGEST_FILE, wanted)
    if is_spice_raw(start):
        return read_spice_raw(path, wanted)
    if binaries.begins_as_text(start) or not is_text(path):
        check_memory(values=size)  # a sample may be a single byte
        return binaries.read_binary(path)
    check_memory(values=_cells_in(path, size))
    return _read_sweep(path, start, size) or read_delimited(path)


def _read_sweep(path: Path, start: bytes, size: int) -> Sheet | None:
    """The kinds of text that only sweeps come in. None for any other."""
    has_signs = _SIGNS_OF_A_SWEEP.search(start.decode(encoding_of(start), "replace"))
    is_touchstone = re.fullmatch(r"\.(\w\d+p|ts)", path.suffix.lower())
    if not (is_touchstone or (has_signs and size <= _LARGEST_SWEEP)):
        return None
    from station.files.formats.prefixes import read_prefixed  # a record starts faster
    from station.files.formats.spice_log import read_stepped_log
    from station.files.formats.touchstone import read_touchstone

    text = read_text(path)
    return read_touchstone(text, path.suffix) or read_stepped_log(text) or read_prefixed(text)


def _read_archive(path: Path, wanted: Collection[str]) -> Sheet:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except zipfile.BadZipFile as error:
        raise InputError("this NPZ file or workbook is damaged. Save it again.") from error
    check_size(size := sum(member.file_size for member in members), LARGEST_FILE)
    check_memory(values=size // 8)
    names = [member.filename for member in members]
    if all(name.endswith(".npy") for name in names):
        return read_npz(path, wanted)
    if any(name.startswith("xl/") or name == "content.xml" for name in names):
        return read_workbook(path)
    raise InputError("this is an archive. Unpack it, and name a file in it.")


def _cells_in(path: Path, size: int) -> int:
    """About, by those in the middle of the file."""
    with path.open("rb") as file:
        file.seek(size // 2)
        middle = file.read(4096)
    cells = middle.translate(bytes.maketrans(b",;|", b"   ")).split()
    return size * len(cells) // max(len(middle), 1)
