"""A bench supply and an electronic load, in the SCPI that most makers share.

Neither is ever switched on or off, and neither is sent a value outside its limits.
"""

import re
from collections.abc import Callable
from typing import Self

from drivers.errors import DeviceError
from drivers.visa import Session

__all__ = ["Load", "Supply", "open_load", "open_supply"]

_NO_ERROR = re.compile(r"[-+]?0+\b")


class _Programmable:
    """An instrument with one setting. As a context manager it closes, and restores nothing."""

    _header: str
    _unit: str

    def __init__(self, session: Session, limits: tuple[float, float]) -> None:
        self._session = session
        self.limits = limits
        self.identity = session.identity
        try:
            session.write("*CLS")
            self._check_mode()
            self.initial = self._get()
        except BaseException:
            session.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def restore(self) -> None:
        """Go back to the setting that was found, which must be within the limits too."""
        if self._get() != self.initial:
            self._set(self.initial)

    def close(self) -> None:
        self._session.close()

    def _check_mode(self) -> None:
        """Refuse an instrument on which the setting would have no effect."""

    def _get(self) -> float:
        return self._session.number(f"{self._header}?")

    def _set(self, value: float) -> None:
        low, high = self.limits
        if not low <= value <= high:
            raise DeviceError(
                f"{value:g} {self._unit} is outside the limits of {self._session.resource}, "
                f"{low:g} to {high:g} {self._unit}. Nothing was sent. Correct one or the other.",
                "limit",
            )
        self._session.write(f"{self._header} {value:.7g}")
        error = self._session.query("SYST:ERR?")
        taken = self._get()
        if not _NO_ERROR.match(error) or abs(taken - value) > 0.01 * abs(value) + 0.005:
            raise DeviceError(
                f"{self.identity} did not take {value:g} {self._unit}: it is at {taken:g} "
                f"{self._unit} and reports {error}. Check its range and its protection settings.",
                "setting-refused",
            )


class Supply(_Programmable):
    """The selected output of a DC supply."""

    _header, _unit = "VOLT", "V"

    def voltage(self) -> float:
        return self._get()

    def set_voltage(self, volts: float) -> None:
        self._set(volts)


class Load(_Programmable):
    """An electronic load in constant-resistance mode."""

    _header, _unit = "RES", "ohm"

    def resistance(self) -> float:
        return self._get()

    def set_resistance(self, ohms: float) -> None:
        """The step is the first message sent, so it follows the call at once."""
        self._set(ohms)

    def _check_mode(self) -> None:
        mode = self._session.query("FUNC?")
        if not mode.strip('"').upper().startswith(("RES", "CR")):
            raise DeviceError(
                f"{self.identity} is in mode {mode}. Set it to constant resistance.", "wrong-mode"
            )


def open_supply(
    resource: str,
    *,
    limits: tuple[float, float],
    backend: str = "@py",
    trace: Callable[[str], None] | None = None,
) -> Supply:
    """`limits` are the least and the most volts that it may be set to."""
    return Supply(Session(resource, backend, trace), limits)


def open_load(
    resource: str,
    *,
    limits: tuple[float, float],
    backend: str = "@py",
    trace: Callable[[str], None] | None = None,
) -> Load:
    """`limits` are the least and the most ohms that it may be set to."""
    return Load(Session(resource, backend, trace), limits)
