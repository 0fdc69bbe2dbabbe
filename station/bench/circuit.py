"""The [circuit] section of a bench file, and the keys that it shares with [simulation]."""

from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from station.bench.quantities import (
    Amperes,
    AmperesOrZero,
    Counts,
    Farads,
    Fraction,
    Henries,
    HenriesOrZero,
    Ohms,
    ParasiticOhms,
    Positive,
    Seconds,
    Volts,
    VoltsOrZero,
    Watts,
    written_in,
)
from station.bench.section import Section, Word, require

_Alignment = Word[
    Annotated[
        Literal["edge", "centre"],
        BeforeValidator(lambda word: "centre" if word == "center" else word),
    ]
]

_Parameter = Annotated[
    float, Field(allow_inf_nan=False), written_in("H", "F", "ohm", "Ω", "V", "A", "s", "Hz")
]

_MEANINGLESS_WITHOUT = {
    "second_capacitor_resistance": "second_capacitance",
    "input_inductance": "input_capacitance",
    "input_capacitance": "input_inductance",
    "input_inductor_resistance": "input_inductance",
    "input_capacitor_resistance": "input_capacitance",
    "second_stage_inductance": "second_stage_capacitance",
    "second_stage_capacitance": "second_stage_inductance",
    "second_stage_inductor_resistance": "second_stage_inductance",
    "second_stage_capacitor_resistance": "second_stage_capacitance",
    "battery_resistance": "battery_voltage",
}


def _beside_the_file(path: str, info: ValidationInfo) -> str:
    """In full, so that a copy of the bench file in a run folder still names it."""
    require(path.isprintable(), "must be a file's path. In a Windows path, write / for each \\")
    return str(Path((info.context or {}).get("folder", ""), path).absolute())


class PartsSection(Section):
    """A power stage, its load, and the PWM and the ADC that it meets."""

    title: ClassVar[str]
    may_lack: ClassVar[tuple[str, ...]] = ()
    """Parts that it need not give."""

    input_voltage: Volts
    netlist: Annotated[str, Field(min_length=1), AfterValidator(_beside_the_file)] | None = None
    parameters: dict[str, _Parameter] = Field(default_factory=dict)

    # Each of these sets the netlist's parameter of its name. `parts.py` says which are required.
    inductance: Henries | None = None
    inductor_resistance: ParasiticOhms | None = None
    capacitance: Farads | None = None
    capacitor_resistance: ParasiticOhms = 0.01
    second_inductance: Henries | None = None
    coupling_capacitance: Farads | None = None
    turns_ratio: Positive | None = None
    leakage_inductance: HenriesOrZero | None = None
    magnetising_inductance: Henries | None = None
    resonant_capacitance: Farads | None = None
    switch_resistance: ParasiticOhms = 0.0
    synchronous: bool = False
    diode_drop: VoltsOrZero = 0.0

    saturation_current: Amperes | None = None
    second_capacitance: Farads | None = None
    second_capacitor_resistance: Ohms = 0.01
    input_inductance: Henries | None = None
    input_inductor_resistance: ParasiticOhms = 0.01
    input_capacitance: Farads | None = None
    input_capacitor_resistance: ParasiticOhms = 0.01
    second_stage_inductance: Henries | None = None
    second_stage_inductor_resistance: ParasiticOhms = 0.01
    second_stage_capacitance: Farads | None = None
    second_stage_capacitor_resistance: ParasiticOhms = 0.01

    load: Ohms | None = None
    load_current: Amperes | None = None
    load_power: Watts | None = None
    load_knee_voltage: Volts | None = None
    battery_voltage: Volts | None = None
    battery_resistance: Ohms = 0.05
    initial_output_voltage: VoltsOrZero | None = None

    pwm_steps: Annotated[int, Field(ge=64, le=65535)] = 8192
    pwm_alignment: _Alignment = "edge"
    slope_compensation: AmperesOrZero | None = None
    largest_duty: Annotated[Fraction, Field(ge=0.1)] = 0.9
    adc_bits: Annotated[int, Field(ge=8, le=16)] = 12
    adc_noise: Counts = 0.5
    adc_trigger: Word[Literal["timer", "pwm"]] = "timer"
    control_divider: Annotated[int, Field(ge=1, le=64)] = 1

    @model_validator(mode="after")
    def _has_a_load(self) -> Self:
        is_active = bool(self.load_current or self.load_power)
        require(
            is_active or self.load is not None,
            "needs a load: add load (ohms), load_current or load_power",
        )
        require(
            is_active or self.load_knee_voltage is None,
            "has load_knee_voltage, which is for load_current or load_power: add one, or remove it",
        )
        for key, needed in _MEANINGLESS_WITHOUT.items():
            self.require_with(key, needed)
        return self

    def require_with(self, key: str, needed: str) -> None:
        is_given = getattr(self, key) != type(self).model_fields[key].default
        require(
            not is_given or getattr(self, needed) not in (None, False),
            f"has {key} without {needed}: add that, or remove it",
        )


class CircuitSection(PartsSection):
    """What the schematic says, and how the bench is set while it measures."""

    title = "[circuit]"
    may_lack = ("inductor_resistance",)

    soft_start: Seconds | None = None
