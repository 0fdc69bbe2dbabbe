"""Turns a circuit's equations into a power stage that the Cython module can step."""

import math
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from cext.switched import TICKS_PER_PERIOD, Mode, Stage, active_current
from drivers.sim.circuit import Circuit
from drivers.sim.topologies import Topology, topology_of

__all__ = ["Comparator", "Peripherals", "build_stage", "charge_output", "rewire"]

ADC_FILTER_PERIODS = 0.15
"""The time constant ahead of the ADC, in switching periods."""
SUPPLY_SWING_S = 0.02
"""How long the supply takes to move by the nominal input voltage."""
LONGEST_STEP_RADIANS = 0.25
"""Short enough that no commutation is stepped over, and a cubic follows the output."""
SHORTEST_STEP_TICKS = 32
SATURATING_STEP = 0.2
"""The share of the saturation current by which the input voltage may move the inductor's current
in one piece. The chords of the saturation curve are then within 0.4% of it."""


@dataclass(frozen=True)
class Comparator:
    """Peak current mode: it ends each pulse when the switch's current reaches the command."""

    full_scale: float
    """Amps at the top of its DAC, which has the PWM's number of steps."""
    ramp: float
    """Slope compensation: the amps by which the threshold falls over a switching period."""
    least_duty: float = 0.02
    """The leading edge is blanked for so long."""
    largest_duty: float = 0.9


@dataclass(frozen=True)
class Peripherals:
    """The microcontroller's PWM and ADC."""

    pwm_steps: int = TICKS_PER_PERIOD
    pwm_alignment: Literal["edge", "centre"] = "edge"
    """The pulse starts with the period, or lies in its middle. The ADC samples at its start."""
    adc_bits: int = 12
    adc_noise: float = 0.5
    """A standard deviation, in counts."""
    comparator: Comparator | None = None

    def __post_init__(self) -> None:
        if self.pwm_alignment not in ("edge", "centre"):
            raise ValueError(f"pwm_alignment is {self.pwm_alignment!r}; use edge or centre")
        if not 8 <= self.adc_bits <= 16:
            raise ValueError(f"adc_bits is {self.adc_bits}; use 8 to 16")
        if not 0 <= self.adc_noise < math.inf:
            raise ValueError(f"adc_noise is {self.adc_noise}; it must be 0 or more counts")


def build_stage(
    circuit: Circuit,
    control_divider: int = 1,
    seed: int = 0,
    peripherals: Peripherals | None = None,
) -> Stage:
    """A stage at rest."""
    peripherals = peripherals or Peripherals()
    stage = Stage(
        divider=control_divider,
        seed=seed % 2**64,
        pwm_steps=peripherals.pwm_steps,
        centred=peripherals.pwm_alignment == "centre",
        adc_bits=peripherals.adc_bits,
    )
    if peripherals.comparator:
        stage.fit_comparator(**asdict(peripherals.comparator))
    stage.noise = peripherals.adc_noise
    stage.supply_slew = circuit.input_voltage / (SUPPLY_SWING_S * circuit.switching_frequency)
    rewire(stage, circuit)
    return stage


def rewire(stage: Stage, circuit: Circuit) -> None:
    """Change the parts of a running stage. Currents and voltages carry over."""
    topology = topology_of(circuit)
    carried = dict(zip(stage.names, stage.state, strict=True))
    keys = [(switch, diode, False) for switch in (False, True) for diode in (False, True)]
    keys += [(False, True, True), (True, True, True)]
    stage.wire(
        {name: carried.get(name, value) for name, value in topology.state_at_rest().items()},
        {key: _mode(topology, stage.ticks_per_period, *key) for key in keys},
        synchronous=circuit.synchronous,
        active_load=topology.active_load(),
        saturation=circuit.saturation_current,
    )


def charge_output(stage: Stage, volts: float) -> None:
    """Put the output capacitors at this voltage, at once."""
    stage.state = [
        volts if name in ("capacitor", "bank", "filtered") else value
        for name, value in zip(stage.names, stage.state, strict=True)
    ]


def _mode(topology: Topology, period: int, switch: bool, diode: bool, driven: bool) -> Mode:
    """`period` is in ticks; `driven` is whether a synchronous rectifier's transistor is on."""
    circuit, x = topology.circuit, topology.states
    equations = topology.equations(switch, diode, x["one"] * (0 if driven else circuit.diode_drop))
    tick = 1 / (circuit.switching_frequency * period)
    rates = {name: rate * tick for name, rate in equations.rates.items()}
    circuit_only = np.array([rates.get(name, topology.zero) for name in x])
    rates["filtered"] = (equations.output - x["filtered"]) / (ADC_FILTER_PERIODS * period)
    if "sensed" in x:
        rates["sensed"] = (topology.current - x["sensed"]) / (ADC_FILTER_PERIODS * period)
    rates["area"] = equations.output
    per_tick = np.array([rates.get(name, x.get(f"{name}_slope", topology.zero)) for name in x])
    first_stride, stride = _strides(topology, np.linalg.eigvals(circuit_only), period)
    idle_state, idle_value = topology.when_idle()
    return Mode(
        expm(per_tick),
        topology.moving,
        output=equations.output,
        current=topology.current,
        switch_margin=equations.switch_margin,
        diode_margin=equations.diode_margin,
        output_slope=equations.output @ per_tick,
        input=equations.input,
        pinned=None if switch or diode else (list(x).index(idle_state), idle_value),
        first_stride=first_stride,
        stride=stride,
    )


def _strides(topology: Topology, poles: NDArray[np.inexact], period: int) -> tuple[int, int]:
    """The ticks of the first piece after an edge, and of the longest. Poles are per tick."""
    circuit = topology.circuit
    tick = 1 / (circuit.switching_frequency * period)
    lasting = [np.abs(poles.imag).max(), LONGEST_STEP_RADIANS / period]
    if circuit.saturation_current:
        amps = circuit.input_voltage * tick / circuit.inductance
        lasting.append(LONGEST_STEP_RADIANS * amps / (SATURATING_STEP * circuit.saturation_current))
    if active := topology.active_load():
        # Sources are stepped explicitly, so the load must not drain the capacitor within a piece.
        siemens = active_current(active[2], *active) / active[2]
        lasting.append(siemens * tick / circuit.capacitance)
    first, longest = (
        max(round(LONGEST_STEP_RADIANS / max(rates)), SHORTEST_STEP_TICKS)
        for rates in ([*lasting, np.abs(poles).max()], lasting)
    )
    return first, longest
