"""The two ways in which a design is refused. Each message names the cause and the cure."""


class InputError(ValueError):
    """An argument, option or file is wrong. `kind` is a short, stable name for the cause."""

    def __init__(self, message: str, kind: str = "bad-input") -> None:
        super().__init__(message)
        self.kind = kind


class DesignError(Exception):
    """The data supports no safe design. `kind` is a short, stable name for the cause."""

    def __init__(self, message: str, kind: str = "no-safe-design") -> None:
        super().__init__(message)
        self.kind = kind
