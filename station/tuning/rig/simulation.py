"""Starts the simulated bench that a bench file describes, and gives the bench that points at it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path

from drivers.sim.bench import PortOptions, SimulatedBench
from drivers.sim.board import FactoryGains, InnerLoop, OwnProgram
from drivers.sim.circuit import Circuit
from drivers.sim.scopes import MODELS, default_wiring
from drivers.sim.stage import Comparator, Peripherals
from firmware_iface.parallel import without_integrator
from firmware_iface.protocol import UnrepresentableError
from firmware_iface.values import Gains, Polynomials
from station.bench.parts import circuit_from, naming_the_netlist, require_gates_for
from station.bench.schema import (
    Bench,
    LoadSection,
    McuSection,
    ScopeSection,
    SupplySection,
    SyncProbe,
)
from station.engine.errors import InputError
from station.tuning.rig.rigs import limits_of

ADC_HEADROOM = 1.25
"""The simulated divider puts the ADC's full scale this far above the trip level."""
_OWN_START_S = 0.3  # a user's own firmware is running by the time that anyone connects
_RAMP_SHARE = 0.75
"""Of the inductor's down-slope: between the least that is stable at any duty, and deadbeat."""
_COMMAND_HEADROOM = 2.5
"""The comparator's full scale over the command at the setpoint: room for a start and load steps."""


def circuit_of(bench: Bench) -> Circuit:
    """The power stage of a simulated bench. Its `load` is all the loads' ohms at the setpoint."""
    parts, converter = bench.simulation, bench.converter
    assert parts is not None
    circuit = circuit_from(
        parts, converter.topology, bench.switching_frequency, converter.output_voltage
    )
    return replace(circuit, current_sense=bool(parts.own_inner or parts.own_reports_current))


def peripherals_of(bench: Bench) -> Peripherals:
    """The PWM and ADC of a simulated bench."""
    assert bench.simulation is not None
    keys = {field.name for field in fields(Peripherals)}
    loop, named = bench.modulator, bench.simulation.model_dump(include=keys)
    comparator = _comparator_of(bench) if loop.has_comparator else None
    return Peripherals(**named, comparator=comparator, sets_period=loop.modulates == "period")


def _comparator_of(bench: Bench) -> Comparator:
    """What the bench file leaves out is sized as a designer would, for the setpoint."""
    parts = bench.simulation
    assert parts is not None
    ramp, full_scale = parts.slope_compensation, bench.converter.command_full_scale
    if ramp is None or full_scale is None:
        amps = circuit_of(bench).switch_current(bench.converter.output_voltage)
        ramp = _RAMP_SHARE * amps.fall if ramp is None else ramp
        full_scale = full_scale or _COMMAND_HEADROOM * amps.threshold(ramp)
    return Comparator(full_scale, ramp, largest_duty=parts.largest_duty)


def _factory_gains(bench: Bench) -> FactoryGains | None:
    if not (bench.simulation and bench.simulation.factory_gains):
        return None
    gains = Gains(*bench.simulation.factory_gains)
    return FactoryGains(gains, bench.converter.output_voltage, limits_of(bench))


def _own_program(bench: Bench) -> OwnProgram | None:
    parts = bench.simulation
    if not (parts and parts.own_num and parts.own_den):
        return None
    compensator = Polynomials(parts.own_num, parts.own_den)
    try:
        without_integrator(compensator)
    except UnrepresentableError as error:
        raise InputError(f"[simulation] own_num and own_den: {error}.", "bench-file") from error
    setpoint, inner = bench.converter.output_voltage, None
    if parts.own_inner:
        if max(len(parts.own_num), len(parts.own_den)) > 3:
            raise InputError(
                "[simulation] own_num and own_den: a cascade runs a 2p2z.", "bench-file"
            )
        full_scale = bench.converter.command_full_scale
        full_scale = full_scale or _COMMAND_HEADROOM * circuit_of(bench).inductor_current(setpoint)
        low, high = bench.limits.command or (0, 1)
        inner = InnerLoop(*parts.own_inner, low * full_scale, high * full_scale)
    program = OwnProgram(
        compensator, setpoint, limits_of(bench), parts.probe, inner, parts.own_reports_current
    )
    loop = bench.modulator
    return replace(program, unit=loop.u_unit) if loop.needs_the_probe else program


@contextmanager
def serve(
    bench: Bench, state: Path | None = None, *, in_turns: bool = True
) -> Iterator[tuple[Bench, SimulatedBench]]:
    """The bench as hardware, and its simulator. Not `in_turns`, the converter runs on by itself."""
    parts = bench.simulation
    if parts is None:
        raise InputError(
            "This bench file describes real hardware. Give one with a [simulation] section, "
            "such as sim-boost.",
            "bench-file",
        )
    if parts.scope not in map(str.lower, MODELS):
        raise InputError(
            f"[simulation] scope = {parts.scope!r} is not simulated. "
            f"Choose from: {', '.join(MODELS)}.",
            "bench-file",
        )
    circuit = circuit_of(bench)
    require_gates_for(bench.modulator, circuit, parts)
    with (
        naming_the_netlist(parts),
        SimulatedBench(
            circuit,
            full_scale=ADC_HEADROOM * bench.limits.output_voltage,
            full_scale_current=bench.limits.current and ADC_HEADROOM * bench.limits.current,
            control_divider=parts.control_divider,
            peripherals=peripherals_of(bench),
            options=PortOptions(
                restart_delay=parts.restart_delay or 0,
                flash_write_time=parts.flash_write_time or 0,
                flash_stalls=parts.flash_stalls,
                factory_set=_factory_gains(bench),
                own_program=_own_program(bench),
            ),
            scope=parts.scope if bench.experiment.capture == "scope" else None,
            fixed_point=parts.fixed_point,
            buffer_samples=parts.buffer_samples,
            baudrate=parts.baudrate if parts.real_time else None,
            in_turns=in_turns,
            state=state,
            seed=parts.seed,
        ) as simulated,
    ):
        if parts.firmware == "own":
            simulated.run_for(_OWN_START_S)  # its user starts it before the station
        inputs = [parts.input_voltage, *filter(None, (p.input_voltage for p in bench.points))]
        loads = [circuit.load, *filter(None, (point.load for point in bench.points))]
        if promised := bench.requirements:
            inputs += promised.input_voltage or ()
            amps = filter(None, promised.output_current or ())
            loads += [bench.converter.output_voltage / each for each in amps]
        devices: dict[str, object] = {
            "simulation": None,
            "mcu": McuSection(port=simulated.port, baudrate=parts.baudrate),
            "supply": SupplySection(
                resource=simulated.supply_resource, voltage=(min(inputs) / 2, 2 * max(inputs))
            ),
            "load": LoadSection(
                resource=simulated.load_resource, resistance=(min(loads) / 2, 10 * max(loads))
            ),
        }
        if bench.experiment.capture == "scope":
            sync = SyncProbe(channel=3 if 3 in default_wiring(parts.scope) else "external")
            devices["scope"] = ScopeSection(resource=simulated.scope_resource, sync=sync)
        yield bench.model_copy(update=devices), simulated
