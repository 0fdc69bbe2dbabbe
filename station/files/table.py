"""What a file holds: first as it was found, then as channels on a time base."""

import re
from dataclasses import dataclass, field

from station.engine.arrays import Array
from station.files.units import Unit
from station.waveform.means import resample

SHORTEST_STRETCH = 64
"""Rows between two gaps. A shorter stretch shows little but the unknown state that it starts in."""


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    unit: Unit | None
    values: Array
    title: str = ""
    """As the file has it, with its unit."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """The numbers in a file and what it says about them, before any of it is interpreted."""

    columns: list[Column]
    settings: dict[str, list[str]] = field(default_factory=dict)
    """The values of each setting, under its name as `plain` spells it."""
    warnings: list[str] = field(default_factory=list)
    seams: list[int] = field(default_factory=list)
    """The rows before which others are known to be lost."""
    pauses: list[int] = field(default_factory=list)
    """The rows before which the file holds something else, so that others may be lost."""
    heading: list[str] = field(default_factory=list)
    """The lines above the numbers of a text or a workbook."""


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    unit: str
    """The base unit of `values`, "%" for a share from 0 to 1, or "" where the file gives none."""
    values: Array
    scale: float = 1.0
    """What the file's numbers were multiplied by, to bring them to that unit."""


@dataclass(frozen=True, eq=False)
class TimeBase:
    start: float | None = None
    step: float | None = None
    """Seconds. None where the steps are uneven, or the file does not tell."""
    instants: Array | None = None
    """Every sample's time, where the steps are uneven or have gaps."""
    seams: tuple[int, ...] = ()
    """The rows that follow a gap, or at which the time starts again."""
    restart: str = ""
    """Where the time first goes back, in words, if it does."""
    has_unit: bool = True
    """False if the times were taken as seconds for want of a unit."""


@dataclass(frozen=True, eq=False)
class Table:
    channels: list[Channel]
    time: TimeBase
    settings: dict[str, list[str]]
    warnings: list[str]

    @property
    def samples(self) -> int:
        return len(self.channels[0].values)

    @property
    def end_time(self) -> float | None:
        if self.time.instants is not None:
            return float(self.time.instants[-1])
        if self.time.start is None or self.time.step is None:
            return None
        return self.time.start + self.time.step * (self.samples - 1)

    def evenly_sampled(self, channel: Channel) -> tuple[Array, float | None]:
        """A channel's values at even steps, and that step if it is known."""
        instants = self.time.instants
        if instants is None or self.time.step:
            return channel.values, self.time.step
        # A simulator leaves few rows where all is calm, so the even steps must be finer.
        count = max(self.samples, min(4 * self.samples, 4_000_000))
        return resample(instants, channel.values, count), (instants[-1] - instants[0]) / count


def plain(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())
