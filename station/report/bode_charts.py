"""Bode plots of the plant and the loop gain: the measured points, under the fit or prediction."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from station import readable
from station.engine.analysis.assessment import Assessment
from station.engine.arrays import Array, ComplexArray
from station.engine.converter.corners import corners, corners_in_words
from station.engine.data.sweep import Measurement, Sweep
from station.engine.identification.empirical import empirical_response
from station.engine.identification.plant import Plant
from station.engine.identification.significance import DEVIATIONS
from station.engine.specification import LoopLimits
from station.report import drawing as draw
from station.report.drawing import Props, axis, band, below, decibels, dots, line, panels, rule
from station.report.page import Chart
from station.report.points import (
    TALL,
    Point,
    degrees,
    degrees_near,
    frequency_axis,
    points_of,
)
from station.report.stages import BEFORE, STYLES, JudgedStage
from station.results.result import PointVerification, Result

_MOST_SWEPT = 600


def plant_chart(result: Result, measurements: Sequence[Measurement]) -> Chart:
    """`measurements` are those that the result's plants were fitted to."""
    points, traces = points_of(result), []
    is_alone = len(points) == 1
    for point, measurement in zip(points, measurements, strict=False):
        omega, values = empirical_response(measurement, point.plant)
        guide = np.interp(omega, point.plant.omega, degrees(point.plant.values))
        name, style = ("measured", {}) if is_alone else _under_its_line(point)
        colour = draw.ORANGE if is_alone else point.colour
        traces += bode_dots(name, point.in_hertz(omega), values, guide, colour, **style)
    for point in points:
        traces += _fit_of_plant(point, "fit" if is_alone else point.name)
    gains = np.concatenate([decibels(point.plant.values) for point in points])
    loop = result.loop
    layout = panels(
        frequency_axis(result),
        axis(f"|G| (dB {loop.plant_unit})", range=[gains.min() - 6, gains.max() + 6]),
        draw.PHASE | {"dtick": 180},
        axis("Coherence", range=[-0.05, 1.08], dtick=0.5),
        shares=(0.48, 0.35, 0.17),
        height=TALL + 60,
        showlegend=True,
    )
    caption = (
        f"From {loop.command} to {loop.measurement}, with the loop's delay. The dots are measured, "
        "and left out where noise is as large as the response. The line is the fit, and its tint "
        f"is ±{DEVIATIONS} deviations. Coherence is the share of the power that the fit explains."
    )
    return Chart("Plant", traces, layout, caption, wide=len(points) > 2)


def loop_gain_charts(result: Result) -> list[Chart]:
    """One for each operating point."""
    points = points_of(result)
    limits = result.design.specification.limits
    charts = []
    for point in points:
        phase = degrees(point.loop_gain)
        traces = _corner_bands(point, result, limits)
        if point.measured and point.measured.lines:
            omega, sensitivity = point.measured.lines
            guide = np.interp(omega, point.plant.omega, phase)
            traces += bode_dots("measured", point.in_hertz(omega), 1 / sensitivity - 1, guide)
        traces.append(line("predicted", point.hertz, decibels(point.loop_gain), draw.BLUE))
        traces.append(below(line("predicted", point.hertz, phase, draw.BLUE)))
        traces += _margin_marks(point)
        title = "Loop gain" if len(points) == 1 else f"Loop gain: {point.name}"
        layout = _loop_gain_layout(result, [point.loop_gain], point.hertz)
        caption = _loop_gain_caption(point, limits) if point is points[-1] else ""
        charts.append(Chart(title, traces, layout, caption, wide=len(points) == 1))
    return charts


def loop_gain_comparison(result: Result, stages: Sequence[JudgedStage]) -> Chart:
    """The earlier loop and the new one, at the operating point that limits the design."""
    point = points_of(result)[result.design.limiting_point]
    gains = [stage.controller.response(point.plant.omega) * point.plant.values for stage in stages]
    traces = []
    for stage, gain in zip(stages, gains, strict=True):
        traces.append(line(stage.label, point.hertz, decibels(gain), *STYLES[stage.label]))
        traces.append(below(line(stage.label, point.hertz, degrees(gain), *STYLES[stage.label])))
    caption = "Both are predicted on the plant of this run"
    caption += f", at {point.name}." if len(result.design.plants) > 1 else "."
    layout = _loop_gain_layout(result, gains, point.hertz)
    return Chart(f"Loop gain, {BEFORE.lower()} and after", traces, layout, caption)


def sweep_chart(sweep: Sweep, plant: Plant | None) -> Chart:
    """The measured points; and the fit, without any delay that was added to them."""
    shown = _spread_over_decades(sweep.frequency)
    hertz, values = sweep.frequency[shown], sweep.response[shown]
    phase = degrees(values)
    traces = bode_dots("measured", hertz, values, phase)
    if plant and plant.swept:
        omega = plant.omega[(plant.omega >= plant.swept[0]) & (plant.omega <= plant.swept[1])]
        fit = plant.response(omega) * np.exp(1j * plant.added_delay * omega)
        hertz, angle = omega / (math.tau * plant.sample_time), degrees(fit)
        angle += 360 * np.round((phase[0] - angle[0]) / 360)
        traces.append(line("fit", hertz, decibels(fit), draw.BLUE))
        traces.append(below(line("fit", hertz, angle, draw.BLUE)))
    gain = axis(f"|G| (dB {sweep.loop.plant_unit})", zeroline=False)
    layout = panels(draw.FREQUENCY, gain, draw.PHASE, height=TALL, showlegend=True)
    caption = f"The plant at {len(sweep.frequency):,} points, with any compensator divided out."
    return Chart(f"Sweep: {sweep.name}", traces, layout, caption)


