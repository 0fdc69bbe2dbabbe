"""The simulated board: the firmware library wired to a power stage, a flash and a serial cable."""

import math
import time
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cext import firmware_fixed, firmware_float, own_fixed, own_float
from cext.circuit.schematic import NetlistError
from cext.circuit.tables import MOST_PIECES
from cext.switched import Controller
from drivers.sim.cable import Cable
from drivers.sim.circuit import Circuit
from drivers.sim.flash import Flash
from drivers.sim.stage import Peripherals, build_stage, rewire
from drivers.sim.wiring import Probes
from firmware_iface import units, values
from firmware_iface.parallel import without_integrator
from firmware_iface.protocol import LONG_SET_SIZE
from firmware_iface.values import Gains, Limits, Polynomials

__all__ = ["Board", "BoardDesign", "FactoryGains", "InnerLoop", "OwnProgram", "PortOptions"]

HIGHEST_DUTY = 0.95
TOP_MARGIN_CODES = 8
"""The hard limits lie this far below the ADC's full scale, so that they can trip."""
NOISE_MARGIN_CODES = 8
NOISE_MARGIN_DEVIATIONS = 10
"""Two readings differ by at most 7 deviations of the simulated noise, which is bounded."""
INPUT_HEADROOM = 2
"""The input's ADC has its full scale this far above the nominal supply."""
LOCKOUT_HYSTERESIS = 1.05
_OWN_SOFT_START_S = 0.1
_OWN_UNITS = "duty", "deg", "s", "Hz", "kHz"  # as own_board.h numbers them
_DIODE_STAGE = 1
_SYNCHRONOUS_STAGES = {"buck": 2, "boost": 3, "sepic": 4}


@dataclass(frozen=True)
class FactoryGains:
    """What a board runs while its flash is blank."""

    gains: Gains
    setpoint: float
    limits: Limits


@dataclass(frozen=True)
class InnerLoop:
    """The PI of average current mode, in duty per amp, and the range of its reference."""

    kp: float
    ki: float
    amps_min: float
    amps_max: float


@dataclass(frozen=True)
class OwnProgram:
    """Firmware that is the user's own, with the probe in it, in place of the library."""

    compensator: Polynomials
    """What it was built with: an integrator and at most two more poles, in `unit` per volt."""
    setpoint: float
    limits: Limits
    probe: Literal["measure", "try", "store"] = "store"
    """How much of the probe it has taken up."""
    inner: InnerLoop | None = None
    """A current loop, whose reference the compensator then sets, in amps per volt."""
    reports_current: bool = False
    """With no such loop, it still records the inductor's current for the probe."""
    unit: str = "duty"
    """Of its command and that command's `limits`: also "deg", "s", "Hz" or "kHz"."""


@dataclass(frozen=True)
class PortOptions:
    """What a port may add to the least that the library needs. Times are in seconds."""

    restart_delay: float = 0.0
    """0 latches every trip."""
    names_stage: bool = False
    """The port tells the library whether it has a diode, or which synchronous stage it is."""
    input_lockout: float | None = None
    """The input volts below which it stops. None where the input is not sampled."""
    skip_pulses: bool = False
    flash_write_time: float = 0.0
    flash_stalls: bool = False
    """A write holds up the control interrupt, so the port stops the PWM meanwhile."""
    factory_set: bytes | FactoryGains | None = None
    """As `station export` writes it, or as the values to encode for this board."""
    late_compare: bool = False
    """The port loads a compare value one step later than it drives or opens the switches."""
    own_program: OwnProgram | None = None


@dataclass(frozen=True)
class BoardDesign:
    """What the board's designer chose, beside the circuit."""

    full_scale_volts: float
    full_scale_amps: float
    control_divider: int
    fixed_point: bool
    buffer_samples: int
    peripherals: Peripherals
    options: PortOptions = PortOptions()

    def __post_init__(self) -> None:
        if not (0 < self.full_scale_volts < math.inf and 0 < self.full_scale_amps < math.inf):
            raise ValueError("the ADC's full scale must be a positive number")
        if self.control_divider < 1:
            raise ValueError(f"control_divider is {self.control_divider}; it must be 1 or more")
        if not 16 <= self.buffer_samples < 2**16:
            raise ValueError(f"buffer_samples is {self.buffer_samples}; use 16 to 65535")


