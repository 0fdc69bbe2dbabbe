"""NumPy and MATLAB files: vectors are columns, and scalars and strings are settings."""

import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from station.engine.errors import InputError
from station.files.table import Column, Sheet, plain
from station.files.text import check_size
from station.files.units import split_title

_MOST_COLUMNS = 64
_DAMAGE = (ValueError, TypeError, IndexError, KeyError, EOFError, RuntimeError, zlib.error)


def read_npz(path: Path, most_bytes: int) -> Sheet:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            check_size(sum(member.file_size for member in members), most_bytes)
            if not all(member.filename.endswith(".npy") for member in members):
                raise InputError("this is a workbook or an archive. Save its data as CSV.")
        with np.load(path, allow_pickle=False) as arrays:
            return _sheet_of(dict(arrays))
    except InputError:
        raise
    except (zipfile.BadZipFile, *_DAMAGE) as error:
        raise InputError(
            "this NPZ file is damaged, or holds pickled objects, which are never loaded. "
            "Save plain arrays with numpy.savez."
        ) from error


def read_mat(path: Path, most_bytes: int) -> Sheet:
    from scipy.io import matlab  # slow to import, and most files are not MAT

    try:
        values = sum(np.prod(shape, dtype=float) for _, shape, _ in matlab.whosmat(path))
        check_size(8 * int(values), most_bytes)
        return _sheet_of(matlab.loadmat(path, simplify_cells=True))
    except InputError:
        raise
    except (matlab.MatReadError, OSError, *_DAMAGE) as error:
        raise InputError(
            "this MAT file is damaged, or of version 7.3. Save it with save(..., '-v7')."
        ) from error


def _sheet_of(variables: Mapping[str, Any]) -> Sheet:
    columns, settings = [], {}
    for name, array in _arrays_in(variables):
        if array.ndim == 0:
            settings[plain(name)] = [str(array.item())]
        elif array.dtype.kind == "c":
            raise InputError(f"{name!r} is complex. Save the waveforms, not their spectra.")
        elif array.dtype.kind in "fiub" and array.size:
            columns += _columns_of(name, array.astype(float, copy=False))
    if not columns:
        raise InputError("it holds no arrays of numbers.", "no-data")
    if len({len(column.values) for column in columns}) > 1:
        found = ", ".join(f"{column.name} ({len(column.values)})" for column in columns)
        raise InputError(f"its arrays differ in length: {found}. Save one capture's alone.")
    return Sheet(columns, settings)


def _arrays_in(variables: Mapping[str, Any], owner: str = "") -> Iterator[tuple[str, Any]]:
    """The fields of a structure go by their own names, unless there are several structures."""
    structures = sum(isinstance(value, Mapping) for value in variables.values())
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _arrays_in(value, f"{owner}{name}." if structures > 1 else owner)
        elif not name.startswith("__") and not isinstance(value, list):
            array = np.squeeze(value)
            if array.dtype.names:
                yield from _arrays_in({key: array[key] for key in array.dtype.names}, owner)
            else:
                yield (owner + name if array.ndim else name), array


def _columns_of(title: str, array: Any) -> list[Column]:
    if not np.isfinite(array).all():
        raise InputError(f"{title!r} holds NaN or infinite values. Mend or cut them.", "gap")
    if array.ndim == 1:
        return [Column(*split_title(title), array)]
    if array.ndim > 2 or min(array.shape) > _MOST_COLUMNS:
        raise InputError(f"{title!r} has the shape {array.shape}. Save a vector for each signal.")
    return [Column("", None, row) for row in (array.T if len(array) > array.shape[1] else array)]
