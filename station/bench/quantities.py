"""The types of a bench file's numbers, each of which may be written with its unit."""

from functools import partial
from typing import Annotated

from pydantic import BeforeValidator, Field

from station.quantities import parse_quantity


def written_in(*units: str) -> BeforeValidator:
    return BeforeValidator(partial(parse_quantity, units=units))


_POSITIVE = Field(gt=0, allow_inf_nan=False)
_ZERO_OR_MORE = Field(ge=0, allow_inf_nan=False)
_OHMS = written_in("ohm", "ohms", "Ω", "R")

Volts = Annotated[float, _POSITIVE, written_in("V")]
VoltsOrZero = Annotated[float, _ZERO_OR_MORE, written_in("V")]
Watts = Annotated[float, _POSITIVE, written_in("W")]
Counts = Annotated[float, _ZERO_OR_MORE, written_in("counts", "count", "LSB")]
Amperes = Annotated[float, _POSITIVE, written_in("A")]
AmperesOrZero = Annotated[float, _ZERO_OR_MORE, written_in("A")]
Hertz = Annotated[float, _POSITIVE, written_in("Hz")]
Seconds = Annotated[float, _POSITIVE, written_in("s")]
Henries = Annotated[float, _POSITIVE, written_in("H")]
HenriesOrZero = Annotated[float, _ZERO_OR_MORE, written_in("H")]
Farads = Annotated[float, _POSITIVE, written_in("F")]
Ohms = Annotated[float, _POSITIVE, _OHMS]
ParasiticOhms = Annotated[float, _ZERO_OR_MORE, _OHMS]
ProbeFactor = Annotated[float, _POSITIVE, written_in("x")]
Positive = Annotated[float, _POSITIVE, written_in()]
Number = Annotated[float, Field(allow_inf_nan=False), written_in()]
Gain = Annotated[float, _ZERO_OR_MORE, written_in()]
Fraction = Annotated[float, Field(ge=0, le=1), written_in()]
