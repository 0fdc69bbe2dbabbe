"""What frequency-response analysers and simulators' AC analyses save."""

import re
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError
from station.files.names import is_frequency, is_swept
from station.files.table import Column, Sheet, plain

if TYPE_CHECKING:
    from station.files.meaning.traces import Trace

_POINT_NUMBER = re.compile(r"|index|samples?|points?|no|n")


@dataclass(frozen=True, eq=False)
class SweptColumns:
    """A file's columns against frequency, and the complex responses that they make up."""

    frequency: Array
    """In Hz, rising."""
    columns: list[Column]
    """With the values as the file has them."""
    traces: "list[Trace]"
    warnings: list[str]
    magnitudes: "list[Trace]" = field(default_factory=list)
    """The channels that have no phase, such as the one that the others' phase is measured from."""
    relative: dict[int, bool] = field(default_factory=dict)
    """Whether the channel of each number is already divided by channel 1, where the file says."""


def response_in(sheet: Sheet, is_said_to_be_one: bool = False) -> SweptColumns | None:
    """None for a sheet against time. A sheet with no titles is a response only if said to be."""
    columns = [column for column in sheet.columns if not _is_point_number(column)]
    axis = next((column for column in columns if is_frequency(column)), None)
    if axis is None and not is_said_to_be_one:
        return None
    from station.files.meaning.frequencies import frequencies_of  # a record starts faster
    from station.files.meaning.remarks import relative_channels, with_stated_units
    from station.files.meaning.traces import has_phase, lone_magnitudes, paired, unpaired

    warnings = list(sheet.warnings)
    # A log against time may hold a frequency and a phase too.
    if axis is None or not (axis is columns[0] or (has_phase(columns) and is_swept(axis.values))):
        if not is_said_to_be_one:
            return None
        if not columns or columns[0].name or not is_swept(columns[0].values):
            raise InputError(
                "it has no column of frequencies, so it is no frequency response. Title that "
                "column 'Frequency (Hz)'; or, for a record against time, leave out --measured."
                + "".join(f" {warning}" for warning in warnings)
            )
        axis = columns[0]
        warnings.append("Its first column has no title, and is read as the frequency.")
    columns = [c for c in columns if c is axis or not np.array_equal(c.values, axis.values)]
    if axis.title and sum(column.title == axis.title for column in columns) > 1:
        raise InputError("its traces have different frequencies. Save one sweep in a file.")
    if len(axis.values) > 1 and not is_swept(axis.values):
        raise InputError(
            "its frequencies start again, so it holds several sweeps. Save each in a file of its "
            "own: each is then an operating point."
        )
    lines = sheet.heading or [f"{key}: {', '.join(x)}" for key, x in sheet.settings.items()]
    columns = with_stated_units(columns, place := columns.index(axis), lines)
    frequency = frequencies_of(columns.pop(place), warnings)

    rows = np.argsort(frequency, kind="stable")
    rows = rows[frequency[rows] > 0]
    frequency, columns = frequency[rows], [replace(c, values=c.values[rows]) for c in columns]
    if len(rows) < 2 or frequency[0] == frequency[-1]:
        raise InputError("it holds fewer than two frequencies. Export the whole sweep.", "no-data")
    traces = paired(frequency, columns, warnings)
    if not traces:
        raise InputError(
            "it holds a spectrum, or a gain without its phase. Export the waveforms against time, "
            "or a frequency response with both its magnitude and its phase."
            + "".join(f" {warning}" for warning in sheet.warnings)
        )
    magnitudes = lone_magnitudes(columns, traces)
    channels = [magnitude for magnitude in magnitudes if magnitude.side]
    if unused := unpaired(columns, traces + channels):
        warnings.append(f"No trace uses the column(s) {', '.join(unused)}.")
    return SweptColumns(frequency, columns, traces, warnings, magnitudes, relative_channels(lines))


def _is_point_number(column: Column) -> bool:
    counts = bool((np.diff(column.values[:100]) == 1).all()) and column.values[0] in (0, 1)
    return counts and not column.unit and bool(_POINT_NUMBER.fullmatch(plain(column.name)))
