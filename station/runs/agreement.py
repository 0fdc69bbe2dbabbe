"""Whether the files of a run folder tell of one and the same run.

Each check raises ValueError with what is wrong, worded to follow the name of the file.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from station.engine.data.sweep import Measurement, Sweep
from station.results.result import Result

Data = Mapping[str, Any]

_STORED = (
    "sample_time objective loop controller robustness vrft reference_model limiting_point "
    "simulated before verification load_steps coefficients twin requirements"
)
"""The keys of a result that are copied from the evidence."""
_PREDICTED = "ms", "effort", "crossover_hz", "phase_margin_deg"
"""Of the figures that are worked out again, those that every release defines alike."""
_SAME = 1e-9
"""A copy differs by no more than another machine's rounding."""
_ALIKE = 0.05
"""Releases agree on a predicted figure to about 1%."""


def check_evidence(result: Result, data: Data) -> None:
    """That the figures in the evidence are those of its gains on its plants."""
    design, measured = result.design, result.verification
    stated = {key: data["design"]["controller"].get(key) for key in ("num", "den")}
    if stated["num"] and any(_differences(stated, design.controller.to_dict(), _SAME)):
        raise ValueError("its gains and its coefficients are of different compensators")
    if not math.isclose(design.ms, ms := result.performance.ms, rel_tol=_ALIKE):
        raise ValueError(f"it states an Ms of {design.ms:.3f}, but its gains give {ms:.3f}")
    if design.vrft and design.ms > (1 + _ALIKE) * design.specification.ms:
        raise ValueError(f"its design is not within its limit on Ms, {design.specification.ms:g}")
    if measured and len(measured.points) != len(design.plants):
        raise ValueError("it was verified at other operating points than it was designed for")
    if measured and result.committed and not measured.passed:
        raise ValueError("it says that gains were committed which failed their verification")


def check_result(stored: Data, result: Result, has_ended_well: bool) -> None:
    """That the stored result is the evidence's. An earlier release wrote fewer keys.

    A run that stops during a commit may leave the two at different stages of it.
    """
    fresh = result.to_dict()
    for path, one, other in _result_differences(stored, fresh, has_ended_well):
        raise ValueError(f"its {path} is {_short(one)}, where the evidence gives {_short(other)}")


def check_measurement(measurement: Measurement, result: Result, index: int) -> None:
    """That the plant with this `index` came from this record or sweep."""
    plant = result.design.plants[index]
    found: dict[str, tuple[object, object]] = {
        "name": (measurement.name, plant.name),
        "kind": (type(measurement).__name__.lower(), "sweep" if plant.swept else "record"),
    }
    # Operating points may differ by 1% in their period, and the first one's is stored.
    if not math.isclose(measurement.sample_time, result.sample_time, rel_tol=0.011):
        found["sample time"] = measurement.sample_time, result.sample_time
    if not isinstance(measurement, Sweep):
        found["length"] = len(measurement.y), plant.samples or len(measurement.y)
        mean = float(measurement.y.mean())
        # Of many bursts, some may have been left out.
        slack = float(measurement.y.std()) if measurement.seams else _SAME * abs(mean)
        if abs(mean - plant.output) > slack + _SAME:
            found["mean output"] = mean, plant.output
    elif len(measurement.frequency) < plant.samples:
        found["length"] = len(measurement.frequency), plant.samples
    for label, (one, other) in found.items():
        if one != other:
            raise ValueError(f"its {label} is {one!r}, where the evidence has {other!r}")


def check_bench(bench: Data, result: Result) -> None:
    """That a voltage loop was tuned under this bench file's setpoint and limits."""
    setup: Any = result.setup
    if "setpoint" not in setup or not result.loop.reads_volts:
        return
    stage, limits, used = bench["converter"], bench["limits"], setup["limits"]
    stated = {"converter.output_voltage": (stage["output_voltage"], setup["setpoint"])}
    plant = result.design.plants[0]
    if (frequency := plant.switching_frequency) and not plant.loop.switching_frequency(plant.duty):
        stated["converter.switching_frequency"] = stage["switching_frequency"], frequency
    if "coefficients" not in setup:  # the probe narrows them to what its loop can do
        stated["limits.output_voltage"] = limits["output_voltage"], used["output_voltage"]
        if result.loop.commands_duty and "duty" in limits:
            stated["limits.duty"] = limits["duty"], [used["duty_min"], used["duty_max"]]
    for key, (one, other) in stated.items():
        if any(_differences(one, other, _SAME)):
            raise ValueError(f"its {key} is {one}, where the evidence has {other}")


_Difference = tuple[str, object, object]


def _result_differences(stored: Data, fresh: Data, with_commit: bool) -> Iterator[_Difference]:
    if len(stored["points"]) != len(fresh["points"]):
        yield "number of points", len(stored["points"]), len(fresh["points"])
    for key in "verification", "inner":
        if bool(stored.get(key)) != bool(fresh.get(key)):
            yield key, stored.get(key), fresh.get(key)
    keys = _STORED.split() + ["committed"] * with_commit
    yield from _differences({key: stored[key] for key in keys if key in stored}, fresh, _SAME)

    def predicted(figures: Data, but: str = "") -> Data:
        return {key: figures[key] for key in ("name", *_PREDICTED) if key in figures and key != but}

    # Of several points, earlier releases gave the crossover of another than the slowest.
    changed = "crossover_hz" if len(stored["points"]) > 1 else ""
    figures = {
        "performance": predicted(stored["performance"], but=changed),
        "points": [*map(predicted, stored["points"])],
    }
    yield from _differences(figures, fresh, _ALIKE)
    if "inner" in stored:
        for path, *values in _result_differences(stored["inner"], fresh["inner"], False):
            yield f"inner.{path}", values[0], values[1]


def _differences(one: Any, other: Any, share: float, path: str = "") -> Iterator[_Difference]:
    """Where JSON values differ. The `other` may have more keys."""
    if isinstance(one, dict) and isinstance(other, dict):
        for key, value in one.items():
            yield from _differences(value, other.get(key), share, f"{path}.{key}".lstrip("."))
    elif isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        for index, (first, second) in enumerate(zip(one, other, strict=True)):
            yield from _differences(first, second, share, f"{path}[{index}]")
    elif isinstance(one, int | float) and isinstance(other, int | float):
        if not math.isclose(one, other, rel_tol=share):
            yield path, one, other
    elif one != other:
        yield path, one, other


def _short(value: object) -> str:
    text = "absent" if value is None else repr(value)
    return text if len(text) < 60 else f"{text[:56]}..."
