"""The two ways in which a design is refused."""

from _station_errors import StationError


class InputError(StationError, ValueError):
    """An argument, an option or a file is wrong."""

    kind = "bad-input"


class DesignError(StationError):
    """The data supports no safe design."""

    kind = "no-safe-design"
