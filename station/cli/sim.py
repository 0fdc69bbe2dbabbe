"""`station sim`."""

import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import station
from station.cli import options
from station.cli.output import JsonFlag, print_result
from station.engine.errors import InputError

_HEADING = "# Written by `station sim`, and valid while that runs.\n"


def sim(
    bench: options.BenchArgument,
    write_bench: Annotated[
        Path, typer.Option(metavar="FILE", help="The bench file to write once it is ready.")
    ],
    state: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder that keeps the MCU's flash.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Serve a simulated bench on loopback until stopped.

    Example: station sim sim-boost --write-bench live.toml --state flash
    """
    _make_way(write_bench)
    with station.simulate(bench, state=state) as served, suppress(KeyboardInterrupt):
        # Others wait for the file to appear, so it must appear whole.
        draft = write_bench.with_name(f".{write_bench.name}.draft")
        draft.write_text(_HEADING + served.read_text(encoding="utf-8"), encoding="utf-8")
        draft.replace(write_bench)
        text = f"Serving. Try: station tune {write_bench} --yes\nCtrl-C stops."
        print_result(as_json, {"bench": str(write_bench)}, text)
        sys.stdout.flush()
        while True:
            time.sleep(1)


def _make_way(path: Path) -> None:
    """Remove what an earlier simulator left, and nothing that a person wrote."""
    if (
        path.exists()
        and path.stat().st_size
        and not path.read_bytes().startswith(_HEADING.strip().encode())
    ):
        raise InputError(
            f"{path} exists, and `station sim` did not write it. Give another name.", "exists"
        )
    path.unlink(missing_ok=True)
    path.parent.mkdir(parents=True, exist_ok=True)
