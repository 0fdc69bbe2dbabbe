"""station report"""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.output import JsonFlag, print_result

RunArgument = Annotated[
    Path, typer.Argument(metavar="RUN", help="A run folder, or a folder of runs for its newest.")
]


def report(
    run: RunArgument = Path("runs"),
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write here, not into the run folder.")
    ] = None,
    show: Annotated[bool, typer.Option("--open", help="Open it in the web browser.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Draw a run's HTML report again, from its folder.

    Example: station report runs --open
    """
    from station.runs import RunFolder

    folder = RunFolder.open(run)
    path = folder.redraw(out)
    print_result(as_json, {"run": str(folder.path), "report": str(path)}, f"Wrote {path}")
    if show:
        import webbrowser

        webbrowser.open(path.resolve().as_uri())
