"""A study as numbers, as tables, and as a page with the paper's figures."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from station.compare.study import Runs, Study
from station.engine.arrays import Array
from station.engine.lti.impulse import is_non_minimum_phase
from station.engine.lti.toeplitz import toeplitz_norm
from station.engine.synthesis.optimizers import LABELS
from station.report.page import Chart, Section, Table, render_page

_GAINS = "kp", "ki", "kd"
_FAR_OVER = 1.05
_IDLE = "VRFT already meets the limit. For a harder test, lower it or ask for a faster loop."
_FOOLED = "The Toeplitz estimator passed unstable loops. The response estimator tests for them."


def to_dict(study: Study) -> dict[str, Any]:
    case, wanted = study.case, study.case.specification
    rho0 = case.j.minimiser[None]
    lower, upper, _ = np.broadcast_arrays(*case.box, case.reach)
    return {
        "name": case.name,
        "controller": wanted.controller,
        "ms_limit": wanted.ms,
        "ms_estimator": wanted.ms_estimator,
        "judged_on": case.judged_on,
        "plant": {
            "norm": toeplitz_norm(case.impulse.taps),
            "non_minimum_phase": is_non_minimum_phase(case.impulse),
        },
        "reference_model": {"num": case.td.num.tolist(), "den": case.td.den.tolist()},
        "box": {"lower": lower.tolist(), "upper": upper.tolist()},
        "agents": study.agents,
        "seed": wanted.seed,
        "vrft": {
            **dict(zip(_GAINS, rho0[0].tolist(), strict=False)),
            "cost": case.j.minimum,
            "ms": float(case.estimate(rho0)[0]),
            "judged_ms": float(case.judge(rho0)[0]),
        },
        "optimizers": {
            name: _runs_as_dict(runs, wanted.ms) for name, runs in study.results.items()
        },
    }


def tables(study: Study) -> list[Table]:
    """The setting, then the paper's three tables, and what the gains do on the plant."""
    data = to_dict(study)

    def table(title: str, header: Sequence[str], values: Callable[[Any], Any]) -> Table:
        rows = [[LABELS[k], *map(_number, values(v))] for k, v in data["optimizers"].items()]
        return Table(title, rows, ["optimizer", *header])

    spread = ["median", "deviation", "min", "max"]
    gains = [name for name in _GAINS if name in data["vrft"]]
    return [
        Table("Setting", _setting(data)),
        table("Final cost", spread, lambda runs: [runs["cost"][key] for key in spread]),
        table("Estimated Ms", spread, lambda runs: [runs["ms"][key] for key in spread]),
        table(
            f"Ms on the {data['judged_on']}",
            ["median", "max", "runs 5% over", "runs unstable"],
            lambda r: [r["judged_ms"]["median"], r["judged_ms"]["max"], r["over"], r["unstable"]],
        ),
        table("Median gains", gains, lambda runs: [runs[name]["median"] for name in gains]),
        table(
            "Convergence",
            ["iteration (ms)", "iterations", "to converge (ms)"],
            lambda runs: [
                round(1e3 * runs["iteration_time"], 2),
                runs["iterations_to_converge"],
                round(1e3 * runs["iteration_time"] * runs["iterations_to_converge"], 1),
            ],
        ),
    ]


def page(studies: Sequence[Study]) -> bytes:
    sections = [Section(study.case.name, [*tables(study), *_charts(study)]) for study in studies]
    subtitle = "A Monte Carlo study of robust VRFT. Its gains are not checked for use on hardware."
    return render_page("The optimizers compared", sections, subtitle)


