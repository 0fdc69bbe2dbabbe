"""`station assess`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import station
from station.cli import options
from station.cli.output import NO_SAFE_DESIGN, JsonFlag, print_failure, print_result
from station.engine.errors import InputError
from station.files.options import DataOptions
from station.options import JudgingOptions


@options.taking(DataOptions, "Data options")
@options.taking(JudgingOptions, "Limits")
def assess(
    data: Annotated[
        list[Path],
        typer.Argument(metavar="DATA...", help="What `station design` takes: one for each point."),
    ],
    bench: options.BenchFile = None,
    compensator: options.Compensator = None,
    gains: options.Gains = None,
    alpha: options.Alpha = 0.0,
    out: options.RunOut = None,
    as_json: JsonFlag = False,
    **wanted: Any,
) -> None:
    """Judge your own compensator on recorded data, with no hardware.

    Example: station assess record.csv --compensator="0.442 -0.863 0.422 / 1 -1 0"
    """
    given = options.one_compensator(compensator, gains, alpha)
    if given is None:
        raise InputError('Give --compensator="NUM / DEN" or --gains KP KI KD.', "usage")
    result = station.assess(*data, compensator=given, out=out, bench=bench, **wanted)
    if not as_json or result.breach is None:
        print_result(as_json, result.to_dict(), result.summary())
    if result.breach:
        print_failure(as_json, *result.breach, result.to_dict())
        raise typer.Exit(NO_SAFE_DESIGN)
