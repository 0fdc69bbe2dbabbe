"""Run folders: all that one design or tuning run measured and decided. See docs/formats.md."""

from station.runs.folder import RunFolder

__all__ = ["RunFolder"]
