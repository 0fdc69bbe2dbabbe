"""Data-driven tuning of DC-DC converters: `design` from data, `tune` on a bench."""

from importlib import import_module
from typing import TYPE_CHECKING

import _station_imports
from station.version import VERSION

if TYPE_CHECKING:
    from _station_errors import StationError
    from drivers.errors import DeviceError
    from station.api.judging import assess
    from station.api.linear import vrft
    from station.api.offline import design
    from station.api.online import (
        capture,
        check,
        clear,
        flash,
        rollback,
        simulate,
        status,
        tune,
        verify,
    )
    from station.engine.data.record import Record
    from station.engine.errors import DesignError, InputError
    from station.engine.structures.controller import Controller
    from station.results.result import Result

__version__ = VERSION

_station_imports.join_users_packages()
__path__ += _station_imports.users_folders(__name__)

__all__ = [
    "Controller",
    "DesignError",
    "DeviceError",
    "InputError",
    "Record",
    "Result",
    "StationError",
    "assess",
    "capture",
    "check",
    "clear",
    "design",
    "flash",
    "rollback",
    "simulate",
    "status",
    "tune",
    "verify",
    "vrft",
]

# Names load on first use, so that designing from a file never imports the instrument libraries.
_OUTSIDE_ONLINE = {
    "Controller": "station.engine.structures.controller",
    "DesignError": "station.engine.errors",
    "DeviceError": "drivers.errors",
    "InputError": "station.engine.errors",
    "Record": "station.engine.data.record",
    "Result": "station.results.result",
    "StationError": "_station_errors",
    "assess": "station.api.judging",
    "design": "station.api.offline",
    "vrft": "station.api.linear",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'station' has no attribute {name!r}")
        needs_devices = name == "DeviceError" or name not in _OUTSIDE_ONLINE
        _station_imports.require(*_station_imports.PACKAGES if needs_devices else ["cext"])
        return getattr(import_module(_OUTSIDE_ONLINE.get(name, "station.api.online")), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
