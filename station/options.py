"""The design options, as the command line, a bench file and Python callers give them."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, TypedDict

from station.engine.errors import InputError
from station.engine.specification import Specification


class DesignOptions(TypedDict, total=False):
    """Each is the command-line option of the same name. None leaves the default in place."""

    controller: str | None
    ms: float | None
    settling_time: float | None
    reference_model: str | tuple[Sequence[float], Sequence[float]] | None
    flexible: bool | None
    optimizer: str | None
    ms_estimator: str | None
    objective: str | None
    effort: float | None
    seed: int | None


def overridden(base: Specification, options: Mapping[str, Any]) -> Specification:
    known = [field.name for field in fields(Specification)]
    if unknown := sorted(options.keys() - set(known)):
        raise InputError(f"{unknown[0]} is not a design option. They are: {', '.join(known)}.")
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(given.get("reference_model"), str):
        given["reference_model"] = _parse_model(given["reference_model"])
    if given.keys() & {"settling_time", "reference_model"}:
        # Both state the wanted speed, so either replaces the other.
        given = {"settling_time": None, "reference_model": None, "flexible": False} | given
    return replace(base, **given)


def _parse_model(text: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    try:
        num, den = (
            tuple(map(float, side.strip(" []()").split()))
            for side in text.replace("−", "-").split("/")
        )
    except ValueError:
        raise InputError(
            f'The reference model {text!r} cannot be read. Write it as "NUM / DEN", with '
            'coefficients in falling powers of z between spaces, such as "0.1 / 1 -0.9".',
            "bad-reference-model",
        ) from None
    return num, den
