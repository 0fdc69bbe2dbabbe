"""The station's own record file: a plain CSV or NPZ with a few settings. See docs/files.md."""

import io
import re
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from station.engine.errors import InputError
from station.engine.record import Record
from station.files.table import Table
from station.files.text import PathLike
from station.files.units import number_in

_FORMAT = 1


def write_record(path: PathLike, record: Record, *, overwrite: bool = False) -> None:
    """Write every digit of a record: as NPZ if the path ends in .npz, and otherwise as CSV."""
    path = Path(path)
    settings = {
        "station_record": _FORMAT,
        "name": _escaped(record.name),
        "sample_time": float(record.sample_time),
        "delay": float(record.delay),
        "samples": len(record.u),
    }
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
    version = settings.get("stationrecord", [str(_FORMAT)])[0]
    if number_in(version) != _FORMAT:
        raise InputError(
            f"this record has format {version}, and this release reads format {_FORMAT}. "
            "Upgrade dcdc-tuning-station.",
            "newer-format",
        )


def stored_name_and_delay(table: Table) -> tuple[str, float] | None:
    """What only our own records hold. None for any other file."""
    if "stationrecord" not in table.settings:
        return None
    delay = number_in(table.settings.get("delay", [""])[0])
    if delay is None:
        raise InputError("This record has lost its line '# delay = ...'. Put it back.")
    return unquote(table.settings.get("name", [""])[0]), delay


def _escaped(name: str) -> str:
    """Percent-encodes all that could start a new cell or line, so that a name stays text."""
    return re.sub(r"[^\w .()/+-]|^ | $", lambda match: quote(match[0], errors="replace"), name)
