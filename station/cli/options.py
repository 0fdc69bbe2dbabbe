"""Arguments and options that several commands share."""

import inspect
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from station.engine.errors import InputError
from station.options import Option, declared
from station.quantities import parse_quantity

_Command = TypeVar("_Command", bound=Callable[..., None])


def taking(
    group: type, panel: str = "Design options", only: Collection[str] | None = None
) -> Callable[[_Command], _Command]:
    """Gives a command the options of a TypedDict, or `only` some. They arrive in its **keywords."""

    def extend(command: _Command) -> _Command:
        signature = inspect.signature(command)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        added = [
            _parameter(name, option, panel)
            for name, option in declared(group).items()
            if only is None or name in only
        ]
        command.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        command.__annotations__ |= {each.name: each.annotation for each in added}
        return command

    return extend


def _parameter(name: str, option: Option, panel: str) -> inspect.Parameter:
    kind = {"quantity": float, "integer": int, "flag": bool}.get(option.kind, str)
    described = typer.Option(
        f"--{name.replace('_', '-')}",
        metavar=option.metavar,
        help=option.help,
        rich_help_panel=panel,
        parser=in_units(*option.words) if option.kind == "quantity" else None,
    )
    hint: Any = Annotated[kind | None, described]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)


def in_units(*units: str) -> Callable[[str], object]:
    """The parser of an option that takes a number with one of these units, or without."""

    def quantity(text: str) -> object:
        with suppress(ValueError):
            return float(text)  # "inf" and "nan" too: they are refused where their meaning is known
        try:
            return parse_quantity(text, units)
        except ValueError as error:
            raise typer.BadParameter(f"it {error}.") from None

    return quantity


def one_compensator(
    text: str | None, gains: tuple[float, ...] | None, alpha: float
) -> str | tuple[float, ...] | None:
    """What --compensator, or else --gains with --alpha, gives; None for neither."""
    if (text is not None and gains) or (alpha and not gains):
        raise InputError("Give --compensator, or --gains with its --alpha, but not both.", "usage")
    return (*gains, alpha) if gains else text


BenchArgument = Annotated[
    str, typer.Argument(metavar="BENCH", help="A bench file, or a bundled name such as sim-boost.")
]
BenchFile = Annotated[
    str | None,
    typer.Option(
        "--bench",
        metavar="FILE",
        help="A bench file, for its circuit, requirements and options. No device is used.",
    ),
]
Compensator = Annotated[
    str | None,
    typer.Option(metavar='"NUM / DEN"', help="In command units per volt, in falling powers of z."),
]
Gains = Annotated[
    tuple[float, float, float] | None,
    typer.Option(metavar="KP KI KD", help="Gains in command units per volt, per control period."),
]
Alpha = Annotated[
    float, typer.Option(metavar="POLE", help="With --gains: the derivative's pole, for a PIDF.")
]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Commit without asking.")]
RunOut = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The run folder. Never overwritten.")
]
LoopName = Annotated[
    str | None,
    typer.Option("--loop", metavar="NAME", help="With the probe, one of the board's loops."),
]
Trace = Annotated[
    bool, typer.Option("--trace", help="Log all serial and SCPI traffic on standard error.")
]
