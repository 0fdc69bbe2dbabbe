"""`station design`."""

from pathlib import Path
from typing import Annotated

import typer

import station
from station.cli import options
from station.cli.output import JsonFlag, print_result


def design(
    data: Annotated[
        list[Path],
        typer.Argument(
            help="Records or oscilloscope exports, one for each point; or a run folder."
        ),
    ],
    out: options.RunOut = None,
    controller: options.Controller = None,
    ms: options.Ms = None,
    settling_time: options.SettlingTime = None,
    reference_model: options.ReferenceModel = None,
    flexible: options.Flexible = False,
    optimizer: options.Optimizer = None,
    ms_estimator: options.MsEstimator = None,
    objective: options.Objective = None,
    effort: options.Effort = None,
    seed: options.Seed = None,
    u: options.UColumn = None,
    y: options.YColumn = None,
    r: options.RColumn = None,
    sample_time: options.SampleTime = None,
    u_kind: options.UKind = None,
    delay: options.Delay = None,
    as_json: JsonFlag = False,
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
        controller=controller,
        ms=ms,
        settling_time=settling_time,
        reference_model=reference_model,
        flexible=flexible or None,
        optimizer=optimizer,
        ms_estimator=ms_estimator,
        objective=objective,
        effort=effort,
        seed=seed,
    )
    print_result(as_json, result.to_dict(), result.summary())
