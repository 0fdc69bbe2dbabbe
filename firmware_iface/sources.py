"""The C library and its ports, which ship in the wheel."""

from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable

_ENDINGS = (".c", ".h", ".ld", ".mk", "Makefile")


def c_sources() -> dict[str, str]:
    """The text of each file, by its path: the library under c/, and the ports under ports/."""
    return dict(_sources_in(files("firmware_iface"), ""))


def _sources_in(folder: Traversable, prefix: str) -> Iterator[tuple[str, str]]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from _sources_in(entry, f"{prefix}{entry.name}/")
        elif entry.name.endswith(_ENDINGS):
            yield prefix + entry.name, entry.read_text(encoding="utf-8")
