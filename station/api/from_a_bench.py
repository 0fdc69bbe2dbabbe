"""What `design --bench` takes from a bench file, with no device touched."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from station.bench.file import BenchName, read_bench
from station.bench.stated import with_the_data_sheet
from station.engine.data.record import Record
from station.engine.data.sweep import Measurement, Sweep
from station.engine.errors import InputError
from station.engine.loops import Loop, loop_of
from station.engine.specification import Specification
from station.files.meaning.responses import SweptColumns
from station.files.read import read_data
from station.options import number, overridden


class DescribedBy:
    """Raises InputError for a wrong file, or a `topology` that contradicts its circuit."""

    def __init__(self, name: BenchName, topology: str | None) -> None:
        self._bench = bench = read_bench(name, offline=True)
        self.topology = topology or bench.converter.topology
        if bench.circuit and self.topology != bench.converter.topology:
            raise InputError(
                f"--topology is {topology}, and the bench file's circuit is a "
                f"{bench.converter.topology}. Leave the option out.",
                "bad-option",
            )

    def specification(self, earlier: Specification) -> Specification:
        """The file's options, over the `earlier` ones of a run folder or the defaults."""
        options = self._bench.design.model_dump() | {"topology": self.topology}
        found = with_the_data_sheet(overridden(earlier, options), self._bench)
        if not earlier.circuit or earlier.circuit.is_measured:
            return found
        raise InputError(
            "That run folder holds no measurement. Give --bench alone, to design from its circuit.",
            "bad-option",
        )

    def unmeasured(self, reading: Mapping[str, Any]) -> tuple[Sweep, Specification]:
        """The response of the circuit alone, and a specification that knows it for that."""
        from station.engine.twin.attaching import own_response

        bench, wanted = self._bench, self.specification(Specification())
        if not (wanted.circuit and bench.circuit):
            raise InputError(
                "There is no data, and the bench file has no [circuit] to design from. Give a "
                "record or a Bode file, or add [circuit] with the marked values.",
                "needs-circuit",
            )
        if idle := reading.keys() - {"sample_time", "u_unit"}:
            raise InputError(f"The option {min(idle)} is for data. Leave it out.", "bad-option")
        loop = loop_of(reading["u_unit"]) if "u_unit" in reading else self._loop
        is_scaled = bench.converter.command_full_scale or not loop.u.is_share
        if wanted.circuit.loop.has_comparator and not (
            is_scaled and bench.circuit.slope_compensation is not None
        ):
            raise InputError(
                "With no data, peak current mode needs [converter] command_full_scale and "
                "[circuit] slope_compensation, both in amps. Add them.",
                "bench-file",
            )
        period = bench.circuit.control_divider / bench.switching_frequency
        period = number("sample_time", reading.get("sample_time", period), "s")
        stated = replace(wanted.circuit, is_measured=False)
        return own_response(stated, loop, period), replace(wanted, circuit=stated)

    def reading(self, data: Sequence[Any], options: dict[str, Any]) -> dict[str, Any]:
        """A Bode file does not show its control period, which the bench file may give."""
        parts = self._bench.circuit
        is_stated = parts and "control_divider" in parts.model_fields_set
        paths = [Path(each) for each in data if isinstance(each, str | os.PathLike)]
        if not (parts and is_stated and paths and paths[0].is_file()) or "sample_time" in options:
            return options
        period = parts.control_divider / self._bench.switching_frequency
        is_swept = isinstance(read_data(paths[0], [], period, "measured" in options), SweptColumns)
        return options | {"sample_time": period} if is_swept else options

    def placed(self, found: Sequence[Measurement], has_unit: bool) -> list[Measurement]:
        """Each with its point's settings, if it has none; and a sweep with the stated command."""
        points = self._bench.points if len(self._bench.points) == len(found) else ()
        placed: list[Measurement] = []
        for n, each in enumerate(found):
            if points:
                volts, ohms = (
                    each.input_voltage or points[n].input_voltage,
                    each.load or points[n].load,
                )
                each = replace(each, input_voltage=volts, load=ohms)
            if isinstance(each, Sweep) and not has_unit and not self._loop.has_inner_loop:
                each = replace(each, loop=self._loop)
            if isinstance(each, Record) and not self._loop.switching_frequency(1):
                hertz = each.switching_frequency or self._bench.switching_frequency
                each = replace(each, switching_frequency=hertz)
            placed.append(each)
        return placed

    @property
    def _loop(self) -> Loop:
        unit = self._bench.limits.command_unit
        return loop_of(unit) if unit else self._bench.converter.voltage_loop
