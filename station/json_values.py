"""Data in the types that strict JSON has, for the terminal and for run folders alike."""

import math
from collections.abc import Mapping
from typing import Any


def json_values(data: Mapping[str, Any]) -> dict[str, Any]:
    """Arrays become lists, NaN and infinity None, and anything else unknown its text."""
    return {str(key): _plain(value) for key, value in data.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return json_values(value)
    # Asking for the method spares `station --help` the import of numpy.
    return _plain(value.tolist()) if hasattr(value, "tolist") else str(value)