def _runs_as_dict(runs: Runs, limit: float) -> dict[str, Any]:
    return {
        "runs": len(runs.cost),
        "cost": _spread(runs.cost),
        "ms": _spread(runs.ms),
        "judged_ms": _spread(runs.judged_ms),
        **{name: _spread(gain) for name, gain in zip(_GAINS, runs.gains.T, strict=False)},
        "over": int(np.sum(runs.judged_ms > _FAR_OVER * limit)),
        "unstable": int(np.isinf(runs.judged_ms).sum()),
        "iteration_time": runs.iteration_time,
        "iterations_to_converge": runs.iterations_to_converge,
        "convergence": runs.history.mean(axis=0).tolist(),
    }


def _spread(values: Array) -> dict[str, Any]:
    return {
        "median": float(np.median(values)),
        "deviation": float(values.std()) if np.isfinite(values).all() else np.inf,
        "min": float(values.min()),
        "max": float(values.max()),
        "values": values.tolist(),
    }


def _setting(data: Mapping[str, Any]) -> list[list[str]]:
    def listed(values: Sequence[float]) -> str:
        return " ".join(map(_number, values))

    model, step1 = data["reference_model"], data["vrft"]
    first = next(iter(data["optimizers"].values()))
    size = f"{data['agents']} agents, {len(first['convergence']) - 1} iterations"
    start = "the wrong way" if data["plant"]["non_minimum_phase"] else "the right way"
    fooled = any(
        reading <= _FAR_OVER * data["ms_limit"] and judged == np.inf
        for runs in data["optimizers"].values()
        for reading, judged in zip(runs["ms"]["values"], runs["judged_ms"]["values"], strict=True)
    )
    return [
        ["plant", f"peak gain {data['plant']['norm']:.4g}; its response starts {start}"],
        ["controller", f"{data['controller'].upper()}, Ms at most {data['ms_limit']:g}"],
        ["estimator", data["ms_estimator"]],
        ["reference model", f"{listed(model['num'])} / {listed(model['den'])}"],
        ["VRFT gains", listed([step1[name] for name in _GAINS if name in step1])],
        [
            "their Ms",
            f"{_number(step1['ms'])} estimated, "
            f"{_number(step1['judged_ms'])} on the {data['judged_on']}",
        ],
        ["box", f"{listed(data['box']['lower'])} to {listed(data['box']['upper'])}"],
        ["runs", f"{first['runs']} of {size}, seed {data['seed']}"],
        *([["note", _IDLE]] if step1["ms"] <= data["ms_limit"] else []),
        *([["note", _FOOLED]] if fooled else []),
    ]


def _charts(study: Study) -> list[Chart]:
    def boxes(title: str, samples: Sequence[Array], caption: str = "") -> Chart:
        traces = [
            {"type": "box", "name": name, "y": y} for name, y in zip(names, samples, strict=True)
        ]
        return Chart(title, traces, {"showlegend": False}, caption)

    names, results = [LABELS[name] for name in study.results], study.results.values()
    curves = [
        {"type": "scatter", "mode": "lines", "name": LABELS[name], "y": runs.history.mean(axis=0)}
        for name, runs in study.results.items()
    ]
    axes = {
        "xaxis": {"title": {"text": "iteration"}},
        "yaxis": {
            "title": {"text": "mean of the least cost"},
            "type": "log",
            "minorloglabels": "complete",
        },
    }
    taps = {"type": "scatter", "mode": "lines", "name": "taps", "y": study.case.impulse.taps}
    judged = f"Ms on the {study.case.judged_on}"
    return [
        Chart("The plant's impulse response", [taps], {"xaxis": {"title": {"text": "sample"}}}),
        Chart("Mean convergence", curves, axes),
        boxes("Final cost", [runs.cost for runs in results]),
        boxes("Estimated Ms", [runs.ms for runs in results]),
        boxes(judged, [runs.judged_ms for runs in results], "Unstable runs are left out."),
        *(
            boxes(_GAINS[i], [runs.gains[:, i] for runs in results])
            for i in range(len(study.case.reach))
        ),
    ]


def _number(value: float) -> str:
    return f"{value:.5g}" if np.isfinite(value) else "infinite"
