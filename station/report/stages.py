"""The compensators that a report sets side by side, all judged on this run's plants."""

from collections.abc import Mapping
from typing import NamedTuple

from station.engine.analysis.assessment import Assessment, evaluate
from station.engine.structures.controller import Compensator
from station.report import drawing as draw
from station.results.result import Result

BEFORE, PLAIN, ROBUST, NEW = "Before", "Plain VRFT", "Robust VRFT", "New"
STYLES = {
    BEFORE: (draw.GREY, "dash"),
    PLAIN: (draw.ORANGE, "dash"),
    ROBUST: (draw.GREEN, "dashdot"),
    NEW: (draw.BLUE, "solid"),
}
"""The colour and the dash of each one's lines."""


class JudgedStage(NamedTuple):
    label: str
    controller: Compensator
    loops: tuple[Assessment, ...]
    """One for each operating point."""


def before_and_after(result: Result) -> list[JudgedStage]:
    """The compensator that ran earlier, if any, and the new one."""
    return _beside_the_new(result, {BEFORE: result.before})


def design_stages(result: Result) -> list[JudgedStage]:
    """The gains after each step of the design."""
    steps = {PLAIN: result.design.vrft, ROBUST: result.design.robust}
    return _beside_the_new(result, {name: s.controller for name, s in steps.items() if s})


def _beside_the_new(result: Result, others: Mapping[str, Compensator | None]) -> list[JudgedStage]:
    design = result.design
    stages = [
        JudgedStage(label, gains, tuple(evaluate(plant, gains) for plant in design.plants))
        for label, gains in others.items()
        if gains is not None
    ]
    return [*stages, JudgedStage(NEW, design.controller, design.assessments)]
