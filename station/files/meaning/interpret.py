"""Decides which column is the time, and what the channels are called and measured in."""

import re
from dataclasses import replace

import numpy as np

from station.engine.errors import InputError
from station.files.meaning.timebase import Hints, numbered, time_base_of, unwrapped
from station.files.table import SHORTEST_STRETCH, Channel, Column, Sheet, Table, TimeBase, plain
from station.files.text.cells import TIME_OF_DAY
from station.files.text.holes import jumps_at
from station.files.units import Unit, quantity_in, unit_of

_TIME = re.compile(
    r"t|time|timestamp|zeit|temps|tid|tijd|tiempo|tempo|czas|время|时间|時間|seconds?"
    r"|x(axis|value)|时刻|時刻|시간"
)
_INDEX = re.compile(r"index|sequence|t?samples?|sample(no|number|index)|points?|no|nr|n|k|i|x|")
_SIGNAL = re.compile(r"[ury]|duty.*|v?out|output|input|gate|(ch|c|channel)(\d+|[a-h])|\d+")
_NAMELESS = re.compile(r"(volts?|voltage|values?|amplitude|(waveform)?data)?")

# What makers call each setting, as `plain` spells it.
_STEP = "sampleinterval samplinginterval timeinterval tinterval increment tinc xincrement xinc "
_STEP += "sampletime samplingtime sampleperiod samplingperiod deltat deltax dt ts "
_STEP += "resolution hresolution"
_RATE = "samplerate samplingrate samplingfrequency samplefrequency fs"
_START = "xorg xorigin xstart t0 x0 tstart hoffset starttime start"
_LENGTH = "recordlength samples points size segmentsize numberofdatapoints memorylength blocksize"
_NAMES = "source channeldata channel"
_UNITS = "verticalunits verticalunit vunit yunit yunits yunitlabel unit units"
_TIME_UNITS = "horizontalunits horizontalunit hunit xunit xunits timeunit timeunits"


def interpret(sheet: Sheet, sample_time: float | None = None) -> Table:
    """A sheet's channels in base units, on its time base.

    `sample_time` is the control period that the user gave, in seconds.
    """
    warnings = list(sheet.warnings)
    clock, counter, columns = _split_off_clock(sheet, warnings)
    if len(sheet.columns) == 1 and columns and not _stated_step(sheet):
        columns = _unbraided(columns[0], warnings)
    if not columns:
        raise InputError("it holds times, but no channel. Export a waveform with it.", "no-data")
    if (
        not (clock or counter)
        and _setting(sheet, "verticalscale")
        and all(map(_are_whole, columns))
    ):
        raise InputError("it holds an ADC's codes, not volts. Save it with times and volts.")
    names = _names(columns, sheet)
    units = _setting(sheet, _UNITS)
    units = _for_each(columns, units * len(columns) if len(units) == 1 else units)
    channels = []
    for column, name, stated in zip(columns, names, units, strict=True):
        unit = column.unit or unit_of(stated)
        if unit is None and _is_in_millivolts(column, sheet):
            unit = Unit("V", 1e-3)
            warnings.append(f"{name} has no unit. It is read as mV, to fit the volts a division.")
        scale = unit.scale if unit else 1.0
        values = column.values * scale if scale != 1 else column.values
        channels.append(Channel(name, unit.symbol if unit else "", values, scale))

    samples, stated_samples = len(columns[0].values), _number(sheet, _LENGTH)
    if stated_samples and stated_samples > samples + 1:
        warnings.append(
            f"The heading states {stated_samples:.0f} samples, but {samples} are there."
        )
    signals = [channel.values for channel in channels]
    time = _time_base(clock, counter, sheet, Hints(sample_time, signals), warnings)
    seams = {*time.seams, *sheet.seams, *jumps_at(sheet.pauses, signals)}
    if len(seams) > len({*time.seams, *sheet.seams}):
        warnings.append("The signals jump where other lines interrupt the rows: that is a gap.")
    time = replace(time, seams=tuple(sorted(seam for seam in seams if 0 < seam < samples)))
    return Table(channels, time, sheet.settings, warnings)


