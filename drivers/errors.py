"""The error that every driver raises. Its message names the device, the cause and the cure."""


class DeviceError(Exception):
    """A device failed, tripped or is absent. `kind` is a short, stable name for the cause."""

    def __init__(self, message: str, kind: str = "device-fault") -> None:
        super().__init__(message)
        self.kind = kind
