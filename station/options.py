"""The design options, declared once for the command line, the bench file and Python."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple, TypedDict, get_args

from station.engine.errors import InputError
from station.engine.specification import (
    CONTROLLERS,
    TOPOLOGIES,
    MsEstimator,
    Objective,
    OptimizerName,
    Specification,
)
from station.quantities import parse_quantity


class Option(NamedTuple):
    """How an option is typed and explained. Its name is that of the field that it annotates."""

    kind: Literal["choice", "quantity", "integer", "flag", "text"]
    metavar: str | None
    help: str
    words: tuple[str, ...] = ()
    """A choice's values; or the spellings of a quantity's unit, the usual one first."""


def choice(values: object, text: str) -> Option:
    """An option that takes one of the values of a tuple, or of a `Literal` type."""
    words = values if isinstance(values, tuple) else get_args(values)
    return Option("choice", "|".join(words), text, words)


def quantity(metavar: str, text: str, *units: str) -> Option:
    """An option that takes a number, or text such as "5kHz". With no units, "20%" is allowed."""
    return Option("quantity", metavar, text, units)


Quantity = float | str | None

TRACKING_OPTIONS = (
    "controller",
    "ms",
    "settling_time",
    "reference_model",
    "flexible",
    "ms_estimator",
    "seed",
)
"""Those that the published method has."""
_SPEEDS = {"settling_time", "reference_model", "crossover"}
"""Each states the wanted speed, so each replaces the others."""
_NO_SPEED = dict.fromkeys(_SPEEDS) | {"flexible": False}


class _MsLimit(TypedDict, total=False):
    ms: Annotated[Quantity, quantity("LIMIT", "Limit on the maximum sensitivity. Default: 1.6.")]


class OtherLimits(TypedDict, total=False):
    """What a loop must meet, beside Ms. Each is the command-line option of the same name."""

    ms_corners: Annotated[
        Quantity, quantity("LIMIT", "Limit on Ms at the corners. Default: 1.25 times --ms.")
    ]
    tolerance: Annotated[Quantity, quantity("SHARE", "Of L and the output's C. Default: 20%.")]
    line_tolerance: Annotated[
        Quantity,
        quantity("SHARE", "Of the input voltage. Default: 10%, within points that span it."),
    ]
    phase_margin: Annotated[
        Quantity,
        quantity("DEG", "Least phase margin. Default: 45 under regulation.", "deg", "°", "degrees"),
    ]
    gain_margin: Annotated[Quantity, quantity("DB", "Least gain margin.", "dB")]
    duty_noise: Annotated[
        Quantity, quantity("RMS", "Limit on the command's noise, in its unit; for a duty, as 0.5%.")
    ]
    topology: Annotated[str | None, choice(TOPOLOGIES, "Default: the bench file's, or unknown.")]


class LimitOptions(_MsLimit, OtherLimits, total=False):
    """All that a loop must meet."""


class JudgingOptions(LimitOptions, total=False):
    """The limits, and the objective, which decides on their defaults."""

    objective: Annotated[str | None, choice(Objective, "Default: regulation.")]


class DesignOptions(JudgingOptions, total=False):
    """The limits, and what to design within them. None leaves the default in place."""

    controller: Annotated[str | None, choice(CONTROLLERS, "Default: pid.")]
    crossover: Annotated[Quantity, quantity("HZ", "Wanted crossover, such as 5kHz.", "Hz")]
    effort: Annotated[
        Quantity, quantity("LIMIT", "Limit on max|C*S|, in the command's unit per volt.")
    ]
    settling_time: Annotated[Quantity, quantity("TIME", "Wanted settling time, such as 2ms.", "s")]
    reference_model: Annotated[
        str | tuple[Sequence[float], Sequence[float]] | None,
        Option("text", '"NUM / DEN"', "Wanted closed loop, in falling powers of z."),
    ]
    flexible: Annotated[bool | None, Option("flag", None, "Adapt the reference model's zero.")]
    optimizer: Annotated[str | None, choice(OptimizerName, "Default: igwo.")]
    ms_estimator: Annotated[
        str | None, choice(MsEstimator, "What guides the search. Default: response.")
    ]
    seed: Annotated[int | None, Option("integer", "N", "Seed of the optimizer. Default: 0.")]


def declared(group: type) -> dict[str, Option]:
    """The options of a TypedDict such as DesignOptions, by name."""
    return {name: hint.__metadata__[0] for name, hint in group.__annotations__.items()}


def parsed(options: Mapping[str, Any], group: type = DesignOptions) -> dict[str, Any]:
    """The options that were given, with each quantity as a number in base units."""
    known = declared(group)
    if unknown := sorted(options.keys() - known.keys()):
        raise InputError(f"{unknown[0]} is not a design option. They are: {', '.join(known)}.")
    return {
        name: number(name, value, *known[name].words) if known[name].kind == "quantity" else value
        for name, value in options.items()
        if value is not None
    }


def number(name: str, value: Any, *units: str) -> Any:
    """The value of the option `name`. Text is read as a quantity in one of these units."""
    try:
        return parse_quantity(value, units)
    except ValueError as error:
        raise InputError(f"--{name.replace('_', '-')} {error}.", "bad-option") from None


def merged(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Two sets of design options as one. Those of `later` that are not None win."""
    given = parsed(later)
    return parsed({**earlier, **(_NO_SPEED if given.keys() & _SPEEDS else {}), **given})


def overridden(base: Specification, options: Mapping[str, Any]) -> Specification:
    """`base`, with the design options that are given and not None."""
    given = parsed(options)
    if isinstance(given.get("reference_model"), str):
        given["reference_model"] = _parse_model(given["reference_model"])
    if given.keys() & _SPEEDS:
        given = _NO_SPEED | given
    if base.objective == "regulation":
        given = {"objective": None} | given  # it is the default, which other options can change
    return replace(base, **given)


def _parse_model(text: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    try:
        num, den = (
            tuple(map(float, side.strip(" []()").split()))
            for side in text.replace("−", "-").split("/")
        )
    except ValueError:
        raise InputError(
            f'The reference model {text!r} cannot be read. Write it as "NUM / DEN", with '
            'coefficients in falling powers of z between spaces, such as "0.1 / 1 -0.9".',
            "bad-reference-model",
        ) from None
    return num, den
