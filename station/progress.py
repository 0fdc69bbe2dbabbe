"""How long work tells its caller where it is."""

from typing import Protocol


class Progress(Protocol):
    def __call__(self, step: str, done: float | None = None) -> None:
        """`step` is under way, and `done` of it (0 to 1) is finished, where that is known."""


def silent(step: str, done: float | None = None) -> None:
    """The Progress that shows nothing."""
