"""The sections and keys of a bench file, and what must hold between them."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, create_model, model_validator

from station.bench.circuit import CircuitSection
from station.bench.command_range import with_its_unit
from station.bench.parts import check_parts
from station.bench.quantities import (
    Amperes,
    Fraction,
    Hertz,
    Number,
    Ohms,
    Positive,
    ProbeFactor,
    Seconds,
    Volts,
    written_in,
)
from station.bench.requirements import RequirementsSection
from station.bench.section import Section, Word, require
from station.bench.simulation import SimulationSection
from station.engine.loops import CONTROLS, Loop, loop_of
from station.engine.loops.kind import StatedLimits, StatedRange
from station.engine.specification import TOPOLOGIES
from station.options import DesignOptions, Option, declared

FORMAT = 1
_WIDEST_RANGE = 8  # times the nominal frequency, either way: twice that of any resonant stage
_LARGEST_AMPLITUDE = 0.2  # of a duty or a current command: no converter answers more linearly

Channel = Annotated[int, Field(ge=1, le=8)]
Address = Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")]

if TYPE_CHECKING:
    Topology = str
else:
    Topology = Literal[TOPOLOGIES]


class ConverterSection(Section):
    topology: Word[Topology]
    switching_frequency: Hertz | None = None
    """Required unless the loop commands it, which `Bench` checks."""
    output_voltage: Volts
    control: Word[Literal["voltage", "peak-current", "average-current", "frequency", "phase"]] = (
        "voltage"
    )
    command_full_scale: Amperes | None = None
    loop: Address | None = None

    @property
    def voltage_loop(self) -> Loop:
        return CONTROLS[self.control]


class LimitsSection(Section):
    duty: tuple[Fraction, Fraction] = (0.0, 1.0)
    """Required where the station commands a duty, which `Bench` checks."""
    command: tuple[Number, Number] | None = None
    command_unit: Literal["Hz", "kHz", "s", "deg"] | None = None
    """Of a frequency or a phase that is not given in the board's own. Written units set it."""
    output_voltage: Volts
    current: Amperes | None = None

    @model_validator(mode="before")
    @classmethod
    def _in_one_unit(cls, keys: Any) -> Any:
        return with_its_unit(keys) if isinstance(keys, dict) else keys

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        require(self.duty[0] < self.duty[1], "duty must be [lowest, highest], such as [0.05, 0.8]")
        low, high = self.command or (0, 1)
        require(low < high, "command must be [lowest, highest]: put the smaller number first")
        return self


def _design_key(option: Option) -> Any:
    kinds: dict[str, Any] = {"integer": int, "flag": bool, "text": str}
    if option.kind == "quantity":
        finite = Field(ge=0, allow_inf_nan=False)
        kinds["quantity"] = Annotated[float, finite, written_in(*option.words)]
    if option.kind == "choice":
        kinds["choice"] = Word[Literal[option.words]]  # type: ignore[misc, name-defined]
    return kinds[option.kind] | None, None


if TYPE_CHECKING:
    DesignSection = Section
else:
    # A key for each design option. One that is absent takes the engine's default.
    DesignSection = create_model(
        "DesignSection",
        __base__=Section,
        **{name: _design_key(option) for name, option in declared(DesignOptions).items()},
    )


class ExperimentSection(Section):
    capture: Word[Literal["scope", "mcu"]] = "scope"
    loop: Word[Literal["open", "closed"]] = "open"
    amplitude: Positive | None = None
    """In the command's own unit."""
    prbs_bits: Annotated[int, Field(ge=7, le=15)] | None = None
    periods: Annotated[int, Field(ge=1, le=64)] | None = None
    stiff_load: bool = True
    """Whether there may be one. Only the user can rule it out where the data cannot."""
    load_step: Annotated[Fraction, Field(le=0.9)] | None = None
    worst_point: bool = True
    """Whether to measure the worst point of the range too, where the instruments reach it."""


class McuSection(Section):
    port: Address
    baudrate: Annotated[int, Field(gt=0)] = 115200
    identity: str | None = None


class DutyProbe(Section):
    channel: Channel = 1
    probe: ProbeFactor = 10
    kind: Word[Literal["gate", "dac"]] = "gate"


class OutputProbe(Section):
    channel: Channel = 2
    probe: ProbeFactor = 10


class SyncProbe(Section):
    channel: Word[Channel | Literal["external"]] = 3
    probe: ProbeFactor = 10
    level: Volts = 1.5


class ScopeSection(Section):
    resource: Address
    backend: Address = "@py"
    driver: Word[str] | None = None
    u: DutyProbe = DutyProbe()
    y: OutputProbe = OutputProbe()
    sync: SyncProbe = SyncProbe()

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        channels = {self.u.channel, self.y.channel, self.sync.channel}
        require(len(channels) == 3, "u, y and sync must each have a channel of their own")
        return self


