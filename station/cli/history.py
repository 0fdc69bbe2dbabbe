"""station history"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.cli import options
from station.cli.output import JsonFlag, print_result, table, traffic_log

if TYPE_CHECKING:
    from firmware_iface.values import Status
    from station.runs.history import Entry


def history(
    bench: Annotated[
        str | None, typer.Argument(metavar="[BENCH]", help="Also say what is on its board now.")
    ] = None,
    runs: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder of runs. Default: runs.")
    ] = None,
    trace: options.Trace = False,
    as_json: JsonFlag = False,
) -> None:
    """List past runs and, given a bench, which of them its board's gains came from.

    Example: station history bench.toml
    """
    import station
    from station.engine.errors import InputError
    from station.runs.history import list_runs
    from station.runs.naming import DEFAULT_RUNS

    if runs and not runs.is_dir():
        raise InputError(f"{runs} is not a folder. Give --runs the folder that holds the runs.")
    entries = list_runs(runs or DEFAULT_RUNS)
    data: dict[str, Any] = {"runs": [_as_data(entry) for entry in entries]}
    text = _listing(entries) if entries else f"No runs in {runs or DEFAULT_RUNS}."
    if bench is not None:
        status = station.status(bench, trace=traffic_log(trace))
        data["board"], board_text = _board(status, entries)
        text += f"\n\n{board_text}"
    print_result(as_json, data, text)


def _as_data(entry: "Entry") -> dict[str, Any]:
    created = entry.created and entry.created.isoformat()
    return vars(entry) | {
        "created": created,
        "controller": entry.controller and entry.controller.to_dict(),
    }


def _listing(entries: list["Entry"]) -> str:
    from station.readable import figure, gains_line

    rows = [("When", "Run", "Outcome", "Ms", "Measured", "Gains")]
    for entry in entries:
        when = f"{entry.created:%Y-%m-%d %H:%M}" if entry.created else "-"
        ms, measured = (figure(x) if x else "-" for x in (entry.ms, entry.measured_ms))
        cause = " ".join((entry.error or "").split()).split(". ")[0]
        gains = gains_line(entry.controller) if entry.controller else cause
        rows.append((when, str(entry.run), entry.outcome, ms, measured, gains))
    return table(rows)


def _board(status: "Status", entries: list["Entry"]) -> tuple[dict[str, Any], str]:
    from station.firmware_gains import as_controller
    from station.readable import gains_line
    from station.runs.history import origin

    data: dict[str, Any] = {"mode": status.mode, "trial": status.trial}
    rows = [("Board", status.mode + (", on trial" if status.trial else ""), "")]
    sets = {"active": status.active, "stored": status.stored, "previous": status.previous}
    for role, held in sets.items():
        if held is None:
            data[role] = None
            rows.append((role.capitalize(), "none", ""))
            continue
        source, gains = origin(held, entries), as_controller(held.gains)
        data[role] = {**gains.to_dict(), "setpoint": held.setpoint, "run": source and source.run}
        terms = gains_line(gains)
        where = f"from {source.run}" if source else "from none of these runs"
        rows.append((role.capitalize(), f"{terms}, at {held.setpoint:g} {status.units[1]}", where))
    return data, table(rows)
