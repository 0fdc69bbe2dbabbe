"""The table that closes a command: what a regulator is judged by, predicted and measured."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from station import readable
from station.engine.converter.corners import corners_in_words
from station.engine.identification.plant import Plant
from station.engine.specification import LoopLimits
from station.engine.structures.controller import Compensator, structure_label
from station.engine.twin.figures import Sheet
from station.results.comparison import side_by_side
from station.results.promises import beside_its_marking, worded

if TYPE_CHECKING:
    from station.results.result import Result, Verification

REPORT_NAME = "report.html"

Row = tuple[str, str]

_LIMITED_BY = {
    "ms": "the limit on Ms",
    "ms-corners": "the limit on Ms at the corners",
    "effort": "the limit on the {}'s effort",
    "duty-noise": "the limit on the {}'s noise",
    "phase-margin": "the phase margin",
    "gain-margin": "the gain margin",
    "crossover": "the wanted crossover",
    "settling-time": "the wanted settling time",
    "reference-model": "the reference model",
    "requirements": "the limits in volts of [requirements]",
    "objective": "the load step, which would ring for longer under higher gains",
}


def summary(result: Result) -> str:
    """Plain ASCII text, but for the user's own names and paths."""
    rows = [(label, readable.plain_symbols(text)) for label, text in _rows(result)]
    if result.run:
        rows.append(("Report", str(result.run / REPORT_NAME)))
    lines = [f"{label:<16}{text}" for label, text in rows]
    warnings = list(result.warnings)
    if inner := result.inner:
        above = summary(replace(inner, warnings=(), committed=None))
        lines = ["Current loop", above, "", "Voltage loop", *lines]
        warnings += [f"Current loop: {text}" for text in inner.warnings if text not in warnings]
    return "\n".join(lines + [f"Warning: {readable.plain_symbols(w)}" for w in warnings])


def measured_margins(measured: Verification) -> dict[str, str]:
    """Crossover and margins under the labels of `readable.loop_figures`; none if not measured."""
    if any(point.loop_gain is None for point in measured.points):
        return {}
    return readable.margins(
        measured.crossover_hz, measured.phase_margin_deg, measured.gain_margin_db
    )


def _rows(result: Result) -> Iterator[Row]:
    design, rate = result.design, readable.si(1 / result.sample_time, "Hz", 5)
    limits = design.specification.limits
    purpose = f", for {design.specification.objective}" if design.vrft else ""
    if result.simulated:
        yield "Simulated", "no real converter was measured"
    for name, plant in zip(result.point_names, design.plants, strict=True):
        if not result.measured:
            yield "Not measured", "the gains rest on the stated circuit alone"
        elif plant.samples:
            yield "Read", f"{name}: " * (len(design.plants) > 1) + _data_of(plant)
    yield "Controller", f"{structure_label(result.controller.type)} at {rate}{purpose}"
    yield from _terms(result.controller)
    if not result.loop.is_usual:
        yield "Units", result.loop.units_in_words(result.setup.get("command_full_scale"))
    yield from _to_paste(result.setup.get("coefficients"))
    yield from _margins(result, limits)
    yield from _robustness(result, limits)
    yield from _responses(result, limits)
    yield from _twin(design.sheet) if design.sheet else ()
    if option := design.limited_by:
        flag = f" (--{option})" * (option != "requirements")
        yield "Limited by", _LIMITED_BY[option].format(result.loop.command) + flag
    elif design.vrft:
        yield "Limited by", "no limit: higher gains would only ring more"
    if (count := len(design.plants)) > 1:
        yield "Points", f"worst of {count} shown; {result.limiting_point} limits Ms"
    if result.before:
        yield "Side by side", f"{'(predicted)':<20}{'running':<12}new"
        for name, theirs, ours in side_by_side(design, result.before):
            yield "", f"{name:<20}{readable.plain_symbols(theirs):<12}{ours}"
    if result.committed is not None:
        where = ", on the simulated board" * result.simulated
        yield "Committed", f"yes{where}" if result.committed else "no"


def _twin(sheet: Sheet) -> Iterator[Row]:
    for each in worded(sheet):
        notes = [each.bound and f"at most {each.bound}", each.limit and f"limit {each.limit[2:]}"]
        notes += ["NOT MET"] * (each.promise.is_met is False)
        if each.limit or each.promise.name in ("dip", "recovery", "line-dip"):
            detail = f" ({'; '.join(filter(None, notes))})" * any(notes)
            yield each.label, f"{each.value} predicted{detail}, {each.promise.where}"
    if sheet.misfit is not None:
        yield (
            "Twin",
            f"misses the response by {sheet.misfit:.1%}"
            + ", and is not trusted" * (not sheet.is_trusted),
        )
        for part in sheet.parts if sheet.is_trusted else ():
            marked, fitted, share = beside_its_marking(part)
            if part.unit in ("H", "F"):
                yield (
                    "",
                    f"{part.label} {fitted}" + f", {share} of its marked {marked}" * bool(share),
                )


