"""Compiled kernels: numerics for the engine, circuits and firmware for the simulator."""

import _station_imports

_station_imports.give_way(__name__)
