"""Drivers for SCPI oscilloscopes, chosen from the instrument's `*IDN?` reply."""

import re
from collections.abc import Callable, Iterator
from importlib.metadata import entry_points

from drivers.errors import DeviceError
from drivers.scopes import keysight, lecroy, rigol, rohde_schwarz, siglent, tektronix
from drivers.scopes.family import Family
from drivers.visa import Session, Tap

__all__ = ["driver_names", "open_oscilloscope"]

_ENTRY_POINT_GROUP = "station.oscilloscopes"
_BUILT_IN: tuple[type[Family], ...] = (
    keysight.InfiniiVision,
    keysight.HD3,
    lecroy.Maui,
    rigol.DS1000Z,
    rigol.DS2000A,
    rigol.MSO5000,
    rigol.DHO,
    rohde_schwarz.RTB,
    siglent.SDS1000XE,
    siglent.SDS2000X,
    siglent.SDS5000X,
    siglent.SDS6000A,
    siglent.HD,
    tektronix.TBS,
    tektronix.MDO,
    tektronix.MSO,
)


def open_oscilloscope(
    resource: str,
    *,
    backend: str = "@py",
    driver: str | None = None,
    trace: Callable[[str], None] | None = None,
    tap: Tap | None = None,
) -> Family:
    """Connect to the oscilloscope at a VISA address.

    `driver` is one of `driver_names()`, to be used whatever the instrument says that it is.
    `trace` gets a line for each message, and `tap` the whole of it.
    """
    session = Session(resource, backend, trace, tap=tap)
    try:
        for name, family in _families():
            if name == driver or (not driver and re.match(family.models, session.identity, re.I)):
                return family(session)
        raise DeviceError(
            f"{resource} is {session.identity!r}, for which there is no oscilloscope driver. "
            f"Check the address. If it takes the commands of another model, name that one's "
            f"driver in [scope] driver: {', '.join(_drivers_of_its_maker(session.identity))}.",
            "unsupported",
        )
    except BaseException:
        session.close()
        raise


def driver_names() -> list[str]:
    """Those of installed packages, and ours."""
    return [name for name, _ in _families()]


def _drivers_of_its_maker(identity: str) -> list[str]:
    """Or all, if the maker has none."""
    names = driver_names()
    return [name for name in names if name.partition("-")[0] in identity.lower()] or names


def _families() -> Iterator[tuple[str, type[Family]]]:
    """Each with its name. Installed drivers come first, so that they can stand in for ours."""
    for entry in entry_points(group=_ENTRY_POINT_GROUP):
        try:
            family = entry.load()
        except (ImportError, AttributeError) as error:
            raise DeviceError(
                f"The oscilloscope driver {entry.value} does not load: {error}. "
                "Repair or uninstall its package.",
                "bad-driver",
            ) from error
        yield entry.name.lower(), family
    yield from ((family.name, family) for family in _BUILT_IN)
