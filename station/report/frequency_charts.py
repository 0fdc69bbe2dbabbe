"""The plant and the loop against frequency, with a colour for each operating point."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from station import readable
from station.engine.arrays import Array, ComplexArray
from station.engine.plant import DEVIATIONS, Plant
from station.engine.sweep import Sweep
from station.report import drawing as draw
from station.report.drawing import Props, axis, band, below, decibels, dots, line, panels, rule
from station.report.page import Chart
from station.result import Result

_TALL = 430


class _Point(NamedTuple):
    name: str
    colour: str
    plant: Plant
    hertz: Array
    controller: ComplexArray
    loop_gain: ComplexArray


def sweep_chart(sweep: Sweep, plant: Plant | None) -> Chart:
    """The measured points; and the fit, without any delay that was added to them."""
    shown = _spread_over_decades(sweep.frequency, 600)
    hertz, values = sweep.frequency[shown], sweep.response[shown]
    phase = _degrees(values)
    traces = [
        dots("measured", hertz, decibels(values), draw.ORANGE, 4),
        below(dots("measured", hertz, phase, draw.ORANGE, 4)),
    ]
    if plant and plant.swept:
        omega = plant.omega[(plant.omega >= plant.swept[0]) & (plant.omega <= plant.swept[1])]
        fit = plant.response(omega) * np.exp(1j * plant.added_delay * omega)
        hertz, angle = omega / (math.tau * plant.sample_time), _degrees(fit)
        angle += 360 * np.round((phase[0] - angle[0]) / 360)
        traces.append(line("fit", hertz, decibels(fit), draw.BLUE))
        traces.append(below(line("fit", hertz, angle, draw.BLUE)))
    gain = axis(f"|G| (dB {sweep.loop.plant_unit})", zeroline=False)
    layout = panels(draw.FREQUENCY, gain, draw.PHASE, height=_TALL, showlegend=True)
    caption = f"The plant at {len(sweep.frequency):,} points, with any compensator divided out."
    return Chart(f"Sweep: {sweep.name}", traces, layout, caption)


def plant_chart(result: Result) -> Chart:
    traces = []
    for name, colour, plant, hertz, *_ in _points(result):
        gain, phase = np.abs(plant.values), _degrees(plant.values)
        low, high = decibels(np.maximum(gain - plant.radius, 0)), decibels(gain + plant.radius)
        doubt = np.degrees(np.arcsin(np.minimum(plant.radius / gain, 1)))
        doubt[plant.radius >= gain] = 180
        traces += [
            band(name, hertz, low, high, colour),
            line(name, hertz, decibels(gain), colour),
            below(band(name, hertz, phase - doubt, phase + doubt, colour)),
            below(line(name, hertz, phase, colour)),
            below(line(name, hertz, plant.coherence, colour), panel=3),
        ]
    loop = result.loop
    gains = np.concatenate([decibels(plant.values) for plant in result.design.plants])
    layout = panels(
        _frequency_axis(result),
        axis(
            f"|G| (dB {loop.plant_unit})", range=[gains.min() - 6, gains.max() + 6], zeroline=False
        ),
        draw.PHASE | {"dtick": 180},
        axis("Coherence", range=[-0.05, 1.08], dtick=0.5),
        shares=(0.45, 0.35, 0.2),
        height=_TALL,
        showlegend=len(result.design.plants) > 1,
    )
    caption = (
        f"From {loop.command} to {loop.measurement}, with the loop's delay. The tint is "
        f"±{DEVIATIONS} deviations of the fit. Coherence is the share of the {loop.measurement}'s "
        "power that the fit explains."
    )
    return Chart("Plant", traces, layout, caption)


def loop_gain_chart(result: Result) -> Chart:
    points = list(_points(result))
    traces = []
    for name, colour, _, hertz, _, loop_gain in points:
        traces.append(line(name, hertz, decibels(loop_gain), colour))
        traces.append(below(line(name, hertz, _degrees(loop_gain), colour)))
    margins = [loop.phase_margin_deg for loop in result.design.assessments]
    traces += _phase_margin_marks(points[int(np.argmin(margins))], result)
    margins = [loop.gain_margin_db for loop in result.design.assessments]
    traces += _gain_margin_marks(points[int(np.argmin(margins))], min(margins))
    x = _frequency_axis(result)
    gains = np.concatenate([decibels(p.loop_gain[p.hertz > 10 ** x["range"][0]]) for p in points])
    layout = panels(
        x,
        axis("|L| (dB)", range=[max(gains.min(), -60) - 8, max(gains.max(), 0) + 4]),
        draw.PHASE | {"range": [-375, 60]},
        shapes=[rule(-180, panel="y2")],
        height=_TALL,
        showlegend=len(points) > 1,
    )
    worst = " The margins marked are the least of all operating points." if len(points) > 1 else ""
    return Chart("Loop gain", traces, layout, f"L = C·G, with the final gains.{worst}")


def nyquist_chart(result: Result) -> Chart:
    limit = result.robustness.ms_limit
    circle = -1 + np.exp(1j * np.linspace(0, math.tau, 121)) / limit
    unit = np.exp(1j * np.linspace(0, math.tau, 121))
    quiet = {"hoverinfo": "skip", "showlegend": False}
    traces = [
        line("|L| = 1", unit.real, unit.imag, "#c3c9d3", "dot", **quiet),
        line(f"Ms = {limit:g}", circle.real, circle.imag, draw.RED, "dash", hoverinfo="skip")
        | {"fill": "toself", "fillcolor": f"{draw.RED}14"},
        dots("−1", [-1], [0], draw.RED, 7, **quiet),
    ]
    hover = "%{customdata:.4s}Hz: %{x:.3f}, %{y:.3f}j"
    for name, colour, _, hertz, _, loop_gain in _points(result):
        near = np.where(np.abs(loop_gain) < 100, loop_gain, np.nan)
        traces.append(line(name, near.real, near.imag, colour, customdata=hertz))
        traces[-1] |= {"hovertemplate": hover, "showlegend": len(result.design.plants) > 1}
    layout = {
        "xaxis": axis("Re L", range=[-2, 1], dtick=0.5),
        "yaxis": axis("Im L", range=[-1.5, 0.9], dtick=0.5, scaleanchor="x"),
        "height": _TALL,
        "showlegend": True,
    }
    caption = "A curve that stays outside the red circle, of radius 1/Ms about −1, meets the limit."
    return Chart("Nyquist", traces, layout, caption)


def sensitivity_chart(result: Result) -> Chart:
    points = list(_points(result))
    traces = []
    for name, colour, plant, hertz, controller, loop_gain in points:
        distance, doubt = np.abs(1 + loop_gain), np.abs(controller) * plant.radius
        low, high = -decibels(distance + doubt), -decibels(np.maximum(distance - doubt, 0))
        label = name if len(points) > 1 else "predicted"
        traces.append(band(label, hertz, low, high, colour))
        traces.append(line(label, hertz, -decibels(distance), colour))
    verified = result.verification.points if result.verification else ()
    for point, measured in zip(points, verified, strict=False):
        shown = _spread_over_decades(measured.frequency)
        shown |= measured.magnitude == measured.magnitude.max(initial=0)
        curve = measured.frequency[shown], decibels(measured.magnitude[shown])
        if len(points) > 1:
            own = {"legendgroup": point.name, "showlegend": False}
            traces.append(dots(f"{point.name}, measured", *curve, point.colour, 4) | own)
        else:
            traces.append(dots("measured", *curve, draw.ORANGE, 4.5))
    limit = result.robustness.ms_limit
    highest = max(limit, min(result.verification.ms, 100) if result.verification else 0)
    layout = panels(
        _frequency_axis(result),
        axis("|S| (dB)", range=[-26, float(decibels(highest)) + 4]),
        shapes=[rule(float(decibels(limit)), f" limit, Ms = {limit:g}", draw.RED)],
        height=_TALL,
    )
    caption = "S = 1/(1 + L), and Ms is its peak. The tint holds every plant that the data allows. "
    caption += "Dots: measured on the running loop." if result.verification else "Not measured."
    return Chart("Sensitivity", traces, layout, caption)


def effort_chart(result: Result) -> Chart:
    traces = [
        line(name, hertz, np.abs(controller / (1 + loop_gain)), colour)
        for name, colour, _, hertz, controller, loop_gain in _points(result)
    ]
    limit = result.design.specification.effort
    highest = float(np.clip(limit or 0, result.performance.effort, 2 * result.performance.effort))
    layout = panels(
        _frequency_axis(result),
        axis(f"|C·S| ({result.loop.gain_unit})", range=[0, 1.12 * highest], exponentformat="none"),
        shapes=[rule(limit, f" limit, {limit:.3g}", draw.RED)]
        if limit and limit <= highest
        else [],
    )
    loop = result.loop
    caption = (
        f"How far 1 {loop.y_unit} of error or noise moves the {loop.command}. Expected "
        f"{loop.command} noise: {loop.swing(result.duty_noise or 0)} rms."
    )
    if limit and limit > highest:
        caption += f" The limit, {limit:.3g}, is far above."
    return Chart(f"{loop.command.capitalize()} effort", traces, layout, caption)


def _points(result: Result) -> Iterator[_Point]:
    for i, (name, plant) in enumerate(zip(result.point_names, result.design.plants, strict=True)):
        hertz = plant.omega / (math.tau * plant.sample_time)
        controller = result.controller.response(plant.omega)
        yield _Point(
            name, draw.point_colour(i), plant, hertz, controller, controller * plant.values
        )


def _frequency_axis(result: Result) -> Props:
    """From well below the slowest crossover to half the control rate."""
    nyquist = 0.5 / result.sample_time
    crossovers = [loop.crossover_hz for loop in result.design.assessments if loop.crossover_hz > 0]
    lowest = min([nyquist / 600, *(crossover / 15 for crossover in crossovers)])
    return draw.FREQUENCY | {"range": [math.log10(lowest), math.log10(nyquist)]}


def _degrees(response: ComplexArray) -> Array:
    """The unwrapped phase. A negative gain starts at +180°, whichever side rounding puts it."""
    phase = np.degrees(np.unwrap(np.angle(response)))
    return phase + 360 if phase[0] < -150 else phase


def _phase_margin_marks(point: _Point, result: Result) -> list[Props]:
    crossover, margin = result.performance.crossover_hz, result.performance.phase_margin_deg
    if not math.isfinite(margin):
        return []
    phase = float(np.interp(crossover, point.hertz, _degrees(point.loop_gain)))
    critical = 360 * round((phase + 180) / 360) - 180
    return [
        _mark(readable.si(crossover, "Hz"), crossover, [0, 0]),
        below(_mark(f"PM {margin:.0f}°", crossover, [phase, critical])),
    ]


def _gain_margin_marks(point: _Point, margin: float) -> list[Props]:
    if not math.isfinite(margin):
        return []
    critical = -(10 ** (-margin / 20))
    hertz = float(point.hertz[np.abs(point.loop_gain - critical).argmin()])
    return [_mark(f"GM {margin:.1f} dB", hertz, [0, -margin])]


def _mark(label: str, hertz: float, span: list[float]) -> Props:
    """A vertical bar, labelled at its end."""
    text = {"mode": "lines+markers+text", "text": ["", f"{label} "], "textposition": "bottom left"}
    quiet = {"showlegend": False, "hoverinfo": "skip", "marker": {"size": 5}}
    return line(label, [hertz, hertz], span, "#1c2430") | text | quiet


def _spread_over_decades(hertz: Array, count: int = 140) -> NDArray[np.bool_]:
    """A mask that keeps the first frequency in each of `count` equal ratios."""
    position = np.log(np.maximum(hertz, 1e-9))
    step = np.ptp(position) / count if len(hertz) > count else 1e-9
    return np.diff(np.floor(position / step), prepend=-np.inf) > 0