class Board:
    """For one thread at a time."""

    def __init__(
        self, circuit: Circuit, design: BoardDesign, flash: Flash, cable: Cable, seed: int
    ) -> None:
        self.circuit = circuit
        self.design = design
        self.flash = flash
        self.cable = cable
        self.probes = Probes(circuit.switching_frequency)
        self.control_rate = circuit.switching_frequency / design.control_divider
        self.time = 0.0
        self.work = 0.0
        """The solver's pieces in a period, of late. Ringing takes hundreds."""
        self.load = circuit.load
        self.stage = build_stage(circuit, design.control_divider, seed, design.peripherals)
        self.stage.codes_per_amp = self.stage.adc_codes / design.full_scale_amps
        self.stage.codes_per_input_volt = self.stage.adc_codes / (
            INPUT_HEADROOM * circuit.input_voltage
        )
        self.scale_divider(1.0)
        self.power_up()

    def power_up(self) -> None:
        self.flash.powered = True
        own = self.design.options.own_program
        self.firmware = self._start_own(own) if own else self._start_library()

    def _start_own(self, own: OwnProgram) -> own_float.OwnFirmware:
        design, codes, stores = self.design, self.stage.adc_codes, own.probe == "store"
        num, filter_den = without_integrator(own.compensator)
        den = np.convolve([1, -1], filter_den)
        build = own_fixed.OwnFirmware if design.fixed_point else own_float.OwnFirmware
        inner = own.inner or InnerLoop(0, 0, 0, 0)
        hertz = self.circuit.switching_frequency
        full_commands = {"deg": 180, "s": 1 / hertz, "Hz": hertz, "kHz": hertz / 1e3}
        return build(
            "cascade" if own.inner else "voltage-mode",
            design={
                "rate": self.control_rate,
                "volts_per_code": design.full_scale_volts / codes,
                "amps_per_code": design.full_scale_amps / codes,
                "pwm_steps": self.stage.pwm_steps,
                "unit": _OWN_UNITS.index(own.unit),
                "full_command": full_commands.get(own.unit, 1),
                "duty_min": own.limits.duty_min,
                "duty_max": own.limits.duty_max,
                "setpoint": own.setpoint,
                "trip_volts": own.limits.output_voltage,
                "trip_amps": own.limits.current or math.inf,
                "soft_start_seconds": _OWN_SOFT_START_S,
                "b": [*num, 0, 0, 0][:4],
                "a": [*-den[1:], 0, 0][:3],
                "installs": own.probe != "measure",
                "peak_current": design.peripherals.comparator is not None,
                "reports_current": own.reports_current,
                "inner_kp": inner.kp,
                "inner_ki": inner.ki,
                "amps_min": inner.amps_min,
                "amps_max": inner.amps_max,
            },
            buffer_samples=design.buffer_samples,
            send=self._send,
            read_slot=self.flash.read if stores else None,
            write_slot=self._write_slot if stores else None,
            write_stalls_control=design.options.flash_stalls,
        )

    def _start_library(self) -> firmware_float.Firmware:
        build = firmware_fixed if self.design.fixed_point else firmware_float
        codes, steps = self.stage.adc_codes, self.stage.pwm_steps
        options = self.design.options
        lockout = (options.input_lockout or 0) * self.stage.codes_per_input_volt
        input_scale = INPUT_HEADROOM * self.circuit.input_voltage / self.design.full_scale_volts
        library: type[firmware_float.Firmware] = build.Firmware
        return library(
            identity=f"simulated {self.circuit.topology}",
            control_rate=self.control_rate,
            volts_per_count=self.design.full_scale_volts / codes,
            amps_per_count=self.design.full_scale_amps / codes,
            pwm_steps=steps,
            limits={
                "duty_min": 0,
                "duty_max": math.ceil(HIGHEST_DUTY * steps),
                "voltage": codes - TOP_MARGIN_CODES,
                "current": codes - TOP_MARGIN_CODES,
            },
            largest_fall=_largest_fall(self.circuit, self.design, self.control_rate),
            soft_start_steps=_soft_start_steps(self.circuit, self.control_rate),
            buffer_samples=self.design.buffer_samples,
            send=self._send,
            read_slot=self.flash.read,
            write_slot=self._write_slot,
            write_stalls_control=options.flash_stalls,
            restart_delay_ms=math.ceil(1000 * options.restart_delay),
            stage=_stage_code(self.circuit) if options.names_stage else 0,
            skip_pulses=options.skip_pulses,
            input_start=round(LOCKOUT_HYSTERESIS * lockout),
            input_stop=round(lockout),
            input_scale=round(1024 * input_scale) if input_scale < 63 else 0,
            factory_set=self._factory_set(),
            late_compare=options.late_compare,
        )

    def _factory_set(self) -> bytes | None:
        given, design, codes = self.design.options.factory_set, self.design, self.stage.adc_codes
        if not isinstance(given, FactoryGains):
            return given
        volts, amps = design.full_scale_volts / codes, design.full_scale_amps / codes
        top = codes - TOP_MARGIN_CODES
        board = values.Board(
            "",
            self.control_rate,
            volts,
            self.stage.pwm_steps,
            Limits(0, HIGHEST_DUTY, top * volts, top * amps),
            design.buffer_samples,
            design.fixed_point,
            amps,
            ("current-mode",),
        )
        limits = units.encode_limits(board, given.limits)
        is_current = design.peripherals.comparator is not None
        encoded = units.encode_set(board, given.gains, given.setpoint, limits, is_current)
        return encoded.ljust(LONG_SET_SIZE, b"\0")

    def cut_power(self) -> None:
        """Of the microcontroller. The gate falls low, and the input supply stays."""
        self.flash.powered = False

    @property
    def powered(self) -> bool:
        return self.flash.powered

    def set_load(self, ohms: float, *, resistive: bool = False) -> None:
        """An active load draws what these ohms would at its voltage, unless it is `resistive`."""
        active = None if resistive else self.circuit.active_load
        rewire(self.stage, replace(self.circuit, load=ohms, active_load=active))
        self.load = ohms

    def set_supply(self, volts: float) -> None:
        self.stage.supply = volts

    def scale_divider(self, factor: float) -> None:
        self.stage.codes_per_volt = factor * self.stage.adc_codes / self.design.full_scale_volts

    def serve(self, data: bytes) -> None:
        """One pass of the firmware's main loop."""
        if self.powered:
            self.firmware.receive(data)
            self.firmware.poll(time.monotonic_ns() // 1_000_000)

    def run(self, steps: int, *, stalled: bool = False) -> None:
        self.stage.sampler = self.probes.sampler if self.probes.sweeping else None
        before = self.stage.pieces
        self.stage.run(self.firmware if self.powered and not stalled else Controller(), steps)
        self.work = (self.stage.pieces - before) / max(steps * self.design.control_divider, 1)
        if self.work > 1.5 * MOST_PIECES or not math.isfinite(self.stage.output):
            raise NetlistError(
                "its diodes chatter, or its state is no longer a number. Give each diode some "
                "resistance, and look for a value that is off by many decades"
            )
        self.time += steps / self.control_rate

    @property
    def busy(self) -> bool:
        """Something is under way that will end sooner if time runs faster."""
        return self.is_sweeping or self.awaits_sync or (self.powered and self.firmware.busy)

    @property
    def is_sweeping(self) -> bool:
        return self.probes.state() in ("filling", "triggered")

    @property
    def awaits_sync(self) -> bool:
        """An oscilloscope is armed for the edge that the running sequence will give."""
        is_armed = self.probes.state() == "armed" and self.probes.trigger == "sync"
        return is_armed and self.powered and self.firmware.injecting

    def _write_slot(self, slot: int, data: bytes) -> bool:
        options = self.design.options
        self.run(round(options.flash_write_time * self.control_rate), stalled=options.flash_stalls)
        return self.flash.write(slot, data)

    def _send(self, frame: bytes) -> None:
        if self.powered:
            self.cable.send(frame)


def _stage_code(circuit: Circuit) -> int:
    """0 names none, so that the library takes the stage at its worst."""
    if circuit.netlist or circuit.topology not in _SYNCHRONOUS_STAGES:
        return 0
    return _SYNCHRONOUS_STAGES[circuit.topology] if circuit.synchronous else _DIODE_STAGE


def _largest_fall(circuit: Circuit, design: BoardDesign, control_rate: float) -> int:
    """In ADC codes, with the capacitor alone feeding the heaviest load that the board is for."""
    volts = design.full_scale_volts
    amps = max(design.full_scale_amps / circuit.step_up(volts), 3 * volts / circuit.load)
    fall = amps * (1 / (control_rate * circuit.capacitance) + circuit.capacitor_resistance)
    codes = 1 << design.peripherals.adc_bits
    noise = max(NOISE_MARGIN_CODES, NOISE_MARGIN_DEVIATIONS * design.peripherals.adc_noise)
    return min(math.ceil(fall / volts * codes + noise), codes - 1)


def _soft_start_steps(circuit: Circuit, control_rate: float) -> int:
    """Slow beside the resonance, even at a high duty, and beside a light load's discharge."""
    inductance = circuit.inductance + (circuit.second_inductance or 0)
    resonance = 2 * math.pi * math.sqrt(inductance * circuit.output_capacitance)
    seconds = max(200 * resonance, 20 * circuit.load * circuit.output_capacitance)
    return round(min(max(seconds * control_rate, 20_000), 2_000_000))
