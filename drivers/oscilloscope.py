"""What the station needs of an oscilloscope. Voltages are at the probe's tip."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Input:
    """A channel, and the voltages that must fit on its screen."""

    channel: int
    probe: float
    low: float
    high: float


@dataclass(frozen=True)
class Trigger:
    """An edge through `level`."""

    source: int | Literal["external"]
    probe: float
    level: float
    rising: bool = True


@dataclass(frozen=True)
class Acquisition:
    inputs: tuple[Input, ...]
    duration: float
    """Seconds wanted after the trigger."""
    sample_rate: float
    """The least that is of use. Where memory is short, the duration gives way."""
    trigger: Trigger | None
    """None captures at once."""


@dataclass(frozen=True, eq=False)
class Trace:
    volts: NDArray[np.float32]
    sample_time: float
    start_time: float
    """Of the first sample, from the trigger."""
    resolution: float
    """Volts per code."""
    clipped_low: bool
    clipped_high: bool


class Oscilloscope(Protocol):
    @property
    def identity(self) -> str: ...

    @property
    def bytes_transferred(self) -> int: ...

    @property
    def acquisition(self) -> Acquisition:
        """The one that was configured last."""

    def configure(self, acquisition: Acquisition) -> float:
        """Set up one capture. Returns the seconds that it will hold after the trigger."""

    def arm(self) -> None:
        """Start a single capture, and return once a trigger would be accepted."""

    def read(
        self, timeout: float, progress: Callable[[float], None] | None = None
    ) -> dict[int, Trace]:
        """Wait for the capture and fetch it, by channel."""

    def close(self) -> None:
        """Put the user's settings back, and let go of the instrument."""
