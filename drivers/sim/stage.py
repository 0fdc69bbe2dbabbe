"""Puts a circuit on the solver, with the microcontroller's PWM and ADC."""

import math
from dataclasses import dataclass
from typing import Literal

from cext.circuit.modulator import Modulation
from cext.circuit.rest import output_capacitors, state_at_rest
from cext.circuit.system import System
from cext.switched import TICKS_PER_PERIOD, Stage
from drivers.sim.circuit import Circuit

__all__ = ["Comparator", "Peripherals", "build_stage", "charge_output", "rewire"]

SUPPLY_SWING_S = 0.02
"""How long the supply takes to move by the nominal input voltage."""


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
    sets_period: bool = False
    """The compare value is the switching period, of which the nominal one has `pwm_steps`."""
    adc_trigger: Literal["timer", "pwm"] = "timer"
    """The control step's own, or each switching period's start. Only then do the two differ."""

    def __post_init__(self) -> None:
        if self.pwm_alignment not in ("edge", "centre"):
            raise ValueError(f"pwm_alignment is {self.pwm_alignment!r}; use edge or centre")
        if not 8 <= self.adc_bits <= 16:
            raise ValueError(f"adc_bits is {self.adc_bits}; use 8 to 16")
        if not 0 <= self.adc_noise < math.inf:
            raise ValueError(f"adc_noise is {self.adc_noise}; it must be 0 or more counts")
        if self.comparator and self.pwm_alignment != "edge":
            raise ValueError("a comparator needs edge-aligned pulses")

    @property
    def modulation(self) -> Modulation:
        peak = self.comparator
        comparator = (peak.ramp, peak.least_duty, peak.largest_duty) if peak else None
        return Modulation(self.sets_period, self.pwm_alignment == "centre", comparator)


class PowerStage(Stage):
    """A stage that knows its circuit."""

    system: System


def build_stage(
    circuit: Circuit,
    control_divider: int = 1,
    seed: int = 0,
    peripherals: Peripherals | None = None,
) -> PowerStage:
    """A stage at rest."""
    peripherals = peripherals or Peripherals()
    system = circuit.system(peripherals.modulation)
    stage = PowerStage(
        divider=control_divider,
        seed=seed % 2**64,
        pwm_steps=peripherals.pwm_steps,
        adc_bits=peripherals.adc_bits,
        halves_steps=system.channels.halves_steps,
        sets_period=peripherals.sets_period,
        full_scale=peripherals.comparator.full_scale if peripherals.comparator else 1,
    )
    if comparator := system.modulation.comparator:
        stage.fit_comparator(*comparator)
    stage.noise = peripherals.adc_noise
    stage.is_triggered_by_pwm = peripherals.adc_trigger == "pwm"
    stage.supply_slew = circuit.input_voltage / (SUPPLY_SWING_S * circuit.switching_frequency)
    stage.system, rest = system, state_at_rest(system)
    is_charged = circuit.initial_output_voltage not in (None, rest["filtered"])
    if is_charged:  # so no current flows
        rest |= {name: 0.0 for name in rest if name[0] == "l" or name in ("excess", "sensed")}
    system.wire(stage, list(rest.values()))
    if is_charged:
        charge_output(stage, circuit.initial_output_voltage or 0)
    return stage


def rewire(stage: PowerStage, circuit: Circuit) -> None:
    """Change the parts of a running stage. Currents and voltages carry over."""
    carried = dict(zip(stage.names, stage.state, strict=True))
    stage.system = system = circuit.system(stage.system.modulation)
    if not circuit.active_load:
        carried["drawn"] = 0.0
    system.wire(stage, [carried.get(name, 0.0) for name in system.names])


def charge_output(stage: PowerStage, volts: float) -> None:
    """Put the output capacitors at this voltage, at once."""
    signs = dict(output_capacitors(stage.system.schematic), filtered=1)
    stage.state = [
        signs[name] * volts if name in signs else value
        for name, value in zip(stage.names, stage.state, strict=True)
    ]
