"""From files to records, with one sample of each signal per control period; or to sweeps."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Unpack

from station.engine.data.record import Record
from station.engine.data.sweep import Measurement, Sweep
from station.engine.errors import InputError
from station.files.formats.binaries import leading_file
from station.files.formats.record_format import stored_record
from station.files.meaning.plausibility import Gate, with_gate_checked
from station.files.meaning.reduce import reduce_to_record
from station.files.meaning.responses import SweptColumns
from station.files.meaning.scale import unit_of_input
from station.files.meaning.signals import choose_channels, group_captures
from station.files.meaning.stretches import between, pooled
from station.files.options import DataOptions, Reading, checked, span_in
from station.files.read import read_data
from station.files.table import Channel, Table, TimeBase
from station.files.text.decoding import PathLike, about

_SLOWEST_PERIOD = 2e-3
"""Seconds. Hardly a converter is controlled at under 500 Hz."""
_SLOWEST_WITHOUT_UNIT = 2.5e-4
"""Seconds. Times in milliseconds, at up to 4 MHz, are read as a period this long or longer."""


_Notes = list[tuple[Path, list[str]]]


class _Capture(NamedTuple):
    path: Path
    record: Record
    gate: Gate | None
    notes: list[str]


def load_records(
    paths: PathLike | Sequence[PathLike], **options: Unpack[DataOptions]
) -> tuple[list[Record], list[str]]:
    """A record for each file, or for each set of files that hold one channel each; and warnings.

    With `same_point`, all are pooled into one record.

    Raises InputError for a file or an option that is wrong or ambiguous, and DesignError for a
    gate signal that no design can come from.
    """
    measurements, warnings = load_measurements(paths, **options)
    records = [each for each in measurements if isinstance(each, Record)]
    if len(records) < len(measurements):
        raise InputError("A frequency response is no record. Give a capture against time.")
    return records, warnings


def load_measurements(
    paths: PathLike | Sequence[PathLike],
    topology: str | None = None,
    **options: Unpack[DataOptions],
) -> tuple[list[Measurement], list[str]]:
    """As `load_records`, and after the records a sweep for each frequency response.

    A plant's sweep is refused if no converter of this `topology` has its sign or its scale.
    """
    reading = checked(options)
    files = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    files = [
        path for path in files if leading_file(path) == path or leading_file(path) not in files
    ]
    wanted = [str(name) for name in map(reading.get, ("u", "y", "r")) if name]
    hints = wanted, reading.get("sample_time"), "measured" in reading
    found = [(path, read_data(path, *hints)) for path in files]
    notes: _Notes = []
    records = _records([(p, x) for p, x in found if isinstance(x, Table)], reading, notes)
    responses = [(p, x) for p, x in found if isinstance(x, SweptColumns)]
    sweeps = _sweeps(responses, reading, topology, notes)
    files_of = dict[str, list[str]]()
    for path, texts in notes:
        for text in texts:
            files_of.setdefault(text, []).append(path.name)
    return [*records, *sweeps], [f"{', '.join(names)}: {text}" for text, names in files_of.items()]


def load_record(
    paths: PathLike | Sequence[PathLike], **options: Unpack[DataOptions]
) -> tuple[Record, list[str]]:
    """As `load_records`, for a single capture."""
    records, warnings = load_records(paths, **options)
    if len(records) != 1:
        raise InputError(f"These files hold {len(records)} captures. Give one.")
    return records[0], warnings


def adjusted(record: Record, reading: Reading) -> Record:
    """A record that is already made, under the options for its scale, its part and its loop."""
    if "running" in reading:
        record = replace(record, running=reading["running"])
    if "u_scale" in reading:
        u = record.u * reading["u_scale"]
        record = replace(record, u=u, u_unit=unit_of_input(u))
    if (unit := reading.get("u_unit", "duty")) != "duty":
        if record.loop.needs_the_probe and unit != record.u_unit:
            raise InputError(
                f"This record's command is in {record.u_unit}. Leave out --u-unit, or give "
                "--u-scale with it.",
                "bad-option",
            )
        record = replace(record, u_unit=unit)
    if "y_scale" in reading:
        record = replace(record, y=record.y * reading["y_scale"], y_unit="V")
    if "start" not in reading and "end" not in reading:
        return record
    signals = {"u": record.u, "y": record.y, "r": record.r}
    channels = [Channel(name, "", x) for name, x in signals.items() if x is not None]
    whole = Table(channels, TimeBase(0.0, record.sample_time, seams=record.seams), {}, [])
    part = between(whole, *span_in("s", reading), None)
    u, y, *r = (channel.values for channel in part.channels)
    return replace(record, u=u, y=y, r=r[0] if r else None, seams=part.time.seams)


def _sweeps(
    responses: list[tuple[Path, SweptColumns]],
    reading: Reading,
    topology: str | None,
    notes: _Notes,
) -> list[Sweep]:
    if not responses:
        return []
    from station.files.meaning.sweeps import merged, sweep_of  # a record starts faster

    sweeps, lowest = [], min(response.frequency[0] for _, response in responses)
    for path, response in responses:
        notes.append((path, warnings := list(response.warnings)))
        shows_dc = not reading.get("same_point") or response.frequency[0] == lowest
        with about(path):
            sweeps.append(sweep_of(response, path.stem, reading, topology, warnings, shows_dc))
    return [merged(sweeps)] if reading.get("same_point") else sweeps


def _records(tables: list[tuple[Path, Table]], reading: Reading, notes: _Notes) -> list[Record]:
    captures = []
    for path, table in group_captures(tables):
        notes.append((path, warnings := list(table.warnings)))
        with about(path):
            found = _record_of(table, path.stem, reading, warnings)
        captures.append(_Capture(path, *found, warnings))
    records = []
    for group in [captures] if reading.get("same_point") and captures else zip(captures):
        record = pooled([capture.record for capture in group])
        if gates := [capture.gate for capture in group if capture.gate]:
            with about(group[0].path):
                record = with_gate_checked(record, max(gates), group[0].notes)
        records.append(replace(record, delay=reading["delay"]) if "delay" in reading else record)
    return records


def _record_of(
    table: Table, name: str, reading: Reading, warnings: list[str]
) -> tuple[Record, Gate | None]:
    sample_time = reading.get("sample_time")
    asked = {"u": reading.get("u"), "y": reading.get("y"), "r": reading.get("r")}
    if "stationrecord" in table.settings and table.time.step:
        record = adjusted(stored_record(table, choose_channels(table, asked, warnings)), reading)
        return replace(record, sample_time=sample_time) if sample_time else record, None
    table = between(table, *span_in("s", reading), sample_time)
    channels = choose_channels(table, asked, warnings)
    record, gate = reduce_to_record(table, channels, reading, warnings)
    slowest = _SLOWEST_PERIOD if table.time.has_unit else _SLOWEST_WITHOUT_UNIT
    if sample_time is None and record.sample_time >= slowest:
        warnings.append(
            f"A control period of {record.sample_time:.6g} s is long for a converter, which puts "
            "the scale of the time in doubt. If its unit is not seconds, give --sample-time, or "
            "title its column as in 't (ms)'."
        )
    return replace(record, name=name, running=reading.get("running")), gate
