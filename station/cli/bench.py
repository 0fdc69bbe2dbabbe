"""The commands that run an experiment on a bench."""

from pathlib import Path
from typing import Annotated, Any

import typer

import station
from station.cli import options
from station.cli.output import (
    DEVICE_FAULT,
    JsonFlag,
    print_failure,
    print_result,
    showing_progress,
    table,
    traffic_log,
)
from station.cli.prompts import confirm_commit, instruct_operator
from station.engine.errors import InputError
from station.options import DesignOptions, LimitOptions


@options.taking(DesignOptions)
def tune(
    bench: options.BenchArgument,
    yes: options.Yes = False,
    out: options.RunOut = None,
    loop: options.LoopName = None,
    trace: options.Trace = False,
    as_json: JsonFlag = False,
    **wanted: Any,
) -> None:
    """Capture, design, try the gains, measure the loop, and commit.

    Example: station tune sim-boost --yes
    """
    with showing_progress() as progress:
        result = station.tune(
            bench,
            commit=yes or confirm_commit,
            out=out,
            operator=instruct_operator,
            progress=progress,
            trace=traffic_log(trace),
            loop=loop,
            **wanted,
        )
    print_result(as_json, result.to_dict(), result.summary())


@options.taking(LimitOptions)
def flash(
    bench: options.BenchArgument,
    run: Annotated[Path | None, typer.Argument(help="A run folder that holds the gains.")] = None,
    compensator: options.Compensator = None,
    gains: options.Gains = None,
    alpha: options.Alpha = 0.0,
    yes: options.Yes = False,
    out: options.RunOut = None,
    loop: options.LoopName = None,
    trace: options.Trace = False,
    as_json: JsonFlag = False,
    **wanted: Any,
) -> None:
    """Measure the converter, and try and commit given gains if they are safe on it.

    Example: station flash sim-boost --gains 0.005 0.002 0.35 --yes
    """
    from station.api.given import compensator_of

    given = options.one_compensator(compensator, gains, alpha)
    # Text would be taken for the path of a run folder.
    source = run if given is None else compensator_of(given)
    if source is None or (run and given is not None):
        raise InputError(
            'Give one of a run folder, --gains KP KI KD or --compensator="NUM / DEN".', "usage"
        )
    with showing_progress() as progress:
        result = station.flash(
            bench,
            source,
            commit=yes or confirm_commit,
            out=out,
            operator=instruct_operator,
            progress=progress,
            trace=traffic_log(trace),
            loop=loop,
            **wanted,
        )
    print_result(as_json, result.to_dict(), result.summary())


def capture(
    bench: options.BenchArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The record to write: .csv or .npz.")],
    trace: options.Trace = False,
    as_json: JsonFlag = False,
) -> None:
    """Run the experiment alone, and save the record for `station design`.

    Example: station capture sim-boost --out record.csv
    """
    with showing_progress() as progress:
        record = station.capture(bench, out, progress=progress, trace=traffic_log(trace))
    data = {"record": str(out), "samples": len(record.u), "sample_time": record.sample_time}
    print_result(as_json, data, f"Wrote {len(record.u)} control periods to {out}")


@options.taking(LimitOptions)
def verify(
    bench: options.BenchArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the Bode plot: .html, or its numbers as .csv."),
    ] = None,
    loop: options.LoopName = None,
    trace: options.Trace = False,
    as_json: JsonFlag = False,
    **wanted: Any,
) -> None:
    """Measure the running loop's output, Ms, crossover and margins. Nothing is changed.

    The output and Ms always count, and any other limit where it is given here or in the bench
    file. Otherwise a phase margin below 45 degrees gives a warning.

    Example: station verify bench.toml
    """
    from station.readable import plain_symbols
    from station.results import checklist

    with showing_progress() as progress:
        measured = station.verify(
            bench, progress=progress, trace=traffic_log(trace), loop=loop, out=out, **wanted
        )
    data = {
        "verification": measured.to_dict(),
        "simulated": measured.simulated,
        "warnings": measured.warnings,
    }
    rows = [[*map(plain_symbols, row)] for row in (checklist.HEADER, *checklist.rows(measured))]
    warnings = (f"Warning: {plain_symbols(each)}" for each in measured.warnings)
    text = "\n".join([f"{checklist.heading(measured)}:", table(rows), *warnings])
    if not measured.passed:
        if not as_json:
            print(text)
        objections = " ".join(measured.objections)
        message = f"The running loop fails. {objections}"
        print_failure(as_json, "verification", message, {"format": 1, **data})
        raise typer.Exit(DEVICE_FAULT)
    print_result(as_json, data, text)


def check(
    bench: options.BenchArgument,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep every message there, to report an instrument."),
    ] = None,
    trace: options.Trace = False,
    as_json: JsonFlag = False,
) -> None:
    """Test link, firmware, oscilloscope and probes, and say what to fix. The converter runs.

    Example: station check sim-boost
    """
    with showing_progress() as progress:
        found = station.check(bench, progress=progress, trace=traffic_log(trace), save=save)
    data = {"passed": True, "checks": {part.lower(): text for part, text in found.items()}}
    print_result(as_json, data, table(list(found.items())) + "\nThe bench is ready.")
