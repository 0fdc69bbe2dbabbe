"""Data-driven PI/PID tuning of DC-DC converters."""
