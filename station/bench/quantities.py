"""Numbers as engineers write them: 100e3, "100 kHz", "47uF", "4k7"."""

import re
import unicodedata
from decimal import Decimal
from functools import partial
from typing import Annotated

from pydantic import BeforeValidator, Field

_EXPONENTS = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)")
_PREFIX_AS_POINT = re.compile(r"(\d+)([pnuμmkKM])(\d+)\s*(\D*)")
_COMMA_IS_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def parse_quantity(value: object, units: tuple[str, ...]) -> object:
    """The value in base SI units. `units` are the spellings allowed, the usual one first."""
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    if not isinstance(value, str):
        return value
    text = unicodedata.normalize("NFKC", value).strip()
    if marked := _PREFIX_AS_POINT.fullmatch(text):
        text = "{0}.{2} {1}{3}".format(*marked.groups())
    found = _NUMBER.fullmatch(text)
    exponent = _exponent(found[2], units) if found else None
    if found is None or exponent is None:
        example = f', or with a prefix and unit such as "4.7 m{units[0]}"' if units else ""
        raise ValueError(f"cannot be read from {value!r}: write a plain number{example}")
    if _COMMA_IS_AMBIGUOUS.fullmatch(found[1]):
        raise ValueError(f"is ambiguous as {value!r}: use a decimal point, and no other separator")
    return float(Decimal(found[1].replace(",", ".")).scaleb(exponent))


def _exponent(suffix: str, units: tuple[str, ...]) -> int | None:
    if not units:
        return {"": 0, "%": -2}.get(suffix)
    for unit in (*units, ""):
        if suffix.lower().endswith(unit.lower()):
            prefix = suffix[: len(suffix) - len(unit)].strip()
            if prefix in _EXPONENTS:
                return _EXPONENTS[prefix]
    return None


def _written_in(*units: str) -> BeforeValidator:
    return BeforeValidator(partial(parse_quantity, units=units))


_POSITIVE = Field(gt=0, allow_inf_nan=False)
_ZERO_OR_MORE = Field(ge=0, allow_inf_nan=False)
_OHMS = _written_in("ohm", "ohms", "Ω", "R")

Volts = Annotated[float, _POSITIVE, _written_in("V")]
VoltsOrZero = Annotated[float, _ZERO_OR_MORE, _written_in("V")]
Watts = Annotated[float, _POSITIVE, _written_in("W")]
Counts = Annotated[float, _ZERO_OR_MORE, _written_in("counts", "count", "LSB")]
Amperes = Annotated[float, _POSITIVE, _written_in("A")]
Hertz = Annotated[float, _POSITIVE, _written_in("Hz")]
Seconds = Annotated[float, _POSITIVE, _written_in("s")]
Henries = Annotated[float, _POSITIVE, _written_in("H")]
Farads = Annotated[float, _POSITIVE, _written_in("F")]
Ohms = Annotated[float, _POSITIVE, _OHMS]
ParasiticOhms = Annotated[float, _ZERO_OR_MORE, _OHMS]
ProbeFactor = Annotated[float, _POSITIVE, _written_in("x")]
Positive = Annotated[float, _POSITIVE, _written_in()]
Fraction = Annotated[float, Field(ge=0, le=1), _written_in()]
