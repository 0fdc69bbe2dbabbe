"""What would meet a requirement in volts that no compensator meets."""

from __future__ import annotations

import math
from functools import partial

from station.engine.errors import DesignError
from station.engine.specification import Specification
from station.engine.structures.controller import Compensator
from station.engine.synthesis.in_volts import quickest, within_the_steps
from station.engine.synthesis.problem import Problem
from station.engine.synthesis.unmet import worst_step
from station.engine.twin.steps import steps_of
from station.engine.twin.twin import Twin
from station.engine.twin.unknowns import output_farads, with_more_capacitance
from station.engine.twin.what_if import changed

_TRIALS, _MOST = 4, 30.0
"""Each is a whole design. More than this factor on the capacitors is another converter."""
_SPARE = 1.1
"""On the factor at which a limit would just be met, so that a trial is likely to show it."""


def what_would_meet(twin: Twin, nearest: Compensator, wanted: Specification) -> str:
    """A sentence or two. Any capacitance that it names has been designed for, on the twin."""
    found = worst_step(twin, nearest)
    assert found
    usage, name, outcome = found
    if outcome.run.event.kind == "start":
        given = twin.fit.hypothesis.stated.digital.soft_start
        return (
            f"That is with a soft start of {1e3 * steps_of(twin).soft_start:.3g} ms"
            f"{'' if given else ', since none is stated'}. Slow it, and give its "
            "time as [circuit] soft_start."
        )
    stated, factor, power = twin.fit.hypothesis.stated, 1.0, 0.7
    relaxed = "Relax that limit, or allow a higher --ms or a richer --controller."
    for _ in range(_TRIALS):
        before, step = usage, min(_SPARE * usage ** (1 / power), _MOST / factor)
        factor *= step
        try:
            plants = changed(twin, partial(with_more_capacitance, factor=factor))
            controller = _nearest(Problem(plants, wanted))
        except DesignError:
            break
        assert plants[0].twin
        if (found := worst_step(plants[0].twin.twin, controller)) is None:
            marked = 1e6 * output_farads(stated.marked)
            dip = twin.requirements.dip
            asked = f"{100 * dip / stated.setpoint:.3g}%" if dip and name == "dip" else "It"
            return (
                f"{asked} needs about {_rounded_up(factor * marked):g} µF at the output, in place "
                f"of {marked:.3g} µF, as more of the same parts. Or else: {relaxed.lower()}"
            )
        usage = found[0]
        if factor >= _MOST or usage >= before:
            break
        power = min(max(math.log(before / usage) / math.log(step), 0.3), 1)
    return f"No more output capacitance was found to meet it. {relaxed}"


def _nearest(problem: Problem) -> Compensator:
    """To the limits in volts."""
    problem, found = quickest(problem)
    return problem.structure.compensator(within_the_steps(problem, found))


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")
