"""The options that say how to read data, declared once for the command line and Python."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypedDict, cast, get_args

import numpy as np

from station.engine.errors import InputError
from station.engine.specification import NumDen
from station.options import Option, Quantity, choice, declared, number, parsed, quantity

UKind = Literal["duty", "gate", "inverted-gate"]
UUnit = Literal["duty", "Hz", "kHz", "s", "deg"]
Measured = Literal["plant", "loop", "closed-loop"]


def _column(text: str) -> Option:
    return Option("text", "COLUMN", text)


class DataOptions(TypedDict, total=False):
    """How to read a capture. Each is the command-line option of the same name, and may be None.

    A column is given by its name, or else by its position from 1.
    """

    u: Annotated[str | None, _column("The command or the gate signal; or the trace to divide by.")]
    y: Annotated[str | None, _column("The output voltage; or a frequency response's trace.")]
    r: Annotated[str | None, _column("The excitation, in closed-loop data.")]
    sample_time: Annotated[Quantity, quantity("TIME", "The control period.", "s")]
    u_kind: Annotated[str | None, choice(UKind, "What u holds. Default: detected.")]
    u_unit: Annotated[str | None, choice(UUnit, "The command's unit, if no title gives it.")]
    delay: Annotated[
        Quantity,
        quantity(
            "PERIODS", "Loop delay that the data hides. Default: 0; for a gate, 1.", "periods"
        ),
    ]
    u_scale: Annotated[
        Quantity, Option("text", "X", "Multiply u by this, such as 1/255 for counts.")
    ]
    y_scale: Annotated[
        Quantity, Option("text", "X", "Multiply y by this, for counts or a divider.")
    ]
    start: Annotated[Quantity, Option("text", "FROM", "Use the data from this time or frequency.")]
    end: Annotated[Quantity, Option("text", "TO", "Use the data up to this time or frequency.")]
    same_point: Annotated[
        bool | None, Option("flag", None, "The files are bursts at one operating point: pool them.")
    ]
    measured: Annotated[
        str | None, choice(Measured, "What a frequency response holds, if its titles do not say.")
    ]
    running: Annotated[
        str | tuple[Sequence[float], Sequence[float]] | None,
        Option("text", '"NUM / DEN"', "The compensator that was running, in falling powers of z."),
    ]


class Reading(TypedDict, total=False):
    """The data options that were given, checked, with numbers in base units."""

    u: str
    y: str
    r: str
    sample_time: float
    u_kind: UKind
    u_unit: UUnit
    delay: float
    u_scale: float
    y_scale: float
    start: float
    end: float
    span_unit: Literal["s", "Hz"]
    """Of `start` and `end`, where either was given with one."""
    same_point: bool
    measured: Measured
    running: NumDen


def checked(options: Mapping[str, Any]) -> Reading:
    """The data options that are given, in base units. Raises InputError for a wrong one."""
    given = parsed({name: options.get(name) for name in declared(DataOptions)}, DataOptions)
    given |= {name: factor(name, given[name]) for name in ("u_scale", "y_scale") if name in given}
    if not 0 < given.get("sample_time", 1) < math.inf:
        raise InputError(
            f"--sample-time is {given['sample_time']}. Give the control period in seconds."
        )
    if not 0 <= given.get("delay", 0) < math.inf:
        raise InputError(f"--delay is {given['delay']}. Give a number of periods, 0 or more.")
    if given.get("u_kind", "duty") not in get_args(UKind):
        raise InputError(f"--u-kind must be one of {', '.join(get_args(UKind))}.")
    if "u_unit" in given:
        given["u_unit"] = _u_unit(given["u_unit"], given.get("u_kind"))
    if given.get("measured", "plant") not in get_args(Measured):
        raise InputError("--measured must be plant, loop or closed-loop.", "bad-option")
    if "running" in given:
        given["running"] = compensator("running", given["running"])
    return cast(Reading, given | _span(given))


def _u_unit(text: object, u_kind: str | None) -> str:
    known: dict[str, str] = {unit.lower(): unit for unit in get_args(UUnit)}
    if (unit := known.get(str(text).strip().lower())) is None:
        raise InputError(f"--u-unit must be one of {', '.join(known.values())}.", "bad-option")
    if unit != "duty" and u_kind not in (None, "duty"):
        raise InputError(
            "A gate is read as a duty. Leave out --u-unit, or log the command as numbers.",
            "bad-option",
        )
    return unit


def _span(given: Mapping[str, Any]) -> dict[str, Any]:
    """`start` and `end` as numbers, and their unit."""
    span, units = dict[str, Any](), set[str]()
    for name in ("start", "end"):
        if name in given:
            text = str(given[name]).strip().lower()
            unit = "Hz" if text.endswith("hz") else "s"
            span[name] = number(name, given[name], unit)
            units |= {unit} if text.endswith(unit.lower()) else set()
    if len(units) > 1 or not span.get("start", -math.inf) < span.get("end", math.inf):
        raise InputError(
            "--start must be a time before --end, or a frequency below it.", "bad-option"
        )
    return span | ({"span_unit": units.pop()} if units else {})


def span_in(unit: Literal["s", "Hz"], reading: Reading) -> tuple[float | None, float | None]:
    """--start and --end for data against time, in "s", or against frequency, in "Hz"."""
    if reading.get("span_unit", unit) != unit:
        example = "times, such as 2ms" if unit == "s" else "frequencies, such as 20kHz"
        raise InputError(f"For this data, --start and --end are {example}.", "bad-option")
    return reading.get("start"), reading.get("end")


def compensator(name: str, value: Any) -> NumDen:
    """The option `name`, given as "NUM / DEN" or as two lists, in falling powers of z.

    Coefficients may also be parted by commas, and stand in brackets.
    """
    try:
        if isinstance(value, str):
            sides = re.sub(r"[][()]|,(?=\s)", " ", value.replace("−", "-")).split("/")
            value = [(x.replace(",", " ") if "." in value else x).split() for x in sides]
        num, den = (np.trim_zeros(np.array(side, float).ravel(), "f") for side in value)
    except (TypeError, ValueError):
        num = den = np.zeros(0)
    if not (0 < len(num) <= len(den) and np.isfinite([*num, *den]).all()):
        raise InputError(
            f'--{name} is no compensator. Write it as "NUM / DEN", with coefficients in falling '
            'powers of z between spaces, such as "0.5 -0.48 / 1 -1". Neither side may be zero, '
            "and the numerator may not be the longer.",
            "bad-option",
        )
    return tuple(num.tolist()), tuple(den.tolist())


def factor(name: str, value: float | str, *units: str) -> float:
    """A number, or a product and quotient of numbers such as "11*3.3/4096"."""
    total = 1.0
    for place, term in enumerate(str(value).replace("×", "*").split("/")):
        product = math.prod(number(name, part, *units) for part in term.split("*"))
        total = total * product if not place else total / product if product else math.nan
    if not 1e-30 < abs(total) < 1e30:
        raise InputError(
            f"--{name.replace('_', '-')} is {value}. Give a factor that is finite and not zero, "
            "such as 0.01 or 1/255.",
            "bad-option",
        )
    return total
