"""A sweep as a run folder stores it: an NPZ file of plain arrays. See docs/reference/formats.md."""

import math
from pathlib import Path

import numpy as np

from station.engine.data.sweep import Sweep
from station.engine.errors import InputError
from station.engine.loops import loop_of

_MARK, _FORMAT = "station_sweep", 1


def write_sweep(path: Path, sweep: Sweep) -> None:
    """Writes every digit of a sweep, over any file at `path`."""
    with path.open("wb") as file:
        np.savez(
            file,
            station_sweep=_FORMAT,
            name=sweep.name,
            sample_time=sweep.sample_time,
            delay=math.nan if sweep.delay is None else sweep.delay,
            u_unit=sweep.loop.u_unit,
            y_unit=sweep.loop.y_unit,
            frequency=sweep.frequency,
            plant_real=sweep.response.real,
            plant_imaginary=sweep.response.imag,
            input_voltage=sweep.input_voltage or 0.0,
            load=sweep.load or 0.0,
        )


def stored_sweep(path: Path) -> Sweep | None:
    """None for an NPZ file that `write_sweep` did not write."""
    with np.load(path, allow_pickle=False) as arrays:
        if _MARK not in arrays:
            return None
        if arrays[_MARK] > _FORMAT:
            raise InputError(
                f"{path} has format {arrays[_MARK]}, and this release reads up to {_FORMAT}. "
                "Upgrade dcdc-tuning-station.",
                "newer-format",
            )
        return Sweep(
            arrays["frequency"],
            arrays["plant_real"] + 1j * arrays["plant_imaginary"],
            float(arrays["sample_time"]),
            None if np.isnan(arrays["delay"]) else float(arrays["delay"]),
            str(arrays["name"]),
            loop_of(str(arrays["u_unit"]), str(arrays["y_unit"])),
            float(arrays.get("input_voltage", 0)) or None,
            float(arrays.get("load", 0)) or None,
        )
