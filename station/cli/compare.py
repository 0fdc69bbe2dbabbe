"""`station compare`: the Monte Carlo study of the optimizers."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.cli import options
from station.cli.output import JsonFlag, print_result, showing_progress, table
from station.engine.errors import InputError
from station.files.options import DataOptions
from station.options import TRACKING_OPTIONS, DesignOptions, declared

if TYPE_CHECKING:
    from station.compare import Study
    from station.engine.data.record import Record

_PAGE, _NUMBERS = "compare.html", "compare.json"


def _study(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Study options")


@options.taking(DataOptions, "Data options")
@options.taking(DesignOptions, only=TRACKING_OPTIONS)
def compare(
    data: Annotated[
        list[str] | None,
        typer.Argument(help="Records, or the paper's example1 and example2. Default: both."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help=f"Write {_PAGE} and {_NUMBERS}.")
    ] = None,
    runs: Annotated[int, _study("--runs", "N", "Runs of each optimizer.")] = 50,
    agents: Annotated[int, _study("--agents", "N", "Agents in a swarm.")] = 50,
    iterations: Annotated[int, _study("--iterations", "N", "Iterations of a run.")] = 100,
    optimizer: Annotated[
        str | None, _study("--optimizer", "pso|abc|gwo|igwo", "Run this one alone.")
    ] = None,
    box: Annotated[
        str | None, _study("--box", "paper|scaled", "Where to search. For a record: scaled.")
    ] = None,
    as_json: JsonFlag = False,
    **wanted: Any,
) -> None:
    """Compare PSO, ABC, GWO and I-GWO over many runs, as the paper on robust VRFT does.

    For the examples, the design options default to the paper's.

    The gains are for study only: `station design` gives safe ones.

    Example: station compare example1 --runs 10 --out study
    """
    from station.compare import compare as run_study
    from station.compare import summary
    from station.runs import storage

    if out is not None:
        _prepare(out)
    reading = {name: wanted.pop(name) for name in declared(DataOptions)}
    subjects, warnings = _subjects(data or [], **reading)
    with showing_progress() as progress:
        studies = run_study(
            *subjects,
            runs=runs,
            agents=agents,
            iterations=iterations,
            box=box,
            progress=progress,
            optimizer=optimizer,
            **wanted,
        )
    numbers = {"studies": [summary.to_dict(found) for found in studies], "warnings": warnings}
    paragraphs = [*map(_as_text, studies), *(f"Warning: {warning}" for warning in warnings)]
    if out is not None:
        storage.write_json(out / _NUMBERS, numbers)
        storage.write_bytes(out / _PAGE, summary.page(studies))
        paragraphs.append(f"Box plots and convergence curves: {out / _PAGE}")
    print_result(as_json, {**numbers, "report": out and str(out / _PAGE)}, "\n\n".join(paragraphs))


def _prepare(out: Path) -> None:
    """Fails before the study takes its minutes, not after."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give --out a folder.", "unwritable")
    if any((out / name).exists() for name in (_PAGE, _NUMBERS)):
        raise InputError(f"{out} already holds a study. Give --out another folder.", "exists")
    out.mkdir(parents=True, exist_ok=True)


def _subjects(names: list[str], **reading: Any) -> "tuple[list[str | Record], list[str]]":
    from station.compare.examples import EXAMPLES
    from station.files import load_records

    files = [Path(name) for name in names if name not in EXAMPLES]
    if missing := [path for path in files if not path.exists()]:
        raise InputError(
            f"{missing[0]} does not exist. Give a record, or one of: {', '.join(EXAMPLES)}.", "file"
        )
    records, warnings = load_records(files, **reading) if files else ([], [])
    named = [replace(one, name=one.name or f"record {n}") for n, one in enumerate(records, 1)]
    return [*(name for name in names if name in EXAMPLES), *named], warnings


def _as_text(found: "Study") -> str:
    from station.compare.summary import tables

    return "\n\n".join(
        f"{found.case.name}: {part.title}\n"
        + table([part.header, *part.rows] if part.header else part.rows)
        for part in tables(found)
    )
