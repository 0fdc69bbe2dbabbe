"""What was captured, and what the loop does, against time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from station import readable
from station.engine.analysis.assessment import close_loop, load_step
from station.engine.arrays import Array
from station.engine.data.record import Record
from station.report import drawing as draw
from station.report.drawing import axis, below, envelope, line, panels, rule
from station.report.page import Chart
from station.report.stages import BEFORE, NEW, STYLES, JudgedStage
from station.results.result import LoadStep, Result

_MOST_CAPTURED = 20_000
_MOST_PREDICTED = 2_000
_PERIODS_IN_VIEW = 400
_LOAD_STEP_IN_VIEW = 2.5
"""Recovery times of the slower loop."""


def record_chart(record: Record, whole: bool) -> Chart:
    """A long record opens at its start, where single periods show, unless it is wanted `whole`."""
    period = record.sample_time * 1e6
    time = np.arange(len(record.u), dtype=np.float64) * period
    loop, held = record.loop, {"color": draw.GREY, "width": 1, "shape": "hv"}
    traces = [
        line(loop.measurement, *envelope(time, record.y, _MOST_CAPTURED), draw.BLUE),
        below(line(loop.command, *envelope(time, record.u, _MOST_CAPTURED), draw.GREY, line=held)),
    ]
    caption = f"{len(time):,} control periods of {readable.si(record.sample_time, 's', 5)}."
    x = draw.TIME
    if not whole and _PERIODS_IN_VIEW < len(time) <= _MOST_CAPTURED:
        x = x | {"range": [0, _PERIODS_IN_VIEW * period]}
        caption += " Double-click to see them all."
    axes = axis(loop.measurement_axis), axis(loop.command_axis)
    layout = panels(x, *axes, shares=(0.6, 0.4), showlegend=False)
    return Chart(f"Record: {record.name}" if record.name else "Record", traces, layout, caption)


def oscilloscope_chart(capture: Mapping[str, Any], sample_time: float | None) -> Chart:
    """Some periods from the middle of a raw capture."""
    step, length = float(capture["sample_time"]), min(len(capture["u"]), len(capture["y"]))
    count = min(round(12 * sample_time / step) if sample_time else length, length)
    shown = np.arange(count) + (length - count) // 2
    time = (float(capture["start_time"]) + shown * step) * 1e6
    traces = [
        line("output", *envelope(time, capture["y"][shown], _MOST_PREDICTED), draw.BLUE),
        below(line("u", *envelope(time, capture["u"][shown], _MOST_PREDICTED), draw.GREY)),
    ]
    layout = panels(
        draw.TIME, axis("Output (V)"), axis("u probe (V)"), shares=(0.6, 0.4), showlegend=False
    )
    caption = f"{count:,} of {length:,} samples at {readable.si(1 / step, 'Sa/s')}, ripple and all."
    return Chart("On the oscilloscope", traces, layout, caption)


def step_chart(
    result: Result, stages: Sequence[JudgedStage], title: str = "Setpoint step"
) -> Chart:
    """Each stage's gains, at the operating point that limits the design."""
    at = result.design.limiting_point
    settling = [loops[at].settling_time / result.sample_time for _, _, loops in stages]
    in_view = int(np.clip(2 * settling[-1], 40, 1e5))
    samples = max(in_view, int(min(1.5 * max(settling), _MOST_PREDICTED)))
    traces = []
    for label, controller, loops in stages:
        if loops[at].stable:
            loop = close_loop(result.design.plants[at], controller)
            output, duty = (_timed(tf.step(samples), result) for tf in (loop.tracking, loop.duty))
            traces.append(line(label, *output, *STYLES[label]))
            traces.append(below(line(label, *duty, *STYLES[label])))
    layout = panels(
        draw.TIME | {"range": [0, (in_view - 1) * result.sample_time * 1e6]},
        axis(result.loop.measurement_axis),
        axis(result.loop.command_axis, exponentformat="none" if result.loop.u.is_share else "SI"),
        shares=(0.68, 0.32),
        shapes=[rule(1)],
    )
    caption = f"Predicted small-signal response, scaled to a step of 1 {result.loop.y_unit}"
    caption += f", at {result.limiting_point}." if len(result.design.plants) > 1 else "."
    if unstable := [label for label, _, loops in stages if not loops[at].stable]:
        caption += f" Unstable, and not drawn: {', '.join(unstable)}."
    return Chart(title, traces, layout, caption)


