"""A stated circuit, its requirements and what its twin said, as stored data and back."""

import math
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from cext.circuit.assembly import ActiveLoad, Circuit
from cext.circuit.netlist import Netlist
from station.engine.data_sheet import Digital, OperatingPoint, Requirements, StatedCircuit
from station.engine.loops import loop_of
from station.engine.loops.kind import StatedLimits, StatedRange
from station.engine.twin.figures import FittedPart, Impedance, MsMap, Promise, Sheet, Waveform

Data = dict[str, Any]


def encode(stated: StatedCircuit, requirements: Requirements | None, sheet: Sheet) -> Data:
    """A user's netlist is kept as its text, so that the folder stands by itself."""
    marked, limits = stated.marked, stated.digital.limits
    parts = {field.name: getattr(marked, field.name) for field in fields(marked)}
    parts["netlist"] = marked.netlist and marked.netlist.text
    parts["active_load"] = marked.active_load and asdict(marked.active_load)
    modulated = limits.modulated and limits.modulated[1:]
    return {
        "marked": parts,
        "given": sorted(stated.given),
        "loop": stated.loop.units,
        **{name: getattr(stated, name) for name in ("setpoint", "trip", "is_measured")},
        "digital": stated.digital._asdict()
        | {"limits": limits._asdict() | {"modulated": modulated}},
        "requirements": requirements and requirements._asdict(),
        "sheet": {
            **{name: getattr(sheet, name) for name in ("misfit", "is_trusted", "measured_at")},
            **{name: [each._asdict() for each in getattr(sheet, name)] for name in _LISTS},
            "worst_point": sheet.worst_point,
            "ms_map": sheet.ms_map and sheet.ms_map._asdict(),
        },
    }


_LISTS = "parts", "promises", "waveforms", "impedances"


def decode(data: Data) -> tuple[StatedCircuit, Requirements | None, Sheet]:
    parts, digital, loop = _tuples(data["marked"]), _tuples(data["digital"]), loop_of(*data["loop"])
    parts["netlist"] = parts["netlist"] and Netlist(parts["netlist"])
    parts["active_load"] = parts["active_load"] and ActiveLoad(**parts["active_load"])
    limits = _tuples(digital["limits"])
    limits["modulated"] = limits["modulated"] and StatedRange(loop, *limits["modulated"])
    digital["limits"] = StatedLimits(**limits)
    stated = StatedCircuit(
        Circuit(**parts),
        frozenset(data["given"]),
        loop,
        float(data["setpoint"]),
        float(data["trip"]),
        Digital(**digital),
        data["is_measured"] is True,
    )
    wanted = data["requirements"] and Requirements(**_tuples(data["requirements"]))
    return stated, wanted, _sheet(data["sheet"])


def _sheet(data: Data) -> Sheet:
    def unbounded(each: Data) -> Data:
        return each | {key: math.inf for key in ("value", "bound") if each[key] is None}

    return Sheet(
        tuple(FittedPart(**each) for each in data["parts"]),
        data["misfit"],
        data["is_trusted"] is True,
        tuple(OperatingPoint(*each) for each in data["measured_at"]),
        tuple(Promise(**unbounded(each)) for each in data["promises"]),
        data["worst_point"] and OperatingPoint(*data["worst_point"]),
        data["ms_map"] and MsMap(**_arrays(data["ms_map"])),
        tuple(Waveform(**_arrays(each)) for each in data["waveforms"]),
        tuple(Impedance(**_arrays(each)) for each in data["impedances"]),
    )


def _tuples(data: Data) -> Data:
    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    return {key: frozen(value) for key, value in data.items()}


def _arrays(data: Data) -> Data:
    """JSON has no infinity, so an unbounded figure is stored as null."""
    return {
        key: np.nan_to_num(np.array(x, float), nan=math.inf, posinf=math.inf)
        if isinstance(x, list)
        else x
        for key, x in data.items()
    }
