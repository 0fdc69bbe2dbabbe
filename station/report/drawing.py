"""The traces, axes and colours that all of a report's charts share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from station.engine.arrays import Array

Props = dict[str, Any]

BLUE, ORANGE, GREEN, GREY, RED = "#0b62b0", "#d1560f", "#12866a", "#7b8596", "#b3261e"
_POINT_COLOURS = (BLUE, ORANGE, GREEN, "#9b4a9e", "#8a6d00", "#1c2430")

FREQUENCY = {
    "title": {"text": "Frequency (Hz)"},
    "type": "log",
    "dtick": 1,
    "minor": {"showgrid": True, "dtick": "D1", "gridcolor": "#f3f5f8"},
    "tickformat": "~s",
    "hoverformat": ".4~s",
}
TIME = {"title": {"text": "Time (µs)"}, "exponentformat": "none", "zeroline": False}
PHASE = {"title": {"text": "Phase (°)"}, "dtick": 90, "zeroline": False}


def point_colour(index: int) -> str:
    return _POINT_COLOURS[index % len(_POINT_COLOURS)]


def line(
    name: str, x: ArrayLike, y: ArrayLike, colour: str, dash: str = "solid", **more: Any
) -> Props:
    style = {"color": colour, "dash": dash, "width": 1.7}
    return {
        "name": name,
        "legendgroup": name,
        "x": x,
        "y": y,
        "mode": "lines",
        "line": style,
    } | more


def dots(name: str, x: ArrayLike, y: ArrayLike, colour: str, size: float, **more: Any) -> Props:
    style = {"color": colour, "size": size}
    return {"name": name, "x": x, "y": y, "mode": "markers", "marker": style} | more


def band(name: str, x: Array, low: Array, high: Array, colour: str, **more: Any) -> Props:
    """A tint between two curves, shown and hidden with the line of the same name."""
    outline = line(name, np.r_[x, x[::-1]], np.r_[low, high[::-1]], colour, **more)
    tint = {"fill": "toself", "fillcolor": f"{colour}30", "line": {"width": 0}}
    return outline | tint | {"showlegend": False, "hoverinfo": "skip"}


def below(trace: Props, panel: int = 2) -> Props:
    """The trace in a lower panel, with no legend entry of its own."""
    return trace | {"yaxis": f"y{panel}", "showlegend": False}


def rule(y: float, label: str = "", colour: str = GREY, panel: str = "y") -> Props:
    """A shape: a dashed level across the chart."""
    return {
        **{"type": "line", "xref": "paper", "x0": 0, "x1": 1, "yref": panel, "y0": y, "y1": y},
        "line": {"color": colour, "dash": "dash", "width": 1},
        "label": {"text": label, "textposition": "start", "font": {"color": colour, "size": 11}},
    }


def axis(title: str, **more: Any) -> Props:
    return {"title": {"text": title}, **more}


def panels(x: Props, *ys: Props, shares: tuple[float, ...] = (), **more: Any) -> Props:
    """A layout of y axes, stacked from the top over one x axis."""
    edges = 1 - np.cumsum([0, *(shares or [1 / len(ys)] * len(ys))])
    layout = {"xaxis": x | {"anchor": "y" if len(ys) == 1 else f"y{len(ys)}"}}
    for i, y in enumerate(ys):
        gap = 0.04 if i < len(ys) - 1 else 0
        domain = [max(edges[i + 1] + gap, 0), edges[i]]
        layout[f"yaxis{i + 1 if i else ''}"] = {"hoverformat": ".4~g", "domain": domain} | y
    return layout | {"hovermode": "x"} | more


def decibels(ratio: ArrayLike) -> Array:
    return np.asarray(20 * np.log10(np.clip(np.abs(ratio), 1e-12, 1e12)))


def envelope(time: Array, values: Array, most: int) -> tuple[Array, Array]:
    """About `most` samples: the lowest and highest of each stretch, so that no spike is lost."""
    if len(values) <= most:
        return time, values
    width = -(-2 * len(values) // most)
    stretches = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    extremes = np.c_[stretches.argmin(1), stretches.argmax(1)]
    kept = (np.sort(extremes) + width * np.arange(len(stretches))[:, None]).ravel()
    return time[kept], values[kept]
