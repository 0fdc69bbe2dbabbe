"""`station design`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import station
from station.cli import options
from station.cli.output import JsonFlag, print_result
from station.files.options import DataOptions
from station.options import DesignOptions


@options.taking(DataOptions, "Data options")
@options.taking(DesignOptions)
def design(
    data: Annotated[
        list[Path],
        typer.Argument(
            help="Records, logs or oscilloscope files, one for each point; or a run folder."
        ),
    ],
    out: options.RunOut = None,
    as_json: JsonFlag = False,
    **wanted: Any,
) -> None:
    """Compute gains from recorded data, with no hardware.

    Example: station design scope.csv --u CH1 --u-kind gate --y CH2 --out my-run
    """
    result = station.design(*data, out=out, **wanted)
    print_result(as_json, result.to_dict(), result.summary())
