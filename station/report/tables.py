"""The figures of the compensators that a report compares, and of the power stage."""

import math
from collections.abc import Iterator, Mapping, Sequence

from station import readable
from station.engine.analysis.assessment import worst_case
from station.engine.converter import current_mode
from station.engine.converter.power_stage import Pair, power_stage
from station.engine.identification.plant import Plant
from station.engine.lti.transfer import slowest_pole
from station.engine.structures.controller import structure_label
from station.report.page import Table
from station.report.stages import BEFORE, NEW, JudgedStage
from station.results.comparison import side_by_side
from station.results.result import Result

_NOT_APPLICABLE = "–"
_PID, _DIRECT = "kp + ki·z/(z−1) + kd·(1−α)(z−1)/(z−α)", "num/den in falling powers of z"
_HIGHEST_ZERO = 1.2
"""Radians a sample. Above it, the sampling's own zeros put the reading out by a fifth or more."""
_STAGES = (
    "VRFT computes gains straight from the data, so that the loop follows a reference model. "
    "Plain VRFT ignores robustness. Robust VRFT minimises the same cost under the limit on Ms. The "
    "new gains are refined from there on the fitted response, for the objective and all limits."
)


def comparison_table(result: Result, stages: Sequence[JudgedStage]) -> Table:
    """The earlier loop, if there was one, beside the new one."""
    columns = _columns(result, stages)
    if result.before:
        for label, earlier, new in side_by_side(result.design, result.before):
            if label not in columns[NEW] and label != "Ms":
                columns[BEFORE][label], columns[NEW][label] = earlier, new
    for step in result.load_steps:
        column = columns.setdefault(NEW if step.label == "after" else BEFORE, {})
        column["Load-step dip, measured"] = readable.si(step.dip, "V")
        column["Load-step recovery, measured"] = readable.si(step.recovery, "s")
    if not result.loop.measures_output:  # The load acts on the loop around this one.
        for column in columns.values():
            for label in [label for label in column if label.startswith("Load-step")]:
                del column[label]
    formulas = dict.fromkeys(_DIRECT if s.controller.kp is None else _PID for s in stages)
    caption = (
        f"C(z) = {' or '.join(formulas)}, in {result.loop.gain_unit}, at "
        f"{readable.si(1 / result.sample_time, 'Hz', 5)}. Figures that do not say measured are "
        f"predicted on the plant of this run{_at_the_worst_point(result)}."
    )
    if result.before:
        caption += " The rows that start at 100% are shares of the earlier loop's figure."
    return _side_by_side(columns, caption)


def stages_table(result: Result, stages: Sequence[JudgedStage]) -> Table:
    caption = f"{_STAGES} All figures are predicted{_at_the_worst_point(result)}."
    return _side_by_side(_columns(result, stages), caption)


def power_stage_table(result: Result) -> Table:
    plants = zip(result.point_names, result.design.plants, strict=True)
    caption = (
        "Read from the fit, with no component values. A zero far above the resonance is known "
        "only roughly, since the sampling and the capacitor's ESR shape the response there too."
    )
    return _side_by_side({name: dict(_features(plant)) for name, plant in plants}, caption)


def _columns(result: Result, stages: Sequence[JudgedStage]) -> dict[str, dict[str, str]]:
    return {
        label: {"Type": structure_label(controller.type)}
        | readable.gains(controller)
        | readable.loop_figures(worst_case(loops), result.loop.gain_unit)
        for label, controller, loops in stages
    }


def _side_by_side(columns: Mapping[str, Mapping[str, str]], caption: str) -> Table:
    labels = dict.fromkeys(label for column in columns.values() for label in column)
    # The compensators' terms are in lower case, and stay together under their type.
    in_order = sorted(labels, key=lambda label: not (label == "Type" or label.islower()))
    rows = [[row, *(c.get(row, _NOT_APPLICABLE) for c in columns.values())] for row in in_order]
    return Table("", rows, ["", *columns] if len(columns) > 1 else (), caption, len(columns) > 2)


def _at_the_worst_point(result: Result) -> str:
    return ", each at the operating point where it is worst" * (len(result.design.plants) > 1)


def _features(plant: Plant) -> Iterator[tuple[str, str]]:
    def hertz(omega: float, digits: int = 3) -> str:
        return readable.si(omega / (math.tau * plant.sample_time), "Hz", digits)

    def ringing(pair: Pair) -> str:
        quality = f"Q {pair.frequency / (2 * pair.decay):.3g}" if pair.decay > 0 else "unstable"
        return f"{hertz(pair.frequency)}, {quality}"

    loop, stage = plant.loop, power_stage(plant)
    if math.isfinite(plant.output):
        command = f" at a {loop.command} of {loop.level(plant.duty)}" * math.isfinite(plant.duty)
        yield "Operating point", readable.si(plant.output, loop.y_unit) + command
    if not plant.needs_feedback:
        yield "Gain at DC", f"{plant.dc_gain:.3g} {loop.plant_unit}"
    slowest = slowest_pole(plant.model)
    if current_mode.applies(plant) and not slowest.imag:
        kind = ", which needs feedback" if plant.needs_feedback else ""
        yield "Slowest pole", hertz(abs(math.log(abs(slowest) or math.nan))) + kind
    elif stage.resonance:
        yield "Resonance", ringing(stage.resonance)
    else:
        yield "Slowest pole", hertz(stage.slow_pole)
    if loop.measures_output:
        is_clear = stage.rhp_zero < _HIGHEST_ZERO
        zero = hertz(stage.rhp_zero, 2) if is_clear else f"none below {hertz(_HIGHEST_ZERO, 2)}"
        yield "Right-half-plane zero", zero
        if stage.esr_zero < _HIGHEST_ZERO:
            yield "ESR zero", hertz(stage.esr_zero, 2)
    if stage.doublets:
        yield "Further resonance", "; ".join(ringing(each.poles) for each in stage.doublets)
