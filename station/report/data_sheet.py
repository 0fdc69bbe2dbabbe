"""What the twin adds to a report: the requirements, the range, the steps in volts and the parts."""

from collections.abc import Iterator

import numpy as np

from station import readable
from station.engine.twin.figures import MsMap, Promise, Sheet
from station.report import drawing as draw
from station.report.drawing import Props, axis, dots, line, panels, rule
from station.report.page import Block, Chart, Table, Tone
from station.results.promises import beside_its_marking, worded
from station.results.result import Result

_NONE = "–"
_STEPS = {
    "load": ("Load step in volts, predicted", "dip", "recovery"),
    "line": ("Line step in volts, predicted", "line-dip", "line-recovery"),
    "start": ("Start-up, predicted", "overshoot", ""),
}
_SAME_POINT = 0.02
_DECADES = [float(f"{digit}e{power}") for power in range(-4, 4) for digit in (1, 2, 5)]


def requirements_table(result: Result, sheet: Sheet) -> list[Block]:
    rows, tones = [], list[Tone | None]()
    for each in worded(sheet):
        promise, measured = each.promise, _measured(result, sheet, each.promise)
        basis = "measured" if measured else "predicted"
        outcome = {True: f"pass, {basis}", False: "FAIL, predicted", None: _NONE}[promise.is_met]
        predicted = each.value + f", at most {each.bound}" * bool(each.bound)
        rows.append(
            (each.label, each.limit or _NONE, predicted, measured or _NONE, promise.where, outcome)
        )
        tones.append(None if promise.is_met is None else "good" if promise.is_met else "bad")
    caption = (
        "Each figure is the worst over the range, with this unit's parts. It passes only with the "
        "twin's doubt counted against it. It counts as measured only if the running loop was "
        "measured at that worst point."
    )
    header = "", "Limit", "Predicted", "Measured", "Where", "Outcome"
    return [Table("Requirements", rows, header, caption, wide=True, tones=tones)] * bool(rows)


def range_charts(result: Result, sheet: Sheet) -> list[Block]:
    maps = [_ms_map(result, sheet, sheet.ms_map)] if sheet.ms_map else []
    return [*maps, *_step_charts(result, sheet), *_impedance_chart(sheet)]


def parts_table(sheet: Sheet) -> Table:
    rows = [(part.label.capitalize(), *beside_its_marking(part)) for part in sheet.parts]
    caption = "Nothing was measured, so these are the markings, with the doubt that is usual."
    if sheet.misfit is not None:
        caption = f"The twin misses the measured response by {sheet.misfit:.1%}, rms. "
        caption += (
            "A part whose doubt is as wide as its tolerance does not show in the data."
            if sheet.is_trusted
            else "It is not trusted, so these values may be far off."
        )
    return Table("Parts", rows, ("", "Marked", "Fitted", "Of its marking"), caption, wide=True)


def _measured(result: Result, sheet: Sheet, promise: Promise) -> str:
    if not (result.verification and result.verification.passed):
        return ""
    for point, found in zip(sheet.measured_at, result.verification.points, strict=True):
        if promise.point and np.allclose(point, promise.point, rtol=_SAME_POINT):
            return {
                "ms": readable.ms(found.ms),
                "phase-margin": readable.figure(found.phase_margin_deg, "{:.1f}°"),
                "gain-margin": readable.figure(found.gain_margin_db, "{:.1f} dB"),
            }[promise.name]
    return ""