def _under_its_line(point: Point) -> tuple[str, Props]:
    """The name and style of dots that have no legend entry, and are hidden with their line."""
    return f"{point.name}, measured", {"legendgroup": point.name, "showlegend": False}


def bode_dots(
    name: str,
    hertz: Array,
    values: ComplexArray,
    guide: Array,
    colour: str = draw.ORANGE,
    **more: object,
) -> list[Props]:
    """The gain, and below it the phase nearest to `guide`, in degrees."""
    style = {"legendgroup": name} | more
    return [
        dots(name, hertz, decibels(values), colour, 5, **style),
        below(dots(name, hertz, degrees_near(values, guide), colour, 5, **style)),
    ]


def _fit_of_plant(point: Point, name: str) -> list[Props]:
    plant, hertz, colour = point.plant, point.hertz, point.colour
    gain, phase = np.abs(plant.values), degrees(plant.values)
    low, high = decibels(np.maximum(gain - plant.radius, 0)), decibels(gain + plant.radius)
    doubt = np.degrees(np.arcsin(np.minimum(plant.radius / gain, 1)))
    doubt[plant.radius >= gain] = 180
    return [
        band(name, hertz, low, high, colour),
        line(name, hertz, decibels(gain), colour),
        below(band(name, hertz, phase - doubt, phase + doubt, colour)),
        below(line(name, hertz, phase, colour)),
        below(line(name, hertz, plant.coherence, colour), panel=3),
    ]


def _corner_bands(point: Point, result: Result, limits: LoopLimits) -> list[Props]:
    """From the lowest to the highest gain, and phase, of the nominal loop and its corners."""
    responses = [c.response for c in corners(point.plant, limits.tolerance, limits.line_tolerance)]
    omega = np.unique(np.concatenate([point.plant.omega, *(each.omega for each in responses)]))
    omega = omega[_spread_over_decades(omega, 1500)]
    start = degrees(point.loop_gain)[0]
    gains, phases = [], []
    for response in point.plant.bounded, *responses:
        loop_gain = result.controller.response(response.omega) * response.values
        phase = degrees(loop_gain)
        phase += 360 * round((start - phase[0]) / 360)
        gains.append(np.interp(omega, response.omega, decibels(loop_gain)))
        phases.append(np.interp(omega, response.omega, phase))
    gain, phase_band = (
        band("corners", point.in_hertz(omega), np.min(each, 0), np.max(each, 0), draw.BLUE)
        for each in (gains, phases)
    )
    return [gain | {"showlegend": True}, below(phase_band)]


def _loop_gain_layout(result: Result, loop_gains: Sequence[ComplexArray], hertz: Array) -> Props:
    x = frequency_axis(result)
    gains = decibels(np.array(loop_gains)[:, hertz > 10 ** x["range"][0]])
    return panels(
        x,
        axis("|L| (dB)", range=[max(gains.min(), -50) - 8, max(gains.max(), 0) + 8]),
        draw.PHASE | {"range": [-375, 60]},
        shapes=[rule(0), rule(-180, panel="y2")],
        height=TALL + 40,
        showlegend=True,
    )


def _loop_gain_caption(point: Point, limits: LoopLimits) -> str:
    predicted = (
        "The line is L = C·G on the fitted plant, and its tint spans the corners, with "
        f"{corners_in_words([point.plant], limits.tolerance, limits.line_tolerance)}."
    )
    if not (point.measured and point.measured.lines):
        return f"{predicted} The loop gain was not measured, so the margins are predicted."
    return (
        "The dots were measured on the running loop, with no model, and the margins that are "
        f"marked come from them. They scatter where |L| is far from 1. {predicted}"
    )


def _margin_marks(point: Point) -> list[Props]:
    """Of the measured loop gain's fit, or else of the prediction."""
    figures: Assessment | PointVerification = point.predicted
    hertz, loop_gain = point.hertz, point.loop_gain
    if point.measured and point.measured.loop_gain is not None:
        figures = point.measured
        hertz, loop_gain = point.measured.frequency, point.measured.loop_gain
    marks, crossover = [], figures.crossover_hz
    if math.isfinite(margin := figures.phase_margin_deg):
        guide = np.interp([crossover], point.hertz, degrees(point.loop_gain))
        phase = float(degrees_near(np.interp([crossover], hertz, loop_gain), guide)[0])
        critical = 360 * round((phase + 180) / 360) - 180
        label = readable.si(crossover, "Hz")
        marks.append(_mark(label, crossover, [0, 0]) | {"textposition": "top right"})
        marks.append(below(_mark(f"PM {margin:.0f}°", crossover, [phase, critical])))
    if math.isfinite(margin := figures.gain_margin_db):
        at_180 = float(hertz[np.abs(loop_gain + 10 ** (-margin / 20)).argmin()])
        marks.append(_mark(f"GM {margin:.1f} dB", at_180, [0, -margin]))
    return marks


def _mark(label: str, hertz: float, span: list[float]) -> Props:
    """A vertical bar, labelled at its end."""
    text = {"mode": "lines+markers+text", "text": ["", f"{label} "], "textposition": "bottom left"}
    quiet = {"showlegend": False, "hoverinfo": "skip", "marker": {"size": 5}}
    return line(label, [hertz, hertz], span, "#1c2430") | text | quiet


def _spread_over_decades(hertz: Array, count: int = _MOST_SWEPT) -> NDArray[np.bool_]:
    """A mask that keeps the first frequency in each of `count` equal ratios."""
    position = np.log(np.maximum(hertz, 1e-9))
    step = np.ptp(position) / count if len(hertz) > count else 1e-9
    return np.diff(np.floor(position / step), prepend=-np.inf) > 0
