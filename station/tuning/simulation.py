"""Starts the simulated bench that a bench file describes, and gives the bench that points at it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.sim.bench import SimulatedBench
from drivers.sim.circuit import Circuit
from drivers.sim.scopes import MODELS, default_wiring
from station.bench.schema import (
    Bench,
    LoadSection,
    McuSection,
    ScopeSection,
    SupplySection,
    SyncProbe,
)
from station.engine.errors import InputError

_ADC_HEADROOM = 1.25
"""The simulated divider puts the ADC's full scale this far above the trip level."""


@contextmanager
def serve(bench: Bench, state: Path | None = None) -> Iterator[tuple[Bench, SimulatedBench]]:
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
    circuit = Circuit(
        topology=bench.converter.topology,
        switching_frequency=bench.converter.switching_frequency,
        **parts.model_dump(exclude={"scope", "control_divider", "fixed_point", "seed"}),
    )
    with SimulatedBench(
        circuit,
        full_scale=_ADC_HEADROOM * bench.limits.output_voltage,
        full_scale_current=bench.limits.current and _ADC_HEADROOM * bench.limits.current,
        control_divider=parts.control_divider,
        scope=parts.scope if bench.experiment.capture == "scope" else None,
        fixed_point=parts.fixed_point,
        state=state,
        seed=parts.seed,
    ) as simulated:
        inputs = [parts.input_voltage, *filter(None, (p.input_voltage for p in bench.points))]
        loads = [parts.load, *filter(None, (point.load for point in bench.points))]
        devices: dict[str, object] = {
            "simulation": None,
            "mcu": McuSection(port=simulated.port),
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
