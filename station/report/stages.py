"""The gains that a report sets side by side."""

from typing import NamedTuple

from station.engine.assessment import Assessment, evaluate
from station.engine.controller import Compensator
from station.result import Result

BEFORE, PLAIN, ROBUST, FINAL = "Before", "Plain VRFT", "Robust VRFT", "Final"


class JudgedStage(NamedTuple):
    label: str
    controller: Compensator
    loops: tuple[Assessment, ...]
    """One for each operating point."""


def judged_stages(result: Result) -> list[JudgedStage]:
    """The earlier gains and each step of the design, all on this run's plants."""
    design = result.design
    earlier = {
        BEFORE: result.before,
        PLAIN: design.vrft.controller if design.vrft else None,
        ROBUST: design.robust.controller if design.robust else None,
    }
    stages = [
        JudgedStage(label, gains, tuple(evaluate(plant, gains) for plant in design.plants))
        for label, gains in earlier.items()
        if gains is not None
    ]
    return [*stages, JudgedStage(FINAL, design.controller, design.assessments)]
