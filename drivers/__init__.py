"""Devices behind small interfaces: converters, oscilloscopes, supplies and loads."""
