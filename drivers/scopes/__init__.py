"""Drivers for SCPI oscilloscopes, chosen from the instrument's `*IDN?` reply."""

import re
from collections.abc import Callable, Iterator
from importlib.metadata import entry_points

from drivers.errors import DeviceError
from drivers.scopes import keysight, rigol, siglent, tektronix
from drivers.scopes.family import Family
from drivers.visa import Session

__all__ = ["open_oscilloscope"]

_ENTRY_POINT_GROUP = "station.oscilloscopes"
_BUILT_IN: tuple[type[Family], ...] = (
    keysight.InfiniiVision,
    rigol.DS1000Z,
    rigol.MSO5000,
    rigol.DHO,
    siglent.SDS1000XE,
    siglent.SDS2000X,
    tektronix.TBS,
    tektronix.MSO,
)


def open_oscilloscope(
    resource: str, *, backend: str = "@py", trace: Callable[[str], None] | None = None
) -> Family:
    """Connect to the oscilloscope at a VISA address. `trace` gets a line for each message."""
    session = Session(resource, backend, trace)
    try:
        for family in _families():
            if re.match(family.models, session.identity, re.IGNORECASE):
                return family(session)
        raise DeviceError(
            f"{resource} is {session.identity!r}, for which there is no oscilloscope driver. "
            "Check the address, or save the capture as a file and run `station design` on it.",
            "unsupported",
        )
    except BaseException:
        session.close()
        raise


def _families() -> Iterator[type[Family]]:
    """Installed drivers come first, so that they can stand in for one of ours."""
    for entry in entry_points(group=_ENTRY_POINT_GROUP):
        try:
            family = entry.load()
        except (ImportError, AttributeError) as error:
            raise DeviceError(
                f"The oscilloscope driver {entry.value} does not load: {error}. "
                "Repair or uninstall its package.",
                "bad-driver",
            ) from error
        yield family
    yield from _BUILT_IN
