"""What u and y are in: a duty, percent or counts; volts, counts or a divider's."""

import re
from contextlib import suppress

import numpy as np

from station.engine.arrays import Array
from station.engine.data.record import Record
from station.engine.errors import DesignError, InputError
from station.engine.identification import identify
from station.engine.loops.units import AMPS, FULL_SCALE
from station.files.table import Channel, plain

_DUTY_TITLE = re.compile(r"u|.*(duty|percent|pct).*")
_COUNT_TITLE = re.compile(r"count|cnt|raw|tick|reg|ccr|ocr|cmp")
_SENSED_TITLE = re.compile(r"adc|raw|count|code|fb|feedback|sens|div")
_LEAST_DUTY = 0.02
"""A converter hardly runs below it, and a share that was divided by 100 stays below it."""
_HIGHEST_SENSED = 3.0
"""Volts. A divider for a 3.3 V ADC gives less, and few converters with a digital loop do."""
_HIGHEST_OUTPUT = 1000.0
"""A column above it is far likelier in millivolts or counts than in volts."""
_GAIN_SPREAD = 1.4
"""Losses move a converter's gain from the ideal one by less than this factor."""


def scaled_input(u: Channel, scale: float | None, warnings: list[str]) -> tuple[Array, str]:
    """The values of u, as a duty from 0 to 1 where they can be one, and their unit."""
    values = u.values if scale is None else u.values * scale
    if scale is not None and u.unit == "%" and values.mean() < _LEAST_DUTY / 2:
        values = values * 100  # the scale is meant for the numbers as they stand in the file
    low, high = np.quantile(values, [0.001, 0.999])
    runs = f"{u.name} runs from {low:.4g} to {high:.4g}"
    if u.unit in (AMPS, FULL_SCALE) and scale is None:
        return values, u.unit  # a current command
    if low >= -0.01 and high <= 1.01:
        if 0 < high < _LEAST_DUTY and low > 0:
            cure = "its numbers are no percent" if u.unit == "%" else "that is wrong"
            warnings.append(
                f"As a duty, {runs}, which puts its scale in doubt. If {cure}, give --u-scale"
                + (" 100." if u.unit == "%" and scale is None else " with the right factor.")
            )
        elif high - low > 0.9:
            warnings.append(
                f"{runs}, which puts its scale in doubt. If it is the test sequence and not the "
                "duty, give --u-scale with the step of duty between its levels."
            )
        return values, "duty"
    least_percentage = 1.5 if "duty" in plain(u.name) else 10
    is_bare = not u.unit and scale is None
    if is_bare and low >= 0 and values.mean() > least_percentage and high <= 100:
        name = plain(u.name)
        if is_whole(values) and (_COUNT_TITLE.search(name) or not _DUTY_TITLE.fullmatch(name)):
            raise _counts_or_percent(u)
        warnings.append(
            f"{runs}, and its scale is taken as percent. If it is in counts, give --u-scale, such "
            f"as 1/255. If it is a voltage, title its column '{u.name} (V)'. For a "
            "frequency or a phase, give --u-unit."
        )
        return values / 100, "duty"
    unit = u.unit if u.unit not in ("", "%") and scale is None else "u"
    unit = "counts" if is_bare and is_whole(values) else unit
    warnings.append(
        f"{runs}, so it is no duty from 0 to 1. The gains are in its unit per volt. For gains "
        "that drive a duty, give its scale: for a timer of 4,096 steps, --u-scale 1/4096. For "
        "a frequency or a phase, give --u-unit."
    )
    return values, unit


def check_is_percent(u: Channel, record: Record) -> None:
    """Raises InputError if whole numbers that were taken as percent may be counts.

    Only the converter's gain can tell.

    A Boost gains V/(1 − D) volts per duty, and a SEPIC V/(D(1 − D)): each fits one scale only.
    A Buck's V/D fits every scale.
    """
    if u.unit or not record.loop.commands_duty or u.values.mean() <= 1.01 or not is_whole(u.values):
        return
    with suppress(DesignError):  # the design says why the record is of no use
        duty, level = record.u.mean(), abs(record.y.mean()) + 1e-300
        laws = level / np.array([duty, 1 - duty + 1e-9, duty * (1 - duty) + 1e-9])
        buck, *others = np.abs(np.log(abs(identify(record).dc_gain) / laws))
        if min(others) > min(np.log(_GAIN_SPREAD), buck + 0.05):
            raise _counts_or_percent(u)


def scaled_output(y: Channel, scale: float | None, warnings: list[str]) -> tuple[Array, str]:
    """The values of y, in volts where that is known, and their unit."""
    if scale is not None:
        values = y.values * scale
        if y.unit == "V" and abs(y.values.mean()) > 1 and abs(values.mean()) < 0.1:
            warnings.append(
                f"{y.name} was already converted to volts by its unit, and --y-scale leaves only "
                f"{values.mean():.3g} V of it. Check that scale."
            )
        return values, "V" if y.unit != "A" else "A"
    level, cure = abs(float(y.values.mean())), "give --y-scale, the volts for each 1 in the column"
    if y.unit not in ("", "V"):
        warnings.append(
            f"The output {y.name} is in {y.unit}, and the gains are per that unit. For gains per "
            f"volt, {cure}, to set its scale."
        )
        return y.values, y.unit
    is_counted = not y.unit and is_whole(y.values) and y.values.std() > 0
    if is_counted or level > _HIGHEST_OUTPUT:
        warnings.append(
            f"The output {y.name} averages {level:.5g}, and looks like an ADC's counts or "
            f"millivolts, so its scale is in doubt. The gains are per 1 of this column. For gains "
            f"per volt, {cure}."
        )
        return y.values, "counts" if is_counted else y.unit or "y"
    is_low = 10 * y.values.std() < level < _HIGHEST_SENSED  # and not merely AC-coupled
    if _SENSED_TITLE.search(plain(y.name)) or is_low:
        warnings.append(
            f"The output {y.name} averages {level:.3g} V. If it was taken behind a divider, its "
            "scale is not the output's, and the gains are per volt at the divider: give "
            "--y-scale with the divider's ratio. If not, --y-scale 1 ends this warning."
        )
    return y.values, "V"


def unit_of_input(u: Array) -> str:
    """For a u that comes with no unit, as in arrays and in records of the first format."""
    if not len(u) or np.quantile(np.abs(u), 0.999) <= 1.01:
        return "duty"
    return "counts" if is_whole(u) else "u"


def is_whole(values: Array) -> bool:
    """But for a few, which may have been filled in."""
    some = values[:: len(values) // 10_000 + 1]
    return bool(np.mean(some == np.round(some)) >= 0.99)


def _counts_or_percent(u: Channel) -> InputError:
    return InputError(
        f"{u.name} holds whole numbers from {u.values.min():.0f} to {u.values.max():.0f}, which "
        "may be a timer's counts or percent, and the wrong scale gives unsafe gains. Give "
        "--u-scale: 1/255 for a timer of 255 steps, say, or 0.01 for percent.",
        "ambiguous-scale",
    )
