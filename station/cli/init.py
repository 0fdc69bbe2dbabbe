"""`station init`."""

from pathlib import Path
from typing import Annotated

import typer

from station.cli.output import JsonFlag, print_result


def init(
    file: Annotated[
        Path | None, typer.Argument(help="The bench file to write. Default: bench.toml.")
    ] = None,
    example: Annotated[
        str,
        typer.Option(
            "--from",
            metavar="NAME",
            help="A bundled bench: keysight, lecroy, rigol, rohde-schwarz, siglent, tektronix, "
            "sim-boost, ...",
        ),
    ] = "keysight",
    firmware: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the C libraries, examples and manifests there."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented bench file to start from, or the firmware's C sources.

    Example: station init bench.toml --from rigol
    """
    from firmware_iface.sources import c_sources
    from station.bench.file import find_bench
    from station.files.text.decoding import read_text
    from station.runs.storage import name_taken

    sources = {firmware / name: text for name, text in c_sources().items()} if firmware else {}
    texts = dict(sources)
    if file or not firmware:
        texts[file or Path("bench.toml")] = read_text(find_bench(example))
    if taken := [path for path in texts if path.exists()]:
        raise name_taken(taken[0])
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    written = list(map(str, texts))
    said = [f"{len(sources)} files to {firmware}"] * bool(sources) + written[len(sources) :]
    print_result(as_json, {"written": written}, "\n".join(f"Wrote {each}" for each in said))
