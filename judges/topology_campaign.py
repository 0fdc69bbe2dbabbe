"""A whole tuning run on a random stage, and the verdict of its true loop."""

from typing import NamedTuple

import numpy as np
import tomli_w

import station


class Outcome(NamedTuple):
    refusal: str = ""
    """The error's kind, or empty if the gains were committed."""
    message: str = ""
    limit: float = np.nan
    ms: float = np.nan
    ms_corners: float = np.nan
    """The worst true one. It is infinite if a corner is unstable."""
    predicted_ms: float = np.nan
    predicted_corners: float = np.nan


def judge(stage, folder):
    path = folder / "bench.toml"
    path.write_text(tomli_w.dumps(stage.keys), encoding="utf-8")
    try:
        result = station.tune(path, commit=True, out=folder / "run")
    except station.StationError as error:
        return Outcome(error.kind, str(error))
    if not result.committed:
        return Outcome("not-committed")
    ms, *corners = (response.ms(result.controller) for response in stage.responses)
    limit, predicted = result.design.specification.limits.ms, result.robustness
    return Outcome("", "", limit, ms, max(corners), predicted.ms, predicted.ms_corners)
