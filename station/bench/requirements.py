"""The [requirements] section of a bench file: what the data sheet promises."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, PlainSerializer, model_validator

from station.bench.quantities import AmperesOrZero, Seconds, Volts
from station.bench.section import Section, require
from station.engine.data_sheet import Requirements
from station.quantities import parse_quantity

_BAND = "2%"


def _as_a_share_or_volts(value: Any) -> str:
    """Only a % makes it a share, which has no volts until the setpoint is known."""
    is_share = isinstance(value, str) and value.strip().endswith(("%", "％"))
    number = parse_quantity(value, () if is_share else ("V",))
    require(
        isinstance(number, int | float) and 0 < number < (1 if is_share else 1e6),
        'must be volts or a share of the output, above 0, such as "0.5 V" or "3%"',
    )
    assert isinstance(number, int | float)
    return f"{100 * number:.12g}%" if is_share else f"{number:.12g} V"


_Deviation = Annotated[str, BeforeValidator(_as_a_share_or_volts), PlainSerializer(str)]


class RequirementsSection(Section):
    input_voltage: tuple[Volts, Volts] | None = None
    output_current: tuple[AmperesOrZero, AmperesOrZero] | None = None
    load_step: tuple[AmperesOrZero, AmperesOrZero] | None = None
    line_step: tuple[Volts, Volts] | None = None
    dip: _Deviation | None = None
    recovery: Seconds | None = None
    band: _Deviation = _BAND
    overshoot: _Deviation | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key in "input_voltage", "output_current":
            low, high = getattr(self, key) or (1, 1)
            require(
                low <= high > 0, f"{key} must be [lowest, highest]: put the smaller number first"
            )
        for key, within in ("load_step", "output_current"), ("line_step", "input_voltage"):
            step, ends = getattr(self, key), getattr(self, within)
            require(not step or step[0] != step[1], f"{key} needs two different values")
            require(
                not (step and ends) or ends[0] <= min(step) <= max(step) <= ends[1],
                f"{key} must lie within {within}: narrow the step, or widen the range",
            )
        for key in "dip", "recovery":
            require(
                bool(self.load_step or self.line_step or not getattr(self, key)),
                f"has {key}, but no step to judge it on: add load_step, such as [1, 2] in amps",
            )
        return self

    def in_volts(self, setpoint: float) -> Requirements:
        def volts(text: str) -> float:
            return float(text[:-1]) * (setpoint / 100 if text.endswith("%") else 1)

        def rising(step: tuple[float, float] | None) -> tuple[float, float] | None:
            return step and (min(step), max(step))

        return Requirements(
            self.input_voltage,
            self.output_current,
            rising(self.load_step),
            rising(self.line_step),
            volts(self.dip) if self.dip else None,
            self.recovery,
            volts(self.band),
            volts(self.overshoot) if self.overshoot else None,
        )
