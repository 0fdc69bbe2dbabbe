"""A converter whose microcontroller runs the station's C library, on a serial link."""

from drivers.mcu.converter import SerialConverter

__all__ = ["SerialConverter"]
