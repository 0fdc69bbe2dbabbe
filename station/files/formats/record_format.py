"""The station's own record file: CSV or NPZ with a few settings. See docs/reference/formats.md."""

import io
import math
import re
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from station.engine.data.record import Record
from station.engine.errors import InputError
from station.files.table import Channel, Table
from station.files.text.decoding import PathLike
from station.files.units import number_in

_FORMAT = 2
"""It adds seams, units and the running compensator. A record with none is written in format 1."""


def write_record(path: PathLike, record: Record, *, overwrite: bool = False) -> None:
    """Write every digit of a record: as NPZ if the path ends in .npz, and otherwise as CSV."""
    path = Path(path)
    settings = {
        "station_record": 1,
        "name": _escaped(record.name),
        "sample_time": float(record.sample_time),
        "delay": float(record.delay),
        "samples": len(record.u),
    }
    if record.seams or record.running or not record.loop.is_usual:
        settings |= {
            "station_record": _FORMAT,
            "seams": " ".join(map(str, record.seams)),
            "u_unit": _escaped(record.u_unit),
            "y_unit": _escaped(record.y_unit),
        }
    if record.running:
        num, den = (" ".join(map(repr, part)) for part in record.running)
        settings |= {"running_num": num, "running_den": den}
    for name in "sensor_noise", "input_voltage", "switching_frequency", "load":
        if (value := getattr(record, name)) is not None:
            settings[name] = float(value)
    if record.aligned:
        settings["aligned"] = 1
    if record.doubt:
        settings["doubt"] = " ".join(map(repr, record.doubt))
    time = np.arange(len(record.u)) * record.sample_time
    signals = {"t": time, "r": record.r, "u": record.u, "y": record.y}
    columns = {name: np.ravel(x).astype(float) for name, x in signals.items() if x is not None}

    content = io.BytesIO()
    if path.suffix.lower() == ".npz":
        np.savez(content, **settings, **columns)  # type: ignore[arg-type]
    else:
        lines = [f"# {key} = {value}" for key, value in settings.items()] + [",".join(columns)]
        stamps = (f"{t:.15g}" for t in columns.pop("t"))
        cells = (map(repr, values.tolist()) for values in columns.values())
        lines += map(",".join, zip(stamps, *cells, strict=True))
        content.write("\n".join([*lines, ""]).encode())
    try:
        with path.open("wb" if overwrite else "xb") as file:
            file.write(content.getbuffer())
    except FileExistsError as error:
        raise InputError(f"{path} exists already. Choose another name.", "exists") from error
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def check_format(settings: dict[str, list[str]]) -> None:
    """Raises InputError if the settings are those of a record from a later release."""
    version = settings.get("stationrecord", [str(_FORMAT)])[0]
    if number_in(version) not in range(1, _FORMAT + 1):
        raise InputError(
            f"this record has format {version}, and this release reads up to {_FORMAT}. "
            "Upgrade dcdc-tuning-station.",
            "newer-format",
        )


def stored_record(table: Table, channels: dict[str, Channel]) -> Record:
    """The record in a table that `write_record` wrote."""

    def setting(name: str) -> str:
        return table.settings.get(name, [""])[0]

    def numbers(name: str) -> list[float]:
        found = map(number_in, setting(name).split())
        return [math.nan if number is None else number for number in found]

    if (delay := number_in(setting("delay"))) is None:
        raise InputError("This record has lost its line '# delay = ...'. Put it back.")
    seams = {int(word) for word in re.findall(r"\d+", setting("seams"))}
    if seams and number_in(setting("samples")) != table.samples:
        raise InputError("This record of several bursts has lost rows. Save it again.", "gap")
    running = numbers("runningnum"), numbers("runningden")
    return Record(
        channels["u"].values,
        channels["y"].values,
        table.time.step or 0,
        channels["r"].values if "r" in channels else None,
        delay,
        name=unquote(setting("name")),
        seams=sorted(seams | set(table.time.seams)),
        u_unit=unquote(setting("uunit")) or "duty",
        y_unit=unquote(setting("yunit")) or "V",
        sensor_noise=number_in(setting("sensornoise")),
        doubt=numbers("doubt"),
        running=running if any(running) else None,
        input_voltage=number_in(setting("inputvoltage")),
        switching_frequency=number_in(setting("switchingfrequency")),
        aligned=number_in(setting("aligned")) == 1,
        load=number_in(setting("load")),
    )


def _escaped(name: str) -> str:
    """Percent-encodes all that could start a new cell or line, so that a name stays text."""
    return re.sub(r"[^\w .()/+-]|^ | $", lambda match: quote(match[0], errors="replace"), name)
