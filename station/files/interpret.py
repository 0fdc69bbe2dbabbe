"""Decides which column is the time, and what the channels are called and measured in."""

import re
from dataclasses import replace

import numpy as np

from station.engine.errors import InputError
from station.files.table import Channel, Column, Sheet, Table, TimeBase, plain
from station.files.timebase import time_base_of
from station.files.units import Unit, quantity_in, unit_of

_TIME = re.compile(r"t|.*time|timestamp|zeit|temps|tid|tijd|tiempo|tempo|czas|seconds?|xaxis")
_INDEX = re.compile(r"index|sequence|samples?|sample(no|number|index)|points?|no|n|k|i|x|")
_SIGNAL = re.compile(r"[ury]|duty.*|v?out|output|input|gate|(ch|c|channel)(\d+|[a-h])|\d+")
_NAMELESS = re.compile(r"(volts?|voltage|values?|amplitude|data)?")

# What makers call each setting, as `plain` spells it.
_STEP = "sampleinterval samplinginterval timeinterval tinterval increment tinc xincrement xinc "
_STEP += "sampletime samplingtime sampleperiod samplingperiod deltat dt ts resolution"
_RATE = "samplerate samplingrate samplingfrequency samplefrequency fs"
_START = "start t0 tstart xstart xorigin xorg starttime"
_LENGTH = "recordlength samples points size segmentsize numberofdatapoints"
_NAMES = "source channeldata channel"
_UNITS = "verticalunits verticalunit yunit yunits"
_VOLTS_A_DIVISION = "voltbase"


def interpret(sheet: Sheet) -> Table:
    clock, columns = _split_off_clock(sheet)
    if not columns:
        raise InputError("it holds times, but no channel. Export a waveform with it.", "no-data")
    warnings = list(sheet.warnings)
    names = _names(columns, sheet)
    units = _for_each(columns, _setting(sheet, _UNITS))
    channels = []
    for column, name, stated in zip(columns, names, units, strict=True):
        unit = column.unit or unit_of(stated)
        if unit is None and _is_in_millivolts(column, sheet):
            unit = Unit("V", 1e-3)
            warnings.append(f"{name} has no unit. It is read as mV, to fit the volts a division.")
        values = column.values * unit.scale if unit and unit.scale != 1 else column.values
        channels.append(Channel(name, unit.symbol if unit else "", values))

    samples, stated_samples = len(columns[0].values), _number(sheet, _LENGTH)
    if stated_samples and stated_samples > samples + 1:
        warnings.append(
            f"The heading states {stated_samples:.0f} samples, but {samples} are there."
        )
    return Table(channels, _time_base(clock, sheet), sheet.settings, warnings)


def _split_off_clock(sheet: Sheet) -> tuple[Column | None, list[Column]]:
    """The column of times or, with no unit, of sample numbers; and the columns of samples."""
    columns = list(sheet.columns)
    first = columns[0]
    if first.unit and first.unit.symbol == "Hz":
        raise InputError("it holds a spectrum. Export the waveforms against time.")
    times = [column for column in columns if _is_time(column)]
    index = first if len(columns) > 1 and first not in times and _is_index(first) else None
    if not times and index is None and len(columns) > 1 and _could_be_time(first, sheet):
        times = [first]
    if not times:
        return index, [column for column in columns if column is not index]

    repeats = [column for column in columns if np.array_equal(column.values, times[0].values)]
    if any(column not in repeats for column in times):
        raise InputError("its columns have different times. Export them on one time base.")
    clock = replace(times[0], unit=times[0].unit or Unit("s"))
    return clock, [column for column in columns if column is not index and column not in repeats]


def _is_time(column: Column) -> bool:
    if column.unit:
        return column.unit.symbol == "s" and (_is_rising(column) or not _is_duration(column))
    return bool(_TIME.fullmatch(plain(column.name)))


def _is_duration(column: Column) -> bool:
    return bool(column.name) and not _TIME.fullmatch(plain(column.name))


def _is_rising(column: Column) -> bool:
    values = column.values
    return bool(values[-1] > values[0] and np.mean(values[1:] >= values[:-1]) > 0.99)


def _is_index(column: Column) -> bool:
    if column.unit or not _INDEX.fullmatch(plain(column.name)) or not _is_rising(column):
        return False
    start = column.values[:1000]
    return bool((start == np.round(start)).all() and np.median(np.diff(start)) == 1)


def _could_be_time(column: Column, sheet: Sheet) -> bool:
    if column.unit or _SIGNAL.fullmatch(plain(column.name)) or not _is_rising(column):
        return False
    return len(np.unique(column.values[:100_000])) > 2 or _stated_step(sheet) is not None


def _time_base(clock: Column | None, sheet: Sheet) -> TimeBase:
    step = _stated_step(sheet)
    if clock and clock.unit:
        scale = clock.unit.scale
        return time_base_of(clock.values if scale == 1 else clock.values * scale, step)
    if clock and (jumps := np.flatnonzero(np.diff(clock.values) != 1)).size:
        before, after = clock.values[jumps[0] : jumps[0] + 2]
        raise InputError(
            f"there is a gap or a seam in the data: sample number {after:.0f} follows "
            f"{before:.0f}. Keep one unbroken capture in a file.",
            "gap",
        )
    if step is None:
        return TimeBase()
    start = _number(sheet, _START)
    return TimeBase(
        0.0 if start is None else start + step * (clock.values[0] if clock else 0), step
    )


def _stated_step(sheet: Sheet) -> float | None:
    step, rate = _number(sheet, _STEP), _number(sheet, _RATE)
    if step and step > 0:
        return step
    return 1 / rate if rate and rate > 0 else None


def _names(columns: list[Column], sheet: Sheet) -> list[str]:
    """From the titles, else from the settings, else by position. No two are the same."""
    names: list[str] = []
    stated_names = _for_each(columns, _setting(sheet, _NAMES))
    for position, (column, stated) in enumerate(zip(columns, stated_names, strict=True), 1):
        name = re.sub(r"(?<=\d)[ _](voltage|current)$", "", column.name, flags=re.IGNORECASE)
        if _NAMELESS.fullmatch(plain(name)):
            name = stated or name or f"CH{position}"
        name = "".join(filter(str.isprintable, name))
        names.append(f"{name} #{position}" if name in names else name)
    return names


def _is_in_millivolts(column: Column, sheet: Sheet) -> bool:
    """No screen is 50 divisions high."""
    division = _number(sheet, _VOLTS_A_DIVISION)
    return bool(division and np.abs(column.values).max() > 50 * division)


def _for_each(columns: list[Column], values: list[str]) -> list[str]:
    return values if len(values) == len(columns) else [""] * len(columns)


def _setting(sheet: Sheet, names: str) -> list[str]:
    """The values under the first of `names` that is there, without labels as in "CH1:0.5"."""
    for name in names.split():
        for key in (name, name + "s", name + "hz"):
            if values := [value for value in sheet.settings.get(key, []) if value]:
                return [value.rpartition(":")[2].strip() for value in values]
    return []


def _number(sheet: Sheet, names: str) -> float | None:
    for name in names.split():
        values = _setting(sheet, name)
        quantity = values and (quantity_in("".join(values[:2])) or quantity_in(values[0]))
        if len(values) > 1 and not unit_of(values[1]):
            quantity = quantity_in(values[0])
        if quantity and np.isfinite(quantity[0]):
            return quantity[0]
    return None
