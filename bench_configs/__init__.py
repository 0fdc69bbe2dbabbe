"""Bench files that ship with the package."""

import _station_imports

_station_imports.give_way(__name__)
