"""What a twin is fitted to: each measurement, and how the bench was set for it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from station.engine.data_sheet import OperatingPoint, StatedCircuit
from station.engine.errors import InputError
from station.engine.identification.plant import Plant
from station.engine.specification import Specification
from station.engine.twin.fit import Lines
from station.engine.twin.hypothesis import Setting
from station.engine.twin.omissions import Evidence

_READ, _STATED = (0.01, 0.02), (0.02, 0.05)
"""Deviations of the input voltage and of the load: as an instrument was set, and as a user says."""
_NEAR_THE_SETPOINT = 0.15
"""A record from an open loop may lie this far from it. More is another scale, or another board."""


def evidence_of(plants: Sequence[Plant], specification: Specification) -> Evidence:
    """Raises InputError unless the data can be of the stated converter."""
    stated, first = specification.circuit, plants[0]
    assert stated
    loop = first.loop
    is_in_amps = stated.loop.has_comparator and loop.has_inner_loop
    if not (loop.reads_volts and (loop.modulates == stated.loop.modulates or is_in_amps)):
        raise InputError(
            f"The data runs from {loop.u_unit} to {loop.y_unit}, and the bench file's loop from "
            f"{stated.loop.u_unit} to V. Correct [converter] control, or give the data's units.",
            "bad-option",
        )
    if sum(not (plant.load or plant.input_voltage) for plant in plants) > 1:
        raise InputError(
            "Several measurements do not say at which input voltage and load they were made. List "
            "them as [[points]] in the bench file, in the order of the files.",
            "bad-option",
        )
    return Evidence(
        stated,
        loop,
        first.sample_time,
        tuple(_setting(plant, stated) for plant in plants),
        tuple(map(Lines.of, plants)) if stated.is_measured else (),
        not any(plant.is_delay_assumed for plant in plants),
    )


def as_stated(stated: StatedCircuit) -> Setting:
    point = OperatingPoint(stated.marked.input_voltage, stated.setpoint / stated.marked.load)
    return Setting(point, stated.setpoint, _STATED)


def _setting(plant: Plant, stated: StatedCircuit) -> Setting:
    output = stated.setpoint if math.isnan(plant.output) else abs(plant.output)
    if not abs(output / stated.setpoint - 1) < _NEAR_THE_SETPOINT:
        raise InputError(
            f"The data's output is {output:.3g} V, and [converter] output_voltage is "
            f"{stated.setpoint:g} V. Correct one of them, or give --y-scale. The record must keep "
            "the output's level.",
            "bad-option",
        )
    volts, ohms = (
        plant.input_voltage or stated.marked.input_voltage,
        plant.load or stated.marked.load,
    )
    spreads = (_READ if plant.input_voltage else _STATED)[0], (_READ if plant.load else _STATED)[1]
    return Setting(OperatingPoint(volts, output / ohms), output, spreads)
