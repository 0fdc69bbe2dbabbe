"""Devices behind small interfaces: converters, oscilloscopes, supplies and loads."""

import _station_imports

_station_imports.give_way(__name__)
