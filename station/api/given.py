"""A compensator in any of the forms in which a user can give one."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

from station.engine.errors import InputError
from station.engine.structures.controller import Compensator, Controller
from station.engine.structures.direct_form import given_compensator
from station.files.options import compensator
from station.results.result import Result

GivenCompensator = str | Result | Compensator | Sequence[float] | Sequence[Sequence[float]]


def compensator_of(given: GivenCompensator) -> Compensator:
    """From "NUM / DEN" or two lists; or from (kp, ki, kd), with alpha as a fourth if it has one."""
    if isinstance(given, Result):
        return given.controller
    if isinstance(given, Compensator):
        return given
    parts: Any = given
    if isinstance(given, str) or not all(isinstance(part, Real) for part in parts):
        return given_compensator(*compensator("compensator", given))
    if len(parts) not in (2, 3, 4):
        raise InputError(f"Gains are (kp, ki, kd), not {len(parts)} numbers.")
    return Controller.of(*map(float, parts))