def _terms(controller: Compensator) -> list[Row]:
    if controller.kp is not None:
        return [("Gains", readable.gains_line(controller))]
    sides = readable.gains(controller)
    return [("Numerator", sides["num"]), ("Denominator", sides["den"])]


def _to_paste(held: Any) -> Iterator[Row]:
    """For firmware with the probe: in its own units, and to the last digit that it holds."""
    if not held:
        return
    terms = {f"b{k}": b for k, b in enumerate(held["b"])}
    terms |= {f"a{k}": a for k, a in enumerate(held["a"], 1)}
    bits = held["fraction_bits"]
    sums = " + ".join(
        f"{name} {'e' if name[0] == 'b' else 'u'}[k-{name[1]}]".replace("-0", "") for name in terms
    )
    yield "To paste", f"u[k] = {sums}" + (f", with {bits} fraction bits" if bits else "")
    for side in "ba":
        listed = (
            f"{name} = {x if bits else f'{x:.9g}'}" for name, x in terms.items() if side in name
        )
        yield "", ", ".join(listed)


def _data_of(plant: Plant) -> str:
    """Such as "23.6 V at duty 0.50, 100 kHz, 16,380 periods", in which a wrong scale shows."""
    rate, loop = readable.si(1 / plant.sample_time, "Hz", 5), plant.loop
    if plant.swept:
        ends = (readable.si(x / (math.tau * plant.sample_time), "Hz") for x in plant.swept)
        gain = f"{plant.dc_gain:.3g} {loop.plant_unit} at DC"
        return f"{gain}, {rate}, {plant.samples:,} points from {' to '.join(ends)}"
    level = f"{float(f'{plant.output:.3g}'):g} {loop.y_unit}"
    if loop.commands_duty:
        level += f" at duty {plant.duty:.2f}"
    elif math.isfinite(plant.duty):
        level += f" at {loop.command} {loop.level(plant.duty)}"
        rate = f"sampled at {rate}"
    else:
        level += f" with u in {loop.u_unit}"
    return f"{level}, {rate}, {plant.samples:,} periods"


def _margins(result: Result, limits: LoopLimits) -> Iterator[Row]:
    predicted = readable.loop_figures(result.performance)
    measured = measured_margins(result.verification) if result.verification else {}
    wanted = result.design.specification.crossover
    for label, limit in (
        ("Crossover", wanted and f"wanted {readable.si(wanted, 'Hz')}"),
        ("Phase margin", limits.phase_margin and f"at least {limits.phase_margin:g}°"),
        ("Gain margin", limits.gain_margin and f"at least {limits.gain_margin:g} dB"),
    ):
        text = f"{predicted[label]} predicted"
        text += f", {measured[label]} measured" if measured else ""
        if label == "Crossover" and len(loops := result.design.assessments) > 1:
            highest = max(loop.crossover_hz for loop in loops)
            text += f"; up to {readable.si(highest, 'Hz')} at other points"
        yield label, f"{text} ({limit})" if limit else text


def _robustness(result: Result, limits: LoopLimits) -> Iterator[Row]:
    figures = readable.loop_figures(result.performance)
    ms, bound = figures["Ms, predicted"], figures["Ms, upper bound"]
    yield "Ms, predicted", f"{ms} (at most {bound}; limit {limits.ms:g})"
    if measured := result.verification:
        ms, deviation = readable.figure(measured.ms), readable.figure(measured.deviation)
        yield "Ms, measured", f"{ms} ± {deviation} ({'passed' if measured.passed else 'FAILED'})"
    limit = f"limit {limits.ms_corners:g}" if limits.at_corners else "not enforced"
    tolerances = limits.tolerance, limits.line_tolerance
    spread = corners_in_words(result.design.plants, *tolerances, is_brief=True)
    ms = readable.ms(result.design.ms_corners)
    yield "Ms at corners", f"{ms} predicted, with {spread} ({limit})"


def _responses(result: Result, limits: LoopLimits) -> Iterator[Row]:
    figures = readable.loop_figures(result.performance)
    if result.performance.dip is None:
        yield "Load step", f"recovers in {figures['Load-step recovery']}, predicted"
    for step in result.load_steps:
        dip, recovery = readable.si(step.dip, "V"), readable.si(step.recovery, "s")
        yield "Load step", f"{step.label}: dips {dip}, recovers in {recovery}, measured"
    settling, overshoot = figures["Settling to 2%"], figures["Overshoot"]
    yield "Setpoint step", f"settles to 2% in {settling} with {overshoot} overshoot, predicted"
    loop, effort = result.loop, readable.figure(result.performance.effort, "{:.3g}")
    noise = result.duty_noise
    if noise is None or not math.isfinite(noise):
        yield "Effort", f"{effort} {loop.gain_unit} predicted"
        return
    limit = f" (limit {loop.swing(limits.duty_noise)})" if limits.duty_noise else ""
    label = "Duty noise" if loop.commands_duty else "Command noise"
    source = f"from an effort of {effort} {loop.gain_unit}"
    yield label, f"{loop.swing(noise)} rms predicted{limit}, {source}"
