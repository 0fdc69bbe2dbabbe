"""Where a simulated oscilloscope's probes meet the simulated converter."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

Node = Literal["gate", "dac", "output", "sync", "ground"]
ShotState = Literal["idle", "filling", "armed", "triggered", "done"]


@dataclass(frozen=True)
class Shot:
    """One acquisition, timed on the converter's clock."""

    nodes: tuple[Node, ...]
    sample_time: float
    samples: int
    start_time: float
    """Of the first sample, from the trigger: negative for pre-trigger samples."""
    trigger: Node | None
    """None triggers at once."""
    level: float = 0.0
    rising: bool = True


class SignalSource(Protocol):
    """True node voltages. Noise, probes, codes and clock error belong to the oscilloscope."""

    def start(self, sweep: Shot) -> None:
        """Begin a sweep, in place of any other."""

    def state(self) -> ShotState: ...

    def force(self) -> None:
        """Trigger now."""

    def cancel(self) -> None: ...

    def traces(self) -> dict[Node, NDArray[np.float32]]:
        """The volts of the finished sweep."""
