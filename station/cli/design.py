"""`station design`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import station
from station.cli import options
from station.cli.output import JsonFlag, print_result
from station.options import DesignOptions


@options.taking(DesignOptions)
def design(
    data: Annotated[
        list[Path],
        typer.Argument(
            help="Records or oscilloscope exports, one for each point; or a run folder."
        ),
    ],
    out: options.RunOut = None,
    u: options.UColumn = None,
    y: options.YColumn = None,
    r: options.RColumn = None,
    sample_time: options.SampleTime = None,
    u_kind: options.UKind = None,
    delay: options.Delay = None,
    as_json: JsonFlag = False,
    **wanted: Any,
) -> None:
    """Compute gains from recorded data, with no hardware.

    Example: station design scope.csv --u CH1 --u-kind gate --y CH2 --out my-run
    """
    result = station.design(
        *data,
        u=u,
        y=y,
        r=r,
        sample_time=sample_time,
        u_kind=u_kind,
        delay=delay,
        out=out,
        **wanted,
    )
    print_result(as_json, result.to_dict(), result.summary())
