# distutils: define_macros = STATION_FIXED_POINT=1
"""The firmware library's fixed-point build."""

include "firmware.pxi"
