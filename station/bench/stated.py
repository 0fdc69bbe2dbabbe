"""What a bench file states of its converter, as the engine takes it."""

from dataclasses import replace

from station.bench.parts import circuit_from, given_parts, naming_the_netlist, require_gates_for
from station.bench.schema import Bench
from station.engine.data_sheet import Digital, StatedCircuit
from station.engine.errors import InputError
from station.engine.specification import Specification

_ADC_RANGE = 1.6
"""Times the setpoint: a usual full scale, for where no board tells its own."""


def with_the_data_sheet(specification: Specification, bench: Bench) -> Specification:
    """With the bench file's [circuit] and [requirements]. Raises InputError."""
    parts, converter, loop = bench.circuit, bench.converter, bench.converter.voltage_loop
    if bench.requirements and not parts:
        raise InputError(
            "[requirements] cannot be judged without the circuit: one measurement gives no other "
            "load, and no volts. Add [circuit] with the marked values; or remove [requirements], "
            "and measure the extremes as [[points]].",
            "needs-circuit",
        )
    if not parts:
        return replace(specification, circuit=None, requirements=None)
    if loop.has_inner_loop:
        raise InputError(
            "The station has no twin for average current mode. Remove [circuit] and "
            "[requirements], and measure the extremes as [[points]].",
            "bench-file",
        )
    setpoint = converter.output_voltage
    marked = circuit_from(parts, converter.topology, bench.switching_frequency, setpoint)
    with naming_the_netlist(parts):
        marked.schematic  # noqa: B018 (it raises for values that the netlist cannot take)
    require_gates_for(loop, marked, parts)
    digital = Digital(
        bench.stated_limits,
        parts.pwm_steps,
        _ADC_RANGE * setpoint / 2**parts.adc_bits,
        parts.pwm_alignment == "centre" if "pwm_alignment" in parts.model_fields_set else None,
        parts.adc_trigger == "pwm" or loop.modulates != "period",
        parts.slope_compensation,
        parts.largest_duty,
        parts.soft_start,
    )
    given = frozenset({*parts.model_fields_set, *given_parts(parts)})
    stated = StatedCircuit(marked, given, loop, setpoint, bench.limits.output_voltage, digital)
    promised = bench.requirements.in_volts(setpoint) if bench.requirements else None
    return replace(specification, circuit=stated, requirements=promised)
