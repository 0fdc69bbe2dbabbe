"""Design from data that is already there, with no hardware."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from numpy.typing import ArrayLike

from station.engine.design import design as design_for
from station.engine.errors import InputError
from station.engine.record import Record
from station.engine.specification import Specification
from station.files import load_records
from station.files.load import adjusted
from station.files.options import DataOptions, checked
from station.files.scale import unit_of_input
from station.files.stretches import pooled
from station.options import DesignOptions, Quantity, overridden, parsed
from station.result import Result
from station.runs import RunFolder

Location = str | os.PathLike[str]


def design(
    *data: ArrayLike | Location | Record,
    u: ArrayLike | str | None = None,
    y: ArrayLike | str | None = None,
    r: ArrayLike | str | None = None,
    sample_time: Quantity = None,
    u_kind: str | None = None,
    delay: Quantity = None,
    u_scale: Quantity = None,
    y_scale: Quantity = None,
    start: Quantity = None,
    end: Quantity = None,
    same_point: bool | None = None,
    out: Location | None = None,
    **options: Unpack[DesignOptions],
) -> Result:
    """Gains from data, with a bound on Ms that meets the limit.

    Parameters
    ----------
    *data
        Two arrays, duty and output volts, with one value for each control period. Or files, or
        Records: several are several operating points. Or one run folder, whose records and
        options are used again.
    u, y, r
        For files, the columns of the duty, the output and a closed-loop experiment's
        excitation. Otherwise the arrays themselves.
    sample_time
        The control period in seconds. Arrays need it.
    u_kind
        What a file's u holds: "duty", "gate" or "inverted-gate". Detected unless given.
    delay
        Periods of loop delay that the data does not show: 0 for a duty, 1 for a gate.
    u_scale, y_scale
        Factors that turn u into a duty and y into volts: numbers, or text such as "1/255".
    start, end
        The part of each record to use, in seconds or as text such as "2ms".
    same_point
        Whether the files or Records are bursts at one operating point, to be pooled.
    out
        A run folder to write, with the report.
    **options
        controller, ms, settling_time, reference_model, flexible, optimizer, ms_estimator,
        objective, effort and seed, as on the command line.

    Raises
    ------
    InputError
        The data or an option is wrong.
    DesignError
        The data supports no safe design.

    Examples
    --------
    >>> result = station.design(duty, volts, sample_time=10e-6, controller="pi")
    >>> result.controller.ki, result.robustness.ms_bound
    """
    reading = {"u": u, "y": y, "r": r, "sample_time": sample_time, "u_kind": u_kind, "delay": delay}
    reading |= {"u_scale": u_scale, "y_scale": y_scale, "start": start, "end": end}
    reading |= {"same_point": same_point or None}
    reading = {name: value for name, value in reading.items() if value is not None}
    paths = [Path(item) for item in data if isinstance(item, str | os.PathLike)]
    defaults, warnings = Specification(), list[str]()
    if len(data) == len(paths) == 1 and paths[0].is_dir():
        earlier = RunFolder.open(paths[0])
        records, defaults = _from_records(earlier.records(), reading), earlier.specification()
    elif paths and len(paths) == len(data):
        records, warnings = _from_files(paths, reading)
    else:
        records = _from_memory(data, reading)
    specification = overridden(defaults, options)

    def designed() -> Result:
        found = design_for(records, specification)
        setup = {"sources": [path.name for path in paths]}
        return Result(found, warnings=(*warnings, *found.warnings), setup=setup)

    if out is None:
        return designed()
    with RunFolder.create(Path(out), "design") as folder:
        for record in records:
            folder.save_record(record)
        return folder.finish(designed())


def _from_files(paths: list[Path], reading: dict[str, Any]) -> tuple[list[Record], list[str]]:
    columns = {name: str(reading[name]) for name in ("u", "y", "r") if name in reading}
    named: dict[str, Any] = reading | columns
    return load_records(paths, **named)


def _from_memory(data: Sequence[Any], reading: dict[str, Any]) -> list[Record]:
    if data and all(isinstance(item, Record) for item in data):
        return _from_records(data, reading)
    signals = [*data, *(reading.pop(name) for name in ("u", "y") if name in reading)]
    if len(signals) != 2 or "sample_time" not in reading or reading.pop("u_kind", "duty") != "duty":
        raise InputError(
            "Give the duty, the output and the control period, as in "
            "design(u, y, sample_time=1e-5); or files, Records or a run folder."
        )
    timing = {"sample_time": reading.pop("sample_time"), "delay": reading.pop("delay", None)}
    record = Record(signals[0], signals[1], r=reading.pop("r", None), **parsed(timing, DataOptions))
    return _from_records([replace(record, u_unit=unit_of_input(record.u))], reading)


def _from_records(records: Sequence[Record], reading: dict[str, Any]) -> list[Record]:
    if held := reading.keys() - {"u_scale", "y_scale", "start", "end", "same_point"}:
        raise InputError(
            f"The option {min(held)} is for files and arrays. "
            "Leave it out: a record already holds it."
        )
    records = [adjusted(record, checked(reading)) for record in records]
    return [pooled(records)] if records and "same_point" in reading else records
