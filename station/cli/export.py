"""station export"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from station.cli.output import JsonFlag, print_result
from station.cli.report import RunArgument

_FORMS = (
    "c, 2p2z, q15 or q31 (C headers); factory (a set to compile into the firmware library); "
    "continuous; poles-zeros; csv (frequency response)."
)


def export(
    run: RunArgument = Path("runs"),
    form: Annotated[str, typer.Option("--format", metavar="FORM", help=_FORMS)] = "c",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")
    ] = None,
    prefix: Annotated[str, typer.Option(metavar="NAME", help="Of the names in C.")] = "vloop",
    full_scale: Annotated[
        float | None,
        typer.Option(
            metavar="VOLTS",
            help="What a Q15 or Q31 error of 1.0 stands for. Default: the next power of two "
            "above the output.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Give a run's gains as a C header, or in another form.

    Example: station export runs --format q15 --out vloop.h
    """
    from station.export import export_run, save_export
    from station.runs import RunFolder

    folder = RunFolder.open(run)
    if later := folder.later_sibling():
        print(f"Note: exporting {folder.path}, though {later} is newer.", file=sys.stderr)
    text, values = export_run(folder, form.lower(), prefix, full_scale)
    if out:
        save_export(out, text)
    data = {"run": str(folder.path), "form": form.lower(), "out": out and str(out)}
    print_result(
        as_json, {**data, **values, "text": text}, f"Wrote {out}" if out else text.rstrip()
    )
