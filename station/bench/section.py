"""What every section of a bench file shares."""

from typing import Annotated, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict

_T = TypeVar("_T")
Word = Annotated[
    _T, BeforeValidator(lambda text: text.strip().lower() if isinstance(text, str) else text)
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
