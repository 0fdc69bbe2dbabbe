"""The contract between host and microcontroller: the protocol and the C library."""

import _station_imports

_station_imports.give_way(__name__)
