"""How the gains were found, and what another limit would buy."""

from functools import lru_cache

import numpy as np

from station.engine.design import Design
from station.engine.synthesis.optimizers import LABELS
from station.engine.tradeoff import tradeoff
from station.report import drawing as draw
from station.report.drawing import axis, below, dots, line, panels
from station.report.page import Chart, Table
from station.results.result import Result

# A commit draws its report three times, and a cascade's has two designs.
_tradeoff = lru_cache(maxsize=2)(tradeoff)


def convergence_chart(design: Design) -> Chart | Table:
    title = "Optimizer convergence"
    if design.convergence is None:
        return Table(title, [], caption="No swarm ran: plain VRFT met the limit.", wide=True)
    name, costs = LABELS[design.specification.optimizer], design.convergence
    scale = "log" if 0 < 10 * costs.min() < costs.max() else "linear"
    traces = [line(name, np.arange(1.0, len(costs) + 1), costs, draw.BLUE)]
    layout = panels(axis("Iteration"), axis("Least cost", type=scale, exponentformat="e"))
    caption = f"{name} on the VRFT cost with its penalty on Ms, seed {design.specification.seed}."
    return Chart(title, traces, layout, caption)


def tradeoff_chart(result: Result) -> Chart:
    curve, limit = _tradeoff(result.design), result.robustness.ms_limit
    title = "IAE over these gains'"
    marked = {"mode": "lines+markers"}
    label = "fastest at each limit"
    traces = [
        line(label, curve.ms_limit, curve.iae / curve.own_iae, draw.GREY, **marked),
        below(line(label, curve.ms_limit, curve.settling_time * 1e6, draw.GREY, **marked)),
        dots("these gains", [limit], [1], draw.BLUE, 10),
        below(dots("these gains", [limit], [curve.own_settling_time * 1e6], draw.BLUE, 10)),
    ]
    from_zero = {"rangemode": "tozero", "exponentformat": "none"}
    layout = panels(axis("Ms limit"), axis(title, **from_zero), axis("Settling (µs)", **from_zero))
    caption = (
        "IAE is the area of the error after the objective's step. A higher limit gives up margin "
        "for speed, unless another limit holds the gains back."
    )
    return Chart("Speed against Ms", traces, layout, caption)
