"""`station design`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import station
from station.cli import options
from station.cli.output import JsonFlag, print_result
from station.engine.errors import InputError
from station.files.options import DataOptions
from station.options import DesignOptions


@options.taking(DataOptions, "Data options")
@options.taking(DesignOptions)
def design(
    data: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Records, logs or oscilloscope files, one for each point; or a run folder. "
            "With --bench, none designs from the circuit alone."
        ),
    ] = None,
    bench: options.BenchFile = None,
    out: options.RunOut = None,
    as_json: JsonFlag = False,
    **wanted: Any,
) -> None:
    """Compute gains from recorded data, with no hardware.

    Example: station design scope.csv --u CH1 --u-kind gate --y CH2 --out my-run
    """
    if not (data or bench):
        raise InputError("Missing argument 'DATA...'. Give a file, or --bench.", "usage")
    result = station.design(*data or (), out=out, bench=bench, **wanted)
    print_result(as_json, result.to_dict(), result.summary())