class PowerSection(Section):
    """What a supply and a load have in common."""

    resource: Address
    backend: Address = "@py"
    output: Channel | None = None
    baudrate: Annotated[int, Field(gt=0)] | None = None
    pause: Annotated[Seconds, Field(le=2)] | None = None

    @model_validator(mode="after")
    def _baudrate_has_a_port(self) -> Self:
        require(
            self.baudrate is None or self.resource.upper().startswith(("ASRL", "COM", "/DEV/")),
            'baudrate is for a serial port, such as resource = "COM4": remove it',
        )
        return self


class SupplySection(PowerSection):
    voltage: tuple[Volts, Volts]


class LoadSection(PowerSection):
    resistance: tuple[Ohms, Ohms]


class Point(Section):
    name: str | None = None
    input_voltage: Volts | None = None
    load: Ohms | None = None

    @property
    def settings(self) -> str:
        volts = [f"{self.input_voltage:g} V in"] if self.input_voltage else []
        return ", ".join(volts + ([f"{self.load:g} ohm"] if self.load else []))

    @property
    def label(self) -> str:
        return self.name or self.settings

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        require(bool(self.label), "give each point an input_voltage, a load or a name")
        return self


class Bench(Section):
    format: Literal[1]
    converter: ConverterSection
    limits: LimitsSection
    design: DesignSection = DesignSection()
    experiment: ExperimentSection = ExperimentSection()
    mcu: McuSection | None = None
    scope: ScopeSection | None = None
    supply: SupplySection | None = None
    load: LoadSection | None = None
    points: tuple[Point, ...] = ()
    simulation: SimulationSection | None = None
    circuit: CircuitSection | None = None
    requirements: RequirementsSection | None = None

    @property
    def command_range(self) -> tuple[float, float]:
        """The limits of what reaches the modulator, in the unit of `modulator`."""
        loop = self.modulator
        if loop.needs_the_probe:
            return loop.command_limits(self.stated_limits, math.inf)
        is_peak = loop.has_comparator
        return self.limits.command if is_peak and self.limits.command else self.limits.duty

    @property
    def modulator(self) -> Loop:
        """The voltage loop, in the unit of a simulated firmware. A real board names its own."""
        unit = self.simulation and self.simulation.own_unit
        return loop_of(unit) if unit else self.converter.voltage_loop

    @property
    def stated_limits(self) -> StatedLimits:
        limits, loop = self.limits, self.converter.voltage_loop
        shares, modulated = limits.command, None
        if loop.needs_the_probe and limits.command:
            shares, modulated = None, StatedRange(loop, limits.command, limits.command_unit)
        full_scale = self.converter.command_full_scale
        return StatedLimits(limits.duty, shares, full_scale, limits.current, modulated)

    @property
    def switching_frequency(self) -> float:
        """In hertz. Where a loop commands it and none is stated, the middle of its range."""
        if stated := self.converter.switching_frequency:
            return stated
        middle = math.sqrt(math.prod(self.command_range))
        return self.modulator.switching_frequency(middle) or math.nan

    @model_validator(mode="before")
    @classmethod
    def _captures_as_it_can(cls, keys: Any) -> Any:
        """The oscilloscope is the default only for a command that it can read."""
        try:
            loop = CONTROLS[keys["converter"]["control"].strip().lower()]
            experiment = {"capture": "mcu", **keys.get("experiment", {})}
        except (AttributeError, KeyError, TypeError):
            return keys
        takes_it = loop.needs_the_probe and "scope" not in keys
        return keys | {"experiment": experiment} if takes_it else keys

    @model_validator(mode="after")
    def _has_its_command(self) -> Self:
        loop, limits = self.converter.voltage_loop, self.limits
        is_variable = loop.switching_frequency(1) is not None
        require(
            is_variable or self.converter.switching_frequency is not None,
            "[converter] switching_frequency is missing: add it",
        )
        require(
            is_variable or not (self.simulation and self.simulation.own_unit),
            '[simulation] own_unit is for [converter] control = "frequency": remove it',
        )
        low, high = limits.command or (0, 1)
        if not loop.needs_the_probe:
            require(
                low >= 0 and high <= 1 and not limits.command_unit,
                "[limits] command must be shares of a current command's full scale, such as "
                '[0.02, 0.9]: correct it, or set [converter] control = "frequency" or "phase"',
            )
            require(
                (self.experiment.amplitude or 0) <= _LARGEST_AMPLITUDE,
                f"[experiment] amplitude must be at most {_LARGEST_AMPLITUDE}: write 1% as 0.01",
            )
            return self
        example = '["90 kHz", "200 kHz"]' if is_variable else '["0 deg", "80 deg"]'
        require(
            limits.command is not None,
            f"[limits] command is missing: add the lowest and the highest {loop.command} that is "
            f"safe, such as {example}",
        )
        require(
            loop_of(limits.command_unit or loop.u_unit).modulates == loop.modulates,
            f"[limits] command is in {limits.command_unit}, which is no {loop.command}: write it "
            f"as {example}, or correct [converter] control",
        )
        require(
            low > 0 if is_variable else low >= -180 and high <= 180,
            f"[limits] command must lie {'above 0' if is_variable else 'from -180 to 180 degrees'}"
            f", as {example} does",
        )
        require(
            self.experiment.capture == "mcu",
            f"an oscilloscope cannot capture a {loop.command} from a gate, so the board's own "
            'samples must serve: set capture = "mcu" under [experiment]',
        )
        if parts := self.simulation:
            require(
                parts.firmware == "own",
                f'the station\'s library commands no {loop.command}: add firmware = "own" to '
                "[simulation], with own_num and own_den",
            )
            self._fits_the_timer(parts)
        return self

    def _fits_the_timer(self, parts: SimulationSection) -> None:
        loop, ends = self.modulator, self.command_range
        require(ends[0] >= 0, "a simulated phase cannot be negative: start [limits] command at 0")
        require(
            parts.pwm_alignment == "edge",
            f"[simulation] pwm_alignment must be edge for a {loop.command}: remove it",
        )
        for hertz in filter(None, map(loop.switching_frequency, ends)):
            require(
                1 / _WIDEST_RANGE <= hertz / self.switching_frequency <= _WIDEST_RANGE,
                f"[limits] command reaches {hertz:g} Hz, and a simulated timer stays within "
                f"{_WIDEST_RANGE} times its {self.switching_frequency:g} Hz. Plain numbers there "
                f"are in [simulation] own_unit, which is {loop.u_unit}",
            )

    @model_validator(mode="after")
    def _suits_its_control(self) -> Self:
        loop, parts = self.converter.voltage_loop, self.simulation
        is_cascade = loop.has_inner_loop
        require(
            not parts or is_cascade == bool(parts.own_inner),
            'a simulated cascade has both [converter] control = "average-current" and '
            "[simulation] own_inner: add the one that is missing",
        )
        if loop.has_comparator:
            require(
                self.limits.command is not None,
                "[limits] command is missing: add the lowest and the highest share of the "
                "comparator's full scale, such as [0.02, 0.9]",
            )
            require(
                not parts or parts.pwm_alignment == "edge",
                "[simulation] pwm_alignment must be edge in peak current mode: remove it",
            )
            return self
        for key, is_given in {
            "[limits] command": self.stated_limits.shares and not is_cascade,
            "[converter] command_full_scale": self.converter.command_full_scale and not is_cascade,
            "[simulation] slope_compensation": parts and parts.slope_compensation is not None,
            "[simulation] largest_duty": parts and "largest_duty" in parts.model_fields_set,
        }.items():
            require(
                not is_given,
                f"{key} is for current mode: remove it, or set [converter] control",
            )
        has_duty = "duty" in self.limits.model_fields_set
        require(has_duty or loop.needs_the_probe, "[limits] duty is missing: add it")
        return self

    @model_validator(mode="after")
    def _has_headroom(self) -> Self:
        setpoint, limit = self.converter.output_voltage, self.limits.output_voltage
        require(
            limit >= 1.02 * setpoint,
            f"[limits] output_voltage ({limit:g} V) is the trip level: it must be at least 2% "
            f"above [converter] output_voltage ({setpoint:g} V)",
        )
        return self

    @model_validator(mode="after")
    def _has_whole_circuits(self) -> Self:
        for parts in filter(None, (self.simulation, self.circuit)):
            check_parts(self.converter.topology, parts)
            require(
                (parts.load_knee_voltage or 0) < self.converter.output_voltage,
                f"{parts.title} load_knee_voltage must be below [converter] output_voltage",
            )
        return self

    @model_validator(mode="after")
    def _is_real_or_simulated(self, info: ValidationInfo) -> Self:
        if self.simulation:
            require(
                not (self.mcu or self.scope or self.supply or self.load),
                "[simulation] brings its own devices: remove it for a real bench, or remove "
                "[mcu], [scope], [supply] and [load]",
            )
        elif not (info.context or {}).get("offline"):
            require(self.mcu is not None, "add [mcu] with the board's port, or [simulation]")
            require(
                self.scope is not None or self.experiment.capture == "mcu",
                'add [scope] with its resource, or set capture = "mcu" under [experiment]',
            )
        return self

    @model_validator(mode="after")
    def _points_are_allowed(self) -> Self:
        labels = [point.label for point in self.points]
        require(len(set(labels)) == len(labels), "two [[points]] are the same: remove one")
        for point in self.points:
            for value, allowed, key in (
                (point.input_voltage, self.supply and self.supply.voltage, "[supply] voltage"),
                (point.load, self.load and self.load.resistance, "[load] resistance"),
            ):
                if value and allowed:
                    require(
                        allowed[0] <= value <= allowed[1],
                        f"the point {point.label!r} is outside {key} = {list(allowed)}: "
                        "change the point, or the range if the hardware allows it",
                    )
        return self
