"""What every command prints: its result, its progress and its failure."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from station.json_values import json_values
from station.progress import Progress

BAD_INPUT, NO_SAFE_DESIGN, DEVICE_FAULT, INTERRUPTED = 2, 3, 4, 130

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]


def print_result(as_json: bool, data: Mapping[str, object], text: str) -> None:
    print(json.dumps(json_values({"format": 1, **data})) if as_json else text)


def print_failure(
    as_json: bool, kind: str, message: str, data: Mapping[str, object] | None = None
) -> None:
    print(f"Error: {message}", file=sys.stderr)
    if as_json:
        error = {"kind": kind, "message": message}
        print(json.dumps(json_values({**(data or {}), "error": error})))


def traffic_log(wanted: bool) -> Callable[[str], None] | None:
    """What the drivers give their traffic to. One write a line, as two threads use it."""

    def log(line: str) -> None:
        sys.stderr.write(f"{line}\n")

    return log if wanted else None


def table(rows: Sequence[Sequence[str]]) -> str:
    """Left-aligned columns of plain text, the same on a terminal and in a pipe."""
    widths = [max(len(row[i]) for row in rows) for i in range(len(rows[0]))]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """A line for each step on standard error; on a terminal, with the share that is done."""
    current = ""
    terminal = sys.stderr.isatty()
    line_is_open = False

    def end_line() -> None:
        nonlocal line_is_open
        if line_is_open:
            print(f"\r{current}     ", file=sys.stderr, flush=True)
        line_is_open = False

    def show(step: str, done: float | None = None) -> None:
        nonlocal current, line_is_open
        is_new = step != current
        if is_new:
            end_line()
            current = step
        if terminal and done is not None:
            print(f"\r{step} {done:4.0%}", end="", file=sys.stderr, flush=True)
            line_is_open = True
        elif is_new:
            print(step, file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        end_line()