def _unbraided(column: Column, warnings: list[str]) -> list[Column]:
    """Signals that were printed in turn, a value a line, show as levels that never meet."""
    is_one_signal = column.unit or _SIGNAL.fullmatch(plain(column.name))
    for count in () if is_one_signal or len(column.values) < 4 * SHORTEST_STRETCH else (2, 3):
        strands = column.values[: len(column.values) // count * count].reshape(-1, count).T
        ranges = np.array(sorted(zip(strands.min(axis=1), strands.max(axis=1), strict=True)))
        if (ranges[1:, 0] > ranges[:-1, 1]).all():
            warnings.append(f"Its lines take turns between {count} signals, read as CH1 onwards.")
            return [Column("", None, strand.copy()) for strand in strands]
    return [column]


def _split_off_clock(
    sheet: Sheet, warnings: list[str]
) -> tuple[Column | None, Column | None, list[Column]]:
    """The column of times, that of sample numbers, and the columns of samples."""
    first, columns = sheet.columns[0], sheet.columns
    times = [column for column in columns if _is_time(column)]
    counters = [c for c in columns if (c.name or c is first) and _is_index(c)]
    by_day = [column for column in columns if column.unit == TIME_OF_DAY]
    if by_day and (_stated_step(sheet) or any(column not in by_day for column in times)):
        warnings.append("Its clock times are not used, since it has another time base.")
        times, columns = ([c for c in found if c not in by_day] for found in (times, columns))
    if not times and not counters and len(columns) > 1 and _could_be_time(columns[0]):
        times = [columns[0]]
    counter = next(iter(counters), None)
    if not times:
        return None, counter, [column for column in columns if column not in counters]

    repeats = [c for c in columns if c is times[0] or np.array_equal(c.values, times[0].values)]
    if any(column not in repeats for column in times):
        raise InputError("its columns have different times. Export them on one time base.")
    return times[0], counter, [column for column in columns if column not in counters + repeats]


def _time_unit(column: Column, sheet: Sheet, warnings: list[str]) -> Unit | None:
    """The column's own, or the heading's. None if the times are merely taken as seconds."""
    stated = column.unit or unit_of("".join(_setting(sheet, _TIME_UNITS)[:1]))
    if stated and stated.symbol == "s":
        return stated
    if _has_stated_step(column, sheet) or plain(column.name).startswith("second"):
        return Unit("s")
    if not _TIME.fullmatch(plain(column.name)):
        warnings.append(
            f"{column.name or 'The first column'} is read as the time, in seconds. If it is not, "
            "title the columns, as in 'Time (ms)'."
        )
    return None


def _is_time(column: Column) -> bool:
    """A column in seconds, or one such as "rise time", may be a measurement: it must rise too."""
    name = plain(column.name)
    if column.unit and (column.unit.symbol != "s" or column.unit.of_day):
        return column.unit.of_day
    return bool(_TIME.fullmatch(name) or ((column.unit or "time" in name) and _is_rising(column)))


def _is_rising(column: Column) -> bool:
    values = column.values
    rises = values[-1] > values[0] or np.mean(values[1:] > values[:-1]) > 0.98  # or starts again
    return bool(rises and np.mean(values[1:] >= values[:-1]) > 0.98)


def _is_index(column: Column) -> bool:
    if column.unit or not _INDEX.fullmatch(plain(column.name)) or not _is_rising(column):
        return False
    return bool(_are_whole(column) and np.median(np.diff(column.values[:1000])) == 1)


def _are_whole(column: Column) -> bool:
    start = column.values[:1000]
    return bool((start == np.round(start)).all())


def _could_be_time(column: Column) -> bool:
    if column.unit or _SIGNAL.fullmatch(plain(column.name)) or not _is_rising(column):
        return False
    return len(np.unique(column.values[:100_000])) > 2


def _has_stated_step(column: Column, sheet: Sheet) -> bool:
    step = np.ptp(column.values) / (len(column.values) - 1)
    return bool(np.isclose(step, _stated_step(sheet) or 0, rtol=0.05, atol=0))


def _time_base(
    clock: Column | None, counter: Column | None, sheet: Sheet, hints: Hints, warnings: list[str]
) -> TimeBase:
    step = _stated_step(sheet)
    if clock:
        unit = _time_unit(clock, sheet, warnings)
        stamps = unwrapped(clock.values, of_day=unit == TIME_OF_DAY)
        stamps = stamps * unit.scale if unit and unit.scale != 1 else stamps
        time = replace(time_base_of(stamps, step, hints, warnings), has_unit=unit is not None)
        if counter is None or time.seams or not time.step:
            return time
        # Sample numbers show lost rows that coarse stamps hide.
        lost = np.flatnonzero(np.diff(counter.values) > 1) + 1
        return replace(time, seams=tuple(lost.tolist()))
    start = _number(sheet, _START)
    if counter is None:
        return TimeBase(start or 0.0, step) if step else TimeBase()
    time = numbered(counter.values, warnings)
    if step is None:
        return time
    instants = (start or 0.0) + step * (
        counter.values - (counter.values[0] if start is None else 0)
    )
    return replace(
        time, start=float(instants[0]), step=step, instants=instants if time.seams else None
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
        name = re.sub(r"(?<=\d)[ _](volts?|voltage|current)$", "", column.name, flags=re.IGNORECASE)
        if _NAMELESS.fullmatch(plain(name)):
            name = stated or name or f"CH{position}"
        name = "".join(filter(str.isprintable, name))
        names.append(f"{name} #{position}" if name in names else name)
    return names


def _is_in_millivolts(column: Column, sheet: Sheet) -> bool:
    """No screen is 50 divisions high. Hantek gives a division in µV, under various labels."""
    microvolts = re.match(r"\d+", "".join(_setting(sheet, "voltbase")))
    return bool(microvolts and np.abs(column.values).max() > 50e-6 * float(microvolts[0]))


def _for_each(columns: list[Column], values: list[str]) -> list[str]:
    return values if len(values) == len(columns) else [""] * len(columns)


def _setting(sheet: Sheet, names: str) -> list[str]:
    """The values under the first of `names` that is there, without labels as in "CH1:0.5"."""
    for name in names.split():
        if values := [value for value in sheet.settings.get(name, []) if value]:
            return [value.rpartition(":")[2].strip() for value in values]
    return []


def _number(sheet: Sheet, names: str) -> float | None:
    """A setting in base units. Its unit may follow it, or be in the next cell or in its name."""
    for name in names.split():
        for key in (key for key in sheet.settings if key.startswith(name)):
            value, following, *_ = [*_setting(sheet, key), "", ""]
            unit = unit_of(key.removeprefix(name)) if key != name else unit_of(following)
            quantity = quantity_in(value)
            if quantity and np.isfinite(quantity[0]) and (unit or key == name):
                return quantity[0] * (unit.scale if unit and not quantity[1] else 1)
    return None
