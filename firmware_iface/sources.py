"""The C library and its ports, which ship in the wheel."""

from collections.abc import Iterator
from pathlib import Path

_ENDINGS = (".c", ".h", ".ld", ".mk", "Makefile")


def c_sources() -> dict[str, str]:
    """The text of each file, by its path: the library under c/, and the ports under ports/."""
    return dict(_sources_in(Path(__file__).parent, ""))


def _sources_in(folder: Path, prefix: str) -> Iterator[tuple[str, str]]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _sources_in(entry, f"{prefix}{entry.name}/")
        elif entry.name.endswith(_ENDINGS):
            yield prefix + entry.name, entry.read_text(encoding="utf-8")
