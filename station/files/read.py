"""Any supported file as a table. The content decides the format, not the file's name."""

from pathlib import Path

from station.files.arrays import read_mat, read_npz
from station.files.delimited import read_delimited
from station.files.interpret import interpret
from station.files.record_format import check_format
from station.files.spice import is_spice_raw, read_spice_raw
from station.files.table import Sheet, Table
from station.files.text import PathLike, reading

LARGEST_FILE = 8_000_000_000
"""Bytes. Four channels of 100 million samples take about 7 GB as CSV."""


def read_table(path: PathLike) -> Table:
    """The channels and the time base of an export or a record, in base SI units.

    Raises InputError, naming the file and the cause, for what cannot be read with certainty.
    """
    path = Path(path)
    with reading(path, LARGEST_FILE):
        sheet = _read_sheet(path)
        check_format(sheet.settings)
        return interpret(sheet)


def _read_sheet(path: Path) -> Sheet:
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"PK\x03\x04"):
        return read_npz(path, LARGEST_FILE)
    if start.startswith(b"MATLAB ") or (path.suffix.lower() == ".mat" and b"\0" in start):
        return read_mat(path, LARGEST_FILE)
    return read_spice_raw(path) if is_spice_raw(start) else read_delimited(path)
