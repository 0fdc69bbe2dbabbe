# distutils: define_macros = STATION_FIXED_POINT=0
# distutils: include_dirs = cext/own firmware_iface/c/probe
# distutils: sources = cext/own/cascade.c cext/own/voltage_mode.c firmware_iface/c/station_frame.c firmware_iface/c/station_store.c firmware_iface/c/probe/station_probe.c firmware_iface/c/probe/station_probe_step.c firmware_iface/c/probe/station_probe_store.c
"""A user's own firmware with the probe in it, whose signals are floats."""

include "own_firmware.pxi"
