"""The `station` program: its commands, and how a failure becomes an exit status."""

import io
import signal
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

import station
from drivers.errors import DeviceError
from station.cli.bench import capture, check, flash, tune, verify
from station.cli.board import clear, rollback, status
from station.cli.design import design
from station.cli.export import export
from station.cli.history import history
from station.cli.init import init
from station.cli.inspect import inspect
from station.cli.output import BAD_INPUT, DEVICE_FAULT, INTERRUPTED, NO_SAFE_DESIGN, print_failure
from station.cli.ports import ports
from station.cli.report import report
from station.cli.sim import sim
from station.engine.errors import DesignError, InputError

_COMMANDS = {
    "Tune": (tune, design, capture, flash, verify),
    "Board": (status, rollback, clear),
    "Set up": (init, ports, check, sim),
    "Files and runs": (inspect, report, export, history),
}

app = typer.Typer(
    pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
)
for panel, commands in _COMMANDS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"station {station.__version__}")
        raise typer.Exit


@app.callback()
def _station(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Tune a DC-DC converter's PI or PID from measured data, under a limit on Ms.

    Exit status: 0 done, 2 bad usage or input, 3 no safe design, 4 device fault or failed
    verification.

    Example: station tune sim-boost --yes
    """


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit status."""
    given = sys.argv[1:] if arguments is None else arguments
    try:
        code = app(arguments if given else ["--help"], prog_name="station", standalone_mode=False)
    except typer.TyperException as error:
        code, kind = BAD_INPUT, "usage"
        command = f"{given[0]} " if given[0] in map(_name, app.registered_commands) else ""
        message = f"{error.format_message()} See `station {command}--help`."
    except InputError as error:
        code, kind, message = BAD_INPUT, error.kind, str(error)
    except DesignError as error:
        code, kind, message = NO_SAFE_DESIGN, error.kind, str(error)
    except DeviceError as error:
        code, kind, message = DEVICE_FAULT, error.kind, str(error)
    except OSError as error:
        code, kind = BAD_INPUT, "file"
        message = (
            f"{error}. Check that the path exists, may be written, and that the disk has room."
        )
    else:
        if code != INTERRUPTED:
            return int(code or 0)
        kind, message = "interrupted", "Interrupted. Anything not yet committed has been undone."
    print_failure("--json" in given, kind, message)
    return int(code)


def _name(command: typer.models.CommandInfo) -> str:
    return getattr(command.callback, "__name__", "")


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A legacy code page lacks some characters of users' names; that is no reason to fail.
            stream.reconfigure(errors="backslashreplace")
    # A polite kill puts the converter and the instruments back, as Ctrl-C does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(run())
