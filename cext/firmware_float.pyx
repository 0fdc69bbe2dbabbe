# distutils: define_macros = STATION_FIXED_POINT=0
"""The firmware library's floating-point build."""

include "firmware.pxi"
