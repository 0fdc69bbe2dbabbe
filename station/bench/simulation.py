"""The [simulation] section of a bench file: the parts of a converter that is not there."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from station.bench.circuit import PartsSection
from station.bench.quantities import Gain, Seconds, written_in
from station.bench.section import Word, require

_Coefficients = Annotated[
    tuple[Annotated[float, Field(allow_inf_nan=False), written_in()], ...],
    Field(min_length=1, max_length=4),
]


class SimulationSection(PartsSection):
    title = "[simulation]"

    fixed_point: bool = False
    factory_gains: Annotated[tuple[Gain, ...], Field(min_length=2, max_length=3)] | None = None
    firmware: Word[Literal["library", "own"]] = "library"
    own_num: _Coefficients | None = None
    own_den: _Coefficients | None = None
    own_inner: tuple[Gain, Gain] | None = None
    own_reports_current: bool = False
    own_unit: Literal["Hz", "kHz", "s"] | None = None
    probe: Word[Literal["measure", "try", "store"]] = "store"
    buffer_samples: Annotated[int, Field(ge=16, le=65535)] = 256
    real_time: bool = False
    baudrate: Annotated[int, Field(ge=1200, le=12_000_000)] = 115_200
    flash_write_time: Seconds | None = None
    flash_stalls: bool = False
    restart_delay: Seconds | None = None

    scope: Word[str] = "keysight"
    seed: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.firmware == "own":
            require(
                bool(self.own_num and self.own_den),
                'has firmware = "own", which needs its compensator: add own_num and own_den',
            )
        else:
            own = self.own_num, self.own_den, self.own_inner, self.own_reports_current
            require(
                not (any(own) or self.probe != "store"),
                'has probe or an own_ key, which are for firmware = "own": add that',
            )
        self.require_with("baudrate", "real_time")
        return self
