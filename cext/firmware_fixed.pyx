# distutils: define_macros = STATION_FIXED_POINT=1
# distutils: sources = firmware_iface/c/station.c firmware_iface/c/station_application.c firmware_iface/c/station_commands.c firmware_iface/c/station_control.c firmware_iface/c/station_frame.c firmware_iface/c/station_replies.c firmware_iface/c/station_set.c firmware_iface/c/station_store.c
"""The firmware library's fixed-point build."""

include "firmware.pxi"
