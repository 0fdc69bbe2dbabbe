"""Design from data that is already there, with no hardware."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

from numpy.typing import ArrayLike

from station.engine.design import design as design_for
from station.engine.errors import InputError
from station.engine.record import Record
from station.engine.specification import Specification
from station.files import load_records
from station.options import DesignOptions, overridden
from station.result import Result
from station.runs import RunFolder

Location = str | os.PathLike[str]


def design(
    *data: ArrayLike | Location | Record,
    u: ArrayLike | str | None = None,
    y: ArrayLike | str | None = None,
    r: ArrayLike | str | None = None,
    sample_time: float | None = None,
    u_kind: str | None = None,
    delay: float | None = None,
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
    reading = {name: value for name, value in reading.items() if value is not None}
    paths = [Path(item) for item in data if isinstance(item, str | os.PathLike)]
    defaults, warnings = Specification(), list[str]()
    if len(data) == len(paths) == 1 and paths[0].is_dir():
        _refuse_reading_options(reading)
        earlier = RunFolder.open(paths[0])
        records, defaults = list(earlier.records()), earlier.specification()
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
        _refuse_reading_options(reading)
        return list(data)
    signals = [*data, *(reading.pop(name) for name in ("u", "y") if name in reading)]
    if len(signals) != 2 or "sample_time" not in reading or reading.pop("u_kind", "duty") != "duty":
        raise InputError(
            "Give the duty, the output and the control period, as in "
            "design(u, y, sample_time=1e-5); or files, Records or a run folder."
        )
    return [Record(signals[0], signals[1], **reading)]


def _refuse_reading_options(reading: dict[str, Any]) -> None:
    if reading:
        raise InputError(
            f"The option {next(iter(reading))} is for files and arrays. "
            "Leave it out: a record already holds it."
        )
