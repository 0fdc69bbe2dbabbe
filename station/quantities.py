"""Numbers as engineers write them: 100e3, "100 kHz", "47uF", "4k7"."""

import re
import unicodedata
from decimal import Decimal

_EXPONENTS = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_WITHOUT_PREFIX = "deg", "dB", "periods", "counts"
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
        raise ValueError(f"cannot be read from {value!r}: write a plain number{_example(units)}")
    if _COMMA_IS_AMBIGUOUS.fullmatch(found[1]):
        raise ValueError(f"is ambiguous as {value!r}: use a decimal point, and no other separator")
    return float(Decimal(found[1].replace(",", ".")).scaleb(exponent))


def _example(units: tuple[str, ...]) -> str:
    if not units:
        return ""
    if units[0] in _WITHOUT_PREFIX:
        return f", in {units[0]}"
    return f', or with a prefix and unit such as "4.7 {"k" if "Hz" in units else "m"}{units[0]}"'


def _exponent(suffix: str, units: tuple[str, ...]) -> int | None:
    if not units:
        return {"": 0, "%": -2}.get(suffix)
    if units[0] in _WITHOUT_PREFIX:
        return 0 if suffix.lower() in ("", *map(str.lower, units)) else None
    for unit in (*units, ""):
        if suffix.lower().endswith(unit.lower()):
            prefix = suffix[: len(suffix) - len(unit)].strip()
            if prefix in _EXPONENTS:
                return _EXPONENTS[prefix]
    return None