def _ms_map(result: Result, sheet: Sheet, found: MsMap) -> Chart:
    limit, lines = result.design.specification.ms, np.unique(found.volts)
    loads, ms = (
        np.geomspace(found.amps.min(), found.amps.max(), 80),
        np.minimum(found.ms, 2 * limit),
    )
    rows = []
    for on_line in (found.volts == each for each in lines):
        order = np.argsort(found.amps[on_line])
        known = np.log(found.amps[on_line][order]), ms[on_line][order]
        rows.append(np.interp(np.log(loads), *known, left=np.nan).round(3))
    colours = {
        "type": "heatmap",
        "name": "predicted",
        "x": lines,
        "y": loads,
        "z": np.transpose(rows),
        "zmin": 1,
        "zmax": 1.25 * limit,
        "colorbar": {"title": {"text": "Ms"}, "thickness": 12},
        "colorscale": _colours(limit),
        "hovertemplate": "%{x:.3g} V, %{y:.3g} A: Ms %{z:.2f}, predicted<extra></extra>",
    }
    traces: list[Props] = [colours]
    if worst := sheet.worst_point:
        cross = {
            "color": draw.RED,
            "size": 15,
            "symbol": "x-thin",
            "line": {"width": 3, "color": draw.RED},
        }
        traces.append(
            dots("worst, predicted", [worst.volts], [worst.amps], draw.RED, 15, marker=cross)
        )
    if sheet.measured_at:
        points = result.verification.points if result.verification else ()
        ring = {"color": "white", "size": 11, "line": {"width": 2, "color": "#1c2430"}}
        volts, amps = np.transpose(sheet.measured_at)
        traces.append(
            dots("measured", volts, amps, "white", 11, marker=ring)
            | {"mode": "markers+text", "textposition": "middle right", "cliponaxis": False}
            | {"text": [f" Ms {point.ms:.2f}" for point in points]}
        )
    layout = panels(
        axis("Input (V)"),
        axis("Load (A)", type="log", tickvals=_DECADES),
        showlegend=True,
        hovermode="closest",
    )
    caption = (
        f"The colours are predicted by the twin, and turn red above the limit of {limit:g}. A "
        "sharp change with the load is the edge of continuous conduction."
    )
    return Chart("Ms over line and load", traces, layout, caption)


def _colours(limit: float) -> list[tuple[float, str]]:
    at_limit = (limit - 1) / (1.25 * limit - 1)
    return [(0, "#f4f8fc"), (at_limit, "#5b9bd5"), (at_limit, "#f0a48f"), (1, draw.RED)]


def _step_charts(result: Result, sheet: Sheet) -> Iterator[Chart]:
    promises, wanted = {x.name: x for x in sheet.promises}, result.design.specification.requirements
    for kind, (title, peak, recovery) in _STEPS.items():
        shown = [each for each in sheet.waveforms if each.kind == kind]
        if not (shown and wanted and wanted.band):
            continue
        traces = [
            line(each.label.partition(" ")[2], 1e6 * each.seconds, each.volts, draw.point_colour(n))
            for n, each in enumerate(shown)
        ]
        shapes, x, most = (
            [rule(wanted.band, "band"), rule(-wanted.band)],
            draw.TIME,
            promises[peak].limit,
        )
        if most:
            shapes += [rule(most, "limit", draw.RED), *[rule(-most, "", draw.RED)] * bool(recovery)]
        y = axis("Output's change (V)")
        reach = max(promises[peak].value, wanted.band, most or 0)
        if recovery:
            y["range"] = [-1.2 * reach, 1.2 * reach]
            allowed = promises[recovery].limit
            times = (x.seconds[np.abs(x.volts) > np.abs(x.volts).max() / 4].max() for x in shown)
            x = x | {"range": [0, 1e6 * max(2 * max(times), 1.3 * (allowed or 0))]}
            shapes += [_upright(1e6 * allowed)] if allowed else []
        else:
            y["range"] = [-6 * reach, 2 * reach]
        caption = (
            "On the switched twin, with the command's limits and the steps of the ADC and the PWM. "
            "The ripple is taken out. These are the worst cases of the range. Limits are red."
        )
        yield Chart(title, traces, panels(x, y, shapes=shapes, showlegend=True), caption)


def _upright(x: float) -> Props:
    return rule(0, "", draw.RED) | {"xref": "x", "x0": x, "x1": x, "yref": "paper", "y1": 1}


def _impedance_chart(sheet: Sheet) -> list[Chart]:
    traces = []
    for n, each in enumerate(sheet.impedances):
        traces.append(line(each.label, each.hertz, each.closed_loop, draw.point_colour(n)))
        opened = line(each.label, each.hertz, each.open_loop, draw.point_colour(n), "dot")
        traces.append(opened | {"showlegend": False})
    layout = panels(draw.FREQUENCY, axis("Impedance (Ω)", type="log", dtick=1), showlegend=True)
    caption = "By the twin, for small signals. The dotted curves are with the loop open."
    return [Chart("Output impedance, predicted", traces, layout, caption)] * bool(traces)
