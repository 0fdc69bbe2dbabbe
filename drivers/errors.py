"""The error that every driver raises."""

from _station_errors import StationError


class DeviceError(StationError):
    """A device failed, tripped or is absent, or the measured loop missed a limit."""

    kind = "device-fault"
