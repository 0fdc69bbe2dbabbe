"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _design(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Design options")


def _data(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Data options")


BenchArgument = Annotated[
    str, typer.Argument(metavar="BENCH", help="A bench file, or a bundled name such as sim-boost.")
]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Commit without asking.")]
RunOut = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The run folder. Never overwritten.")
]
Trace = Annotated[
    bool, typer.Option("--trace", help="Log all serial and SCPI traffic on standard error.")
]

Controller = Annotated[str | None, _design("--controller", "pi|pid|pidf", "Default: pid.")]
Ms = Annotated[
    float | None, _design("--ms", "LIMIT", "Limit on the maximum sensitivity. Default: 1.6.")
]
SettlingTime = Annotated[
    float | None,
    _design("--settling-time", "SECONDS", "Wanted settling time. Default: the fastest safe loop."),
]
ReferenceModel = Annotated[
    str | None,
    _design("--reference-model", '"NUM / DEN"', "Wanted closed loop, in falling powers of z."),
]
Flexible = Annotated[bool, _design("--flexible", None, "Adapt the reference model's zero.")]
Optimizer = Annotated[str | None, _design("--optimizer", "pso|abc|gwo|igwo", "Default: igwo.")]
MsEstimator = Annotated[
    str | None,
    _design("--ms-estimator", "response|toeplitz", "What guides the search. Default: response."),
]
Objective = Annotated[
    str | None, _design("--objective", "tracking|disturbance", "Default: tracking.")
]
Effort = Annotated[
    float | None, _design("--effort", "LIMIT", "Limit on max|C*S|, in duty per volt.")
]
Seed = Annotated[int | None, _design("--seed", "N", "Seed of the optimizer. Default: 0.")]

UColumn = Annotated[str | None, _data("--u", "COLUMN", "The duty, or the gate signal.")]
YColumn = Annotated[str | None, _data("--y", "COLUMN", "The output voltage.")]
RColumn = Annotated[str | None, _data("--r", "COLUMN", "The excitation, in closed-loop data.")]
SampleTime = Annotated[float | None, _data("--sample-time", "SECONDS", "The control period.")]
UKind = Annotated[
    str | None, _data("--u-kind", "duty|gate|inverted-gate", "What u holds. Default: detected.")
]
Delay = Annotated[
    float | None,
    _data("--delay", "PERIODS", "Loop delay that the data hides. Default: 0, or 1 for a gate."),
]
