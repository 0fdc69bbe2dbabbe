"""NumPy and MATLAB files: vectors are columns, and scalars and strings are settings."""

import re
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from station.engine.errors import InputError
from station.files.memory import check_memory
from station.files.names import USUAL_NAMES, is_called, is_frequency
from station.files.table import Column, Sheet, plain
from station.files.text.decoding import check_size
from station.files.text.holes import without_holes
from station.files.units import split_title

_MOST_COLUMNS = 64
"""A matrix with more is an image or a set of captures, and no table."""
_DAMAGE = (ValueError, TypeError, IndexError, KeyError, EOFError, RuntimeError, zlib.error)


def read_npz(path: Path, wanted: Collection[str]) -> Sheet:
    """The arrays of an NPZ file. Those `wanted` decide which length is read."""
    try:
        with np.load(path, allow_pickle=False) as arrays:
            return _sheet_of(dict(arrays), wanted)
    except InputError:
        raise
    except (zipfile.BadZipFile, *_DAMAGE) as error:
        raise InputError(
            "this NPZ file is damaged, or holds pickled objects, which are never loaded. "
            "Save plain arrays with numpy.savez."
        ) from error


def read_mat(path: Path, most_bytes: int, wanted: Collection[str]) -> Sheet:
    """The arrays of a MAT file up to version 7. Those `wanted` decide which length is read."""
    from scipy.io import matlab  # slow to import, and most files are not MAT

    try:
        values = sum(np.prod(shape, dtype=float) for _, shape, _ in matlab.whosmat(path))
        check_size(8 * int(values), most_bytes)
        check_memory(int(values))
        return _sheet_of(matlab.loadmat(path, simplify_cells=True), wanted)
    except InputError:
        raise
    except (matlab.MatReadError, OSError, *_DAMAGE) as error:
        raise InputError(
            "this MAT file is damaged, or of version 7.3. Save it with save(..., '-v7')."
        ) from error


def _sheet_of(variables: Mapping[str, Any], wanted: Collection[str]) -> Sheet:
    found, settings, unfit = dict[str, Any](), {}, dict[str, str]()
    for name, array in _arrays_in(variables):
        if array.ndim == 0:
            settings[plain(name)] = [str(array.item())]
        elif array.dtype.kind in "fiubc" and array.size:
            if array.ndim > 2 or (array.ndim == 2 and min(array.shape) > _MOST_COLUMNS):
                unfit[name] = f"of the shape {array.shape}"
            elif not np.isfinite(array).any():
                unfit[name] = "all NaN or infinite"
            else:
                found[name] = array.T if array.ndim == 2 and len(array) > array.shape[1] else array
    # Complex numbers are a response, which needs frequencies: a vector, or its own first column.
    swept = {x.shape[-1] for name, x in found.items() if _holds_frequencies(name, x)}
    for name, array in list(found.items()):
        if array.dtype.kind == "c" and array.imag.any() and array.shape[-1] not in swept:
            unfit[name] = "complex, with no vector of frequencies as long, such as f or w"
            del found[name]
    named = [name for name in (*found, *unfit) if _is_named(name, wanted)]
    for name in unfit:
        if name in named or not found:
            raise InputError(f"{name!r} is {unfit[name]}. Save a vector for each signal.")
    if not found:
        raise InputError("it holds no arrays of numbers.", "no-data")

    lengths = {name: array.shape[-1] for name, array in found.items()}
    if len({lengths[name] for name in named}) > 1:
        listed = ", ".join(f"{name} ({lengths[name]})" for name in named)
        raise InputError(f"its arrays differ in length: {listed}. Name one capture's u and y.")
    length = lengths[named[0]] if named else max(lengths.values())
    unfit |= {name: f"{count} long" for name, count in lengths.items() if count != length}
    warnings = []
    if unfit:
        listed = ", ".join(f"{name} ({why})" for name, why in unfit.items())
        warnings.append(
            f"The arrays of {length} samples are read, and not {listed}. "
            "To take others, name them with --u and --y."
        )
    found = {name: array for name, array in found.items() if name not in unfit}
    matrices = [name for name, array in found.items() if array.ndim == 2]
    columns = []
    for name, array in found.items():
        # A file's only matrix is its table, whose name, such as "data", is that of no signal.
        is_table = matrices == [name] and name not in named and (len(found) == 1 or not swept)
        titles = [""] * len(array) if is_table else _titles_of(name, array, wanted, warnings)
        for title, values in zip(titles, np.atleast_2d(array), strict=True):
            columns += _columns_of(title, values, is_response=array.dtype.kind == "c")
    if "ResponseData" in found and not {"frequencyunit", "units"} & settings.keys():
        settings["frequencyunit"] = ["rad/s"]
        warnings.append("Its names are those of MATLAB's frd, whose frequency is in rad/s.")
    return without_holes(Sheet(columns, settings, warnings))


def _is_named(title: str, wanted: Collection[str]) -> bool:
    """Whether the user asked for this array; or, asking for none, likely means it."""
    name = split_title(title)[0]
    if wanted:
        return bool({title, name} & {*wanted, *(re.sub(r" \d+$", "", asked) for asked in wanted)})
    return is_called(name, f"{USUAL_NAMES['u']} {USUAL_NAMES['y']}")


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


def _rises(values: Any) -> bool:
    return bool(not values.imag.any() and (values.real[1:] > values.real[:-1]).all())


def _holds_frequencies(title: str, array: Any) -> bool:
    if array.ndim == 2:
        return array.dtype.kind == "c" and _rises(array[0])
    return is_frequency(Column(*split_title(title), array.real.astype(float, copy=False), title))


def _titles_of(title: str, array: Any, wanted: Collection[str], warnings: list[str]) -> list[str]:
    """A matrix's columns are numbered. A first one that rises is their time, and has no title."""
    if array.ndim == 1:
        return [title]
    name, clock = split_title(title)[0], [""] * _rises(array[0])
    numbers = range(1 + len(clock), 1 + len(array))
    if len(numbers) == 1:
        return [*clock, title]
    titles = {n: title.replace(name, f"{name} {n}", 1) for n in numbers}
    if {title, name} & {*wanted}:
        # Columns of the same number are one capture.
        same = (n for n in numbers for asked in wanted if asked.endswith(f" {n}"))
        titles[number := next(same, numbers[0])] = title
        warnings.append(
            f"{name} has {len(array)} columns, and is read as number {number}. To take another, "
            f"give its number, as in '{name} {numbers[-1]}'."
        )
    return [*clock, *titles.values()]


def _columns_of(title: str, values: Any, is_response: bool) -> list[Column]:
    real = Column(*split_title(title), values.real.astype(float, copy=False), title)
    if not is_response or _rises(values):
        return [real]
    return [
        replace(real, title=f"{title} (real)".strip()),
        replace(real, title=f"{title} (imag)".strip(), values=values.imag.astype(float)),
    ]
