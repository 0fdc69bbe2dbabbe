"""The loop's robustness and effort against frequency, with a colour for each operating point."""

import math

import numpy as np

from station.report import drawing as draw
from station.report.drawing import Props, axis, band, decibels, dots, line, panels, rule
from station.report.page import Chart
from station.report.points import TALL, Point, frequency_axis, points_of
from station.results.result import Result

_OUT_OF_VIEW = 100


def nyquist_chart(result: Result) -> Chart:
    limit, points = result.robustness.ms_limit, points_of(result)
    unit = np.exp(1j * np.linspace(0, math.tau, 121))
    circle = -1 + unit / limit
    quiet = {"hoverinfo": "skip", "showlegend": False}
    traces = [
        line("|L| = 1", unit.real, unit.imag, "#c3c9d3", "dot", **quiet),
        line(f"Ms = {limit:g}", circle.real, circle.imag, draw.RED, "dash", hoverinfo="skip")
        | {"fill": "toself", "fillcolor": f"{draw.RED}14"},
        dots("−1", [-1], [0], draw.RED, 7, **quiet),
    ]
    hover = {"hovertemplate": "%{customdata:.4s}Hz: %{x:.3f}, %{y:.3f}j"}
    for point in points:
        name, style = _as_measured(point, len(points))
        if point.measured and point.measured.lines:
            omega, sensitivity = point.measured.lines
            measured, hertz = 1 / sensitivity - 1, point.in_hertz(omega)
            traces.append(
                dots(name, measured.real, measured.imag, **style, customdata=hertz) | hover
            )
        near = np.where(np.abs(point.loop_gain) < _OUT_OF_VIEW, point.loop_gain, np.nan)
        name = point.name if len(points) > 1 else "predicted"
        traces.append(
            line(name, near.real, near.imag, point.colour, customdata=point.hertz) | hover
        )
    layout = {
        "xaxis": axis("Re L", range=[-2, 1], dtick=0.5),
        "yaxis": axis("Im L", range=[-1.5, 0.9], dtick=0.5, scaleanchor="x"),
        "height": TALL,
        "showlegend": True,
    }
    caption = "A curve that stays outside the red circle, of radius 1/Ms about −1, meets the limit."
    return Chart("Nyquist", traces, layout, caption)


def sensitivity_chart(result: Result) -> Chart:
    points, traces = points_of(result), []
    caption = "The loop was not measured."
    for point in points:
        name, style = _as_measured(point, len(points))
        if (measured := point.measured) and measured.lines:
            omega, values = measured.lines
            traces.append(dots(name, point.in_hertz(omega), decibels(values), **style))
            caption = "The dots were measured on the running loop, and Ms is read from their fit."
        if measured:
            fit = line(
                f"fit of {name}", measured.frequency, decibels(measured.magnitude), "", "dot"
            )
            fit["line"] |= {"color": style["colour"], "width": 1.2}
            traces.append(fit | {key: style[key] for key in ("legendgroup", "showlegend")})
            caption = caption if measured.lines else "The dotted line is a fit to the measurement."
        label = point.name if len(points) > 1 else "predicted"
        distance, doubt = np.abs(1 + point.loop_gain), np.abs(point.controller) * point.plant.radius
        low, high = -decibels(distance + doubt), -decibels(np.maximum(distance - doubt, 0))
        traces.append(band(label, point.hertz, low, high, point.colour))
        traces.append(line(label, point.hertz, -decibels(distance), point.colour))
    limit = result.robustness.ms_limit
    peaks = result.robustness.ms, result.verification.ms if result.verification else 0
    highest = max(limit, *(min(peak, _OUT_OF_VIEW) for peak in peaks))
    layout = panels(
        frequency_axis(result),
        axis("|S| (dB)", range=[-26, float(decibels(highest)) + 4]),
        shapes=[rule(float(decibels(limit)), f" limit, Ms = {limit:g}", draw.RED)],
        height=TALL,
    )
    predicted = (
        "S = 1/(1 + L), and Ms is its peak. The tint holds every plant that the data allows."
    )
    return Chart("Sensitivity", traces, layout, f"{predicted} {caption}")


def effort_chart(result: Result) -> Chart:
    traces = [
        line(
            point.name, point.hertz, np.abs(point.controller / (1 + point.loop_gain)), point.colour
        )
        for point in points_of(result)
    ]
    loop, limit = result.loop, result.design.specification.effort
    peak = max(float(trace["y"].max()) for trace in traces)
    highest = float(np.clip(limit or 0, peak, 2 * peak))
    layout = panels(
        frequency_axis(result),
        axis(f"|C·S| ({loop.gain_unit})", range=[0, 1.12 * highest], exponentformat="none"),
        shapes=[rule(limit, f" limit, {limit:.3g}", draw.RED)]
        if limit and limit <= highest
        else [],
    )
    caption = f"How far 1 {loop.y_unit} of error or noise moves the {loop.command}."
    if limit and limit > highest:
        caption += f" The limit, {limit:.3g}, is far above."
    return Chart(f"{loop.command.capitalize()} effort", traces, layout, caption)


def _as_measured(point: Point, count: int) -> tuple[str, Props]:
    """The name and style of a point's dots. Among several, they go with its line in the legend."""
    if count == 1:
        return "measured", {"colour": draw.ORANGE, "size": 5, "legendgroup": "", "showlegend": True}
    style = {"colour": point.colour, "size": 4, "legendgroup": point.name, "showlegend": False}
    return f"{point.name}, measured", style
