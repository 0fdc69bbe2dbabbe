"""Run folders: what one design or tuning measured and decided. See docs/reference/formats.md."""

from station.runs.folder import RunFolder

__all__ = ["RunFolder"]