def disturbance_chart(result: Result) -> Chart:
    """The new gains at every operating point."""
    traces, (size, in_words) = [], result.loop.step(result.design.plants[0].duty)
    for i, (name, plant) in enumerate(zip(result.point_names, result.design.plants, strict=True)):
        longest = 2 * max(plant.memory, result.design.assessments[i].memory)
        volts = size * close_loop(plant, result.controller).disturbance.step(longest)
        end = np.flatnonzero(np.abs(volts) >= 0.01 * np.abs(volts).max())[-1] + 10
        traces.append(line(name, *_timed(volts[:end], result), draw.point_colour(i)))
    layout = panels(draw.TIME, axis(result.loop.measurement_axis, exponentformat="none"))
    caption = f"Predicted after the {result.loop.command} is pushed up by {in_words}."
    caption += f" A step of the {result.loop.pushed_like} is alike."
    return Chart("Disturbance step", traces, layout, caption)


def load_step_chart(steps: Sequence[LoadStep]) -> Chart:
    traces = []
    for step in steps:
        label = NEW if step.label == "after" else BEFORE
        curve = envelope(step.time * 1e6, step.volts, _MOST_CAPTURED)
        traces.append(line(label, *curve, STYLES[label][0]))
    start = min(float(step.time[0]) for step in steps)
    end = min(max(float(step.time[-1]) for step in steps), 2 * max(s.recovery for s in steps))
    x = draw.TIME | {"range": [max(start, -0.1 * end) * 1e6, end * 1e6]} if end > 0 else draw.TIME
    caption = "On the oscilloscope, with the switching ripple taken out."
    return Chart(
        "Load step, measured", traces, panels(x, axis("Output (V)"), showlegend=True), caption
    )


def predicted_load_step_chart(result: Result, stages: Sequence[JudgedStage]) -> Chart:
    """At each operating point, as a share of the new loop's dip there. That loop is stable."""
    names, traces, recoveries = result.point_names, [], [20 * result.sample_time]
    for i, plant in enumerate(result.design.plants):
        shown = [stage for stage in stages if stage.loops[i].stable]
        samples = 2 * max(plant.memory, *(stage.loops[i].memory for stage in shown))
        falls = [load_step(plant, stage.controller, samples) for stage in shown]
        dip = falls[-1][np.abs(falls[-1]).argmax()]
        for (label, _, loops), fall in zip(shown, falls, strict=True):
            colour, dash = STYLES[label]
            if len(names) > 1:
                colour, label = draw.point_colour(i), f"{names[i]}, {label.lower()}"
            recoveries.append(min(loops[i].recovery_time, samples * result.sample_time))
            change = np.r_[0, -100 * fall / dip]
            traces.append(line(label, *_timed(change, result), colour, dash))
    x = draw.TIME | {"range": [0, _LOAD_STEP_IN_VIEW * max(recoveries) * 1e6]}
    layout = panels(x, axis("Output (% of the new dip)"), showlegend=len(traces) > 1)
    caption = (
        "The shape after a small step up of the load. The depth in volts depends on the output "
        "capacitance, which the data does not show."
    )
    if not all(loop.stable for stage in stages for loop in stage.loops):
        caption += " An unstable loop is not drawn."
    return Chart("Load step, predicted", traces, layout, caption)


def _timed(values: Array, result: Result) -> tuple[Array, Array]:
    return envelope(np.arange(len(values)) * result.sample_time * 1e6, values, _MOST_PREDICTED)
