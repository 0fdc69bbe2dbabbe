# distutils: include_dirs = firmware_iface/c
# distutils: define_macros = STATION_FIXED_POINT=0
# distutils: depends = firmware_iface/c/station.h firmware_iface/c/station_state.h firmware_iface/c/station.c firmware_iface/c/station_commands.c firmware_iface/c/station_control.c firmware_iface/c/station_frame.c firmware_iface/c/station_store.c
# distutils: sources = firmware_iface/c/station.c firmware_iface/c/station_commands.c firmware_iface/c/station_control.c firmware_iface/c/station_frame.c firmware_iface/c/station_store.c
"""The firmware library's floating-point build."""

include "firmware.pxi"
