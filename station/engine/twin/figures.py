"""What a twin says of a board and of a compensator on it, as plain numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from station.engine.arrays import Array
from station.engine.data_sheet import OperatingPoint


class FittedPart(NamedTuple):
    name: str
    unit: str
    marked: float | None
    value: float
    deviation: float
    """As a share of `value`."""

    @property
    def label(self) -> str:
        return "output capacitance" if self.name == "capacitance" else self.name.replace("_", " ")


class Promise(NamedTuple):
    """One line of a data sheet, at its worst."""

    name: str
    """Such as "ms", "dip" or "overshoot"."""
    value: float
    bound: float
    """With the twin's doubt counted against it."""
    limit: float | None
    is_met: bool | None
    """None where nothing is asked."""
    where: str
    point: OperatingPoint | None = None
    """Where a trial could measure it."""


class Waveform(NamedTuple):
    kind: str
    """Of its event: "load", "line" or "start"."""
    label: str
    seconds: Array
    volts: Array
    """From the steady level."""


class MsMap(NamedTuple):
    volts: Array
    amps: Array
    ms: Array
    """At each of those points, among which are both sides of every edge."""


class Impedance(NamedTuple):
    label: str
    hertz: Array
    open_loop: Array
    """Ohms, as is `closed_loop`."""
    closed_loop: Array


@dataclass(frozen=True, eq=False)
class Sheet:
    parts: tuple[FittedPart, ...]
    misfit: float | None
    """The rms of what the twin misses of the response, as a share. None with no measurement."""
    is_trusted: bool
    measured_at: tuple[OperatingPoint, ...] = ()
    promises: tuple[Promise, ...] = ()
    worst_point: OperatingPoint | None = None
    ms_map: MsMap | None = None
    waveforms: tuple[Waveform, ...] = ()
    impedances: tuple[Impedance, ...] = ()

    def value(self, name: str) -> float | None:
        return next((each.value for each in self.promises if each.name == name), None)
