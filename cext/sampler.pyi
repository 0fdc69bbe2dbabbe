from typing import Literal

import numpy as np
from numpy.typing import NDArray

NODES: tuple[str, ...]
STATES: tuple[Literal["filling", "armed", "triggered", "done"], ...]

class Sampler:
    """Fills a row of `volts` for each of `nodes`. Nodes and `trigger` are indices of NODES."""

    forced: bool
    @property
    def state(self) -> int:
        """An index of STATES."""
    def __init__(
        self,
        volts: NDArray[np.float32],
        nodes: NDArray[np.intc],
        *,
        interval: float,
        offset: float,
        trigger: int,
        level: float,
        rising: bool,
        edge_slope: float,
    ) -> None: ...
