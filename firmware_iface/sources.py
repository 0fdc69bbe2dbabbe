"""The C library's files, which ship in the wheel."""

from importlib.resources import files


def c_sources() -> dict[str, str]:
    """The text of each file that a port needs, by name."""
    entries = sorted((files("firmware_iface") / "c").iterdir(), key=lambda entry: entry.name)
    return {
        entry.name: entry.read_text(encoding="utf-8")
        for entry in entries
        if entry.name.endswith((".c", ".h"))
    }
