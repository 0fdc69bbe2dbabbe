"""The base of the station's errors. It stands alone, below every package that raises them."""


class StationError(Exception):
    """A refusal or a fault that the station names. Its message gives the cause and the cure.

    Parameters
    ----------
    message
        For people.
    kind
        A short, stable name for the cause, for programs. docs/guides/troubleshooting.md lists them.
    """

    kind = "error"

    def __init__(self, message: str, kind: str | None = None) -> None:
        super().__init__(message)
        self.kind = kind or self.kind
