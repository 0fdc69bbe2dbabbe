"""A Result as stored data, and back.

Every stored key is named here, so that the engine's classes can change while the format does not.
Figures that follow from a plant and a controller are worked out again, not stored.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from station.engine.analysis.assessment import evaluate
from station.engine.arrays import Array, ComplexArray
from station.engine.data.lines import Lines
from station.engine.design import Design, Stage, predict
from station.engine.identification.plant import Plant
from station.engine.loops import loop_of
from station.engine.specification import Specification
from station.engine.structures.controller import Compensator, Controller
from station.engine.structures.direct_form import DirectForm
from station.results.result import LoadStep, PointVerification, Result, Verification

Data = dict[str, Any]

_CONTROLLER = "type kp ki kd alpha"
_SPECIFICATION = (
    "controller ms settling_time reference_model flexible optimizer ms_estimator objective "
    "effort seed"
)
_LATER_OPTIONS = (
    "tolerance line_tolerance ms_corners phase_margin gain_margin duty_noise crossover topology"
)
"""Release 0.1 wrote none of the keys that are called later."""
_DESIGN = "sample_time ms ms_bound ms_toeplitz limiting_point warnings reference_model convergence"
_PLANT = "name num den omega sigma coherence noise signal warnings"
_LATER_PLANT = "duty output measured_noise topology hidden_height needs_feedback "
_LATER_PLANT += "samples swept added_delay input_voltage switching_frequency has_continuous_peer "
_LATER_PLANT += "line_corners is_delay_assumed load"
_LATER_POINT = "crossover_hz phase_margin_deg gain_margin_db"
_POINT = "name ms deviation predicted_ms frequency magnitude"
_LOAD_STEP = "label dip recovery time volts"


def encode(result: Result) -> Data:
    design, measured = result.design, result.verification
    return {
        **_fields(result, "warnings committed duty_noise setup"),
        "design": {
            **_fields(design, f"{_DESIGN} ms_corners limited_by"),
            "specification": _fields(design.specification, f"{_SPECIFICATION} {_LATER_OPTIONS}"),
            "controller": design.controller.to_dict(),
            "vrft": _encode_stage(design.vrft),
            "robust": _encode_stage(design.robust),
            "plants": [
                _fields(plant, f"{_PLANT} {_LATER_PLANT}") | {"loop": plant.loop.units}
                for plant in design.plants
            ],
            **_encode_twin(design),
        },
        "verification": measured
        and {
            **_fields(measured, "ms passed deviation objections"),
            "points": [_encode_point(point) for point in measured.points],
        },
        "before": result.before and result.before.to_dict(),
        "load_steps": [_fields(step, _LOAD_STEP) for step in result.load_steps],
    }


def decode(data: Data, run: Path) -> Result:
    design, twin = _design(data["design"]), data["design"].get("twin")
    return Result(
        design=_with_twin(design, twin) if twin else design,
        warnings=tuple(map(str, data["warnings"])),
        verification=data["verification"] and _verification(data["verification"]),
        committed=data["committed"],
        run=run,
        before=data["before"] and decode_controller(data["before"]),
        load_steps=tuple(map(_load_step, data["load_steps"])),
        duty_noise=_figure(data["duty_noise"]),
        setup=dict(data["setup"]),
    )


def decode_controller(data: Data) -> Compensator:
    kind, *gains = (data[key] for key in _CONTROLLER.split())
    if kind in ("pi", "pid", "pidf"):
        return Controller(kind, *map(float, gains))
    if gains != [None] * len(gains):
        raise ValueError(f"there is no controller {kind!r} with gains")
    num, den = _curves(data, "num den")
    if not (np.isfinite([num, den]).all() and den[:1].tolist() == [1]):
        raise ValueError("its compensator's coefficients make no sense")
    return DirectForm.of(num, den, str(kind))


def _encode_twin(design: Design) -> Data:
    wanted = design.specification
    if not (wanted.circuit and design.sheet):
        return {}
    from station.runs import twin_evidence  # a run with no twin starts faster

    return {"twin": twin_evidence.encode(wanted.circuit, wanted.requirements, design.sheet)}


def _with_twin(design: Design, data: Data) -> Design:
    """Its figures are the stored ones. It is fitted again only if more is asked of it."""
    from station.engine.twin.attaching import sharing, twin_of
    from station.runs import twin_evidence

    circuit, requirements, sheet = twin_evidence.decode(data)
    wanted = replace(design.specification, circuit=circuit, requirements=requirements)
    plants = sharing(twin_of(design.plants, wanted)) if sheet.is_trusted else design.plants
    return replace(design, specification=wanted, plants=plants, sheet=sheet)


def _encode_stage(stage: Stage | None) -> Data | None:
    return None if stage is None else {**stage.controller.to_dict(), "ms": stage.ms}


def _stage(data: Data | None) -> Stage | None:
    return None if data is None else Stage(decode_controller(data), _figure(data["ms"]))


def _design(data: Data) -> Design:
    sample_time, model = float(data["sample_time"]), data["reference_model"]
    controller = decode_controller(data["controller"])
    plants = tuple(_plant(plant, sample_time) for plant in data["plants"])
    if not sample_time > 0 or data["limiting_point"] not in range(len(plants)):
        raise ValueError("its sample time or its operating points make no sense")
    options = {key: data["specification"][key] for key in _SPECIFICATION.split()}
    options |= {key: data["specification"].get(key) for key in _LATER_OPTIONS.split()}
    specification = Specification(**options)
    was_unvaried = len(plants) > 1 and specification.line_tolerance is None
    if was_unvaried and "line_corners" not in data["plants"][0]:
        # Releases without this key judged several points at their own input voltages only.
        plants = tuple(replace(plant, line_corners=(1.0, 1.0)) for plant in plants)
    if "ms_corners" not in data:
        again = predict(plants, controller, specification)
        data = data | _fields(again, "ms_corners limited_by")
    return Design(
        sample_time=sample_time,
        specification=specification,
        controller=controller,
        ms=_figure(data["ms"]),
        ms_bound=_figure(data["ms_bound"]),
        ms_toeplitz=_figure(data["ms_toeplitz"]),
        plants=plants,
        assessments=tuple(evaluate(plant, controller) for plant in plants),
        limiting_point=int(data["limiting_point"]),
        warnings=tuple(map(str, data["warnings"])),
        ms_corners=_figure(data["ms_corners"]),
        limited_by=data["limited_by"] and str(data["limited_by"]),
        vrft=_stage(data["vrft"]),
        robust=_stage(data["robust"]),
        reference_model=model and (tuple(map(float, model[0])), tuple(map(float, model[1]))),
        convergence=None if data["convergence"] is None else _array(data["convergence"]),
    )


def _plant(data: Data, sample_time: float) -> Plant:
    omega, sigma, coherence = _curves(data, "omega sigma coherence")
    return Plant(
        name=str(data["name"]),
        sample_time=sample_time,
        num=_array(data["num"]),
        den=_array(data["den"]),
        omega=omega,
        sigma=np.nan_to_num(sigma, nan=math.inf),
        coherence=coherence,
        noise=_optional(data, "noise"),
        signal=_optional(data, "signal"),
        warnings=tuple(map(str, data["warnings"])),
        duty=_optional(data, "duty"),
        output=_optional(data, "output"),
        measured_noise=data.get("measured_noise") and float(data["measured_noise"]),
        topology=data.get("topology"),
        loop=loop_of(*map(str, data.get("loop", ()))),
        needs_feedback=data.get("needs_feedback") is True,
        samples=int(data.get("samples", 0)),
        swept=data.get("swept") and (float(data["swept"][0]), float(data["swept"][1])),
        added_delay=float(data.get("added_delay", 0)),
        is_delay_assumed=data.get("is_delay_assumed") is True,
        input_voltage=data.get("input_voltage") and float(data["input_voltage"]),
        switching_frequency=data.get("switching_frequency") and float(data["switching_frequency"]),
        load=data.get("load") and float(data["load"]),
        has_continuous_peer=data.get("has_continuous_peer") is True,
        line_corners=_line_corners(data.get("line_corners")),
        hidden_height=_curves(data, "omega hidden_height")[1]
        if data.get("hidden_height")
        else None,
    )


def _line_corners(ends: Any) -> tuple[float, float] | None:
    if ends is None:
        return None
    low, high = map(float, ends)
    if not 0 < low <= high < math.inf:
        raise ValueError("its corners of the line make no sense")
    return low, high


def _verification(data: Data) -> Verification:
    return Verification(
        _figure(data["ms"]),
        data["passed"] is True,
        _figure(data["deviation"]),
        tuple(map(_point, data["points"])),
        tuple(map(str, data.get("objections", ()))),
    )


def _encode_point(point: PointVerification) -> Data:
    data = _fields(point, f"{_POINT} {_LATER_POINT}")
    if point.loop_gain is not None and point.lines:
        data["loop_gain"] = _parts(point.loop_gain)
        data["lines"] = {"omega": point.lines.omega, **_parts(point.lines.values)}
    return data


def _point(data: Data) -> PointVerification:
    frequency, magnitude = _curves(data, "frequency magnitude")
    lines = data.get("lines")
    return PointVerification(
        str(data["name"]),
        _figure(data["ms"]),
        _figure(data["deviation"]),
        data["predicted_ms"] and float(data["predicted_ms"]),
        frequency,
        magnitude,
        _optional(data, "crossover_hz"),
        _figure(data.get("phase_margin_deg")),
        _figure(data.get("gain_margin_db")),
        lines and _complex(data["loop_gain"], frequency),
        lines and Lines(omega := _array(lines["omega"]), _complex(lines, omega)),
    )


def _parts(values: ComplexArray) -> Data:
    return {"real": values.real, "imag": values.imag}


def _complex(parts: Data, along: Array) -> ComplexArray:
    real, imag, _ = _curves({**parts, "along": along}, "real imag along")
    return np.asarray(real + 1j * imag)


def _optional(data: Data, name: str) -> float:
    return math.nan if data.get(name) is None else float(data[name])


def _load_step(data: Data) -> LoadStep:
    dip, recovery = _figure(data["dip"]), _figure(data["recovery"])
    return LoadStep(str(data["label"]), dip, recovery, *_curves(data, "time volts"))


def _fields(source: object, names: str) -> Data:
    return {name: getattr(source, name) for name in names.split()}


def _figure(value: Any) -> float:
    """JSON has no infinity, so an unbounded figure is stored as null."""
    return math.inf if value is None else float(value)


def _array(values: Any) -> Array:
    return np.array(values, float).ravel()


def _curves(data: Data, names: str) -> list[Array]:
    curves = [_array(data[name]) for name in names.split()]
    if len({len(curve) for curve in curves}) > 1:
        raise ValueError(f"the arrays {names} differ in length")
    return curves
