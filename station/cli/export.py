"""station export"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from station.cli.options import in_units
from station.cli.output import JsonFlag, print_result
from station.cli.report import RunArgument

_FORMS = (
    "c, 2p2z, 3p3z, q15 or q31 (our C headers); cmsis-f32 or cmsis-q31 (Arm); dcl-df22 or dcl-df23 "
    "(TI); biricha (ST's B0 to A3, K); factory (a set to compile into the firmware library); "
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
            parser=in_units("V"),
            help="What a Q15 or Q31 error of 1.0 stands for. Default: the next power of two "
            "above a record's output. A design from a sweep needs it.",
        ),
    ] = None,
    units: Annotated[
        str | None,
        typer.Option(
            metavar="counts|volts",
            help="ADC counts to PWM counts, or volts to duty. Default: counts for makers' forms.",
        ),
    ] = None,
    volts_per_count: Annotated[
        str | None,
        typer.Option(
            metavar="VOLTS",
            help="At the output, for one ADC count, such as 3.3*11/4096. Default: the run's board.",
        ),
    ] = None,
    pwm_steps: Annotated[
        float | None,
        typer.Option(
            metavar="COUNTS",
            help="For a duty of 100%, a current command's full scale, or 1 of another unit. "
            "Default: the run's board.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Give a run's gains as a C header, or in another form.

    Example: station export runs --format q15 --out vloop.h
    """
    from station.export import export_run, save_export
    from station.files.options import factor
    from station.runs import RunFolder

    folder = RunFolder.open(run)
    if later := folder.later_sibling():
        print(f"Note: exporting {folder.path}, though {later} is newer.", file=sys.stderr)
    per_count = None if volts_per_count is None else factor("volts_per_count", volts_per_count, "V")
    text, values = export_run(folder, form.lower(), prefix, full_scale, units, per_count, pwm_steps)
    if out:
        save_export(out, text)
    data = {"run": str(folder.path), "form": form.lower(), "out": out and str(out)}
    print_result(
        as_json, {**data, **values, "text": text}, f"Wrote {out}" if out else text.rstrip()
    )
