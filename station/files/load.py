"""From files to records: one sample of each signal per control period."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypedDict, Unpack, get_args

from station.engine.errors import DesignError, InputError
from station.engine.record import Record
from station.files.read import read_table
from station.files.record_format import stored_name_and_delay
from station.files.reduce import UKind, reduce_to_record
from station.files.signals import choose_channels, group_captures
from station.files.table import Table
from station.files.text import PathLike

_SLOWEST_CONTROL_PERIOD = 2e-3


class DataOptions(TypedDict, total=False):
    """How to read a capture. Each may be left out or None."""

    u: str | None
    """The duty's or the gate's channel, by name or else by position from 1. So too `y` and `r`."""
    y: str | None
    r: str | None
    sample_time: float | None
    """Seconds per control period."""
    u_kind: UKind | None
    delay: float | None
    """Periods of loop delay that the data does not show: by default 0, and 1 for a gate."""


def load_records(
    paths: PathLike | Sequence[PathLike], **options: Unpack[DataOptions]
) -> tuple[list[Record], list[str]]:
    """A record for each file, or for each set of files that hold one channel each; and warnings.

    Raises InputError for a file or an option that is wrong or ambiguous, and DesignError for a
    gate signal that no design can come from.
    """
    _check(options)
    files = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    records, warnings = [], []
    for path, table in group_captures([(path, read_table(path)) for path in files]):
        notes = list(table.warnings)
        try:
            records.append(_record_of(table, path.stem, options, notes))
        except (InputError, DesignError) as error:
            raise type(error)(f"{path}: {error}", error.kind) from error
        warnings += [f"{path.name}: {note}" for note in notes]
    return records, warnings


def load_record(
    paths: PathLike | Sequence[PathLike], **options: Unpack[DataOptions]
) -> tuple[Record, list[str]]:
    """As `load_records`, for a single capture."""
    records, warnings = load_records(paths, **options)
    if len(records) != 1:
        raise InputError(f"These files hold {len(records)} captures. Give one.")
    return records[0], warnings


def _check(options: DataOptions) -> None:
    sample_time, delay = options.get("sample_time"), options.get("delay")
    if sample_time is not None and not 0 < sample_time < math.inf:
        raise InputError(f"--sample-time is {sample_time}. Give the control period in seconds.")
    if delay is not None and not 0 <= delay < math.inf:
        raise InputError(f"--delay is {delay}. Give a number of periods, 0 or more.")
    if options.get("u_kind") not in (None, *get_args(UKind)):
        raise InputError(f"--u-kind must be one of {', '.join(get_args(UKind))}.")


def _record_of(table: Table, name: str, options: DataOptions, warnings: list[str]) -> Record:
    asked = {"u": options.get("u"), "y": options.get("y"), "r": options.get("r")}
    channels = choose_channels(table, asked, warnings)
    sample_time, delay = options.get("sample_time"), options.get("delay")
    stored = stored_name_and_delay(table)
    if stored and table.time.step:
        u, y = channels["u"].values, channels["y"].values
        r = channels["r"].values if "r" in channels else None
        record = Record(u, y, sample_time or table.time.step, r, name=stored[0], delay=stored[1])
    else:
        record = reduce_to_record(table, channels, options.get("u_kind"), sample_time, warnings)
        record = replace(record, name=name)
        if sample_time is None and record.sample_time >= _SLOWEST_CONTROL_PERIOD:
            warnings.append(
                f"A control period of {record.sample_time:.6g} s is long for a converter. If the "
                "times are not in seconds, title their column as in 't (ms)'."
            )
    return record if delay is None else replace(record, delay=delay)
