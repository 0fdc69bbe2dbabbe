"""The simulated converter's nodes, as an oscilloscope's probes see them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cext.sampler import NODES, STATES, Sampler
from cext.switched import PIN_VOLTS, TICKS_PER_PERIOD
from drivers.sim.signals import Node, Shot, ShotState

__all__ = ["Probes", "SharedProbes"]

EDGE_PERIODS = 0.004
"""The rise and fall time of the gate and the sync pin: 40 ns at 100 kHz."""


class Probes:
    """A SignalSource. Whoever runs the stage hands it `sampler` before each run."""

    def __init__(self, switching_frequency: float) -> None:
        self.sampler: Sampler | None = None
        self.samples_per_period = 0.0
        self.triggers_to_miss = 0
        self.trigger: Node | None = None
        self._ticks_per_second = switching_frequency * TICKS_PER_PERIOD
        self._traces: dict[Node, NDArray[np.float32]] = {}

    def start(self, sweep: Shot) -> None:
        trigger = sweep.trigger
        if trigger is not None and self.triggers_to_miss:
            self.triggers_to_miss -= 1
            trigger = "ground"
        volts = np.zeros((len(sweep.nodes), sweep.samples), np.float32)
        interval = sweep.sample_time * self._ticks_per_second
        sampler = Sampler(
            volts,
            np.array([NODES.index(node) for node in sweep.nodes], np.intc),
            interval=interval,
            offset=sweep.start_time * self._ticks_per_second,
            trigger=NODES.index(trigger or "ground"),
            level=sweep.level,
            rising=sweep.rising,
            edge_slope=PIN_VOLTS / (EDGE_PERIODS * TICKS_PER_PERIOD),
        )
        sampler.forced = trigger is None
        self._traces = dict(zip(sweep.nodes, volts, strict=True))
        self.samples_per_period = TICKS_PER_PERIOD / interval
        self.sampler, self.trigger = sampler, trigger

    def state(self) -> ShotState:
        sampler = self.sampler
        return "idle" if sampler is None else STATES[sampler.state]

    @property
    def sweeping(self) -> bool:
        return self.state() not in ("idle", "done")

    def force(self) -> None:
        if (sampler := self.sampler) is not None:
            sampler.forced = True

    def cancel(self) -> None:
        self.sampler = None
        self._traces = {}

    def traces(self) -> dict[Node, NDArray[np.float32]]:
        if self.state() != "done":
            raise RuntimeError(f"there are no traces while the sweep is {self.state()}")
        return self._traces


class SharedProbes:
    """The probes, for other threads: `call` runs each change between two control steps."""

    def __init__(self, probes: Probes, call: Callable[[Callable[[], None]], None]) -> None:
        self._probes = probes
        self._call = call

    def start(self, sweep: Shot) -> None:
        self._call(lambda: self._probes.start(sweep))

    def state(self) -> ShotState:
        return self._probes.state()

    def force(self) -> None:
        self._call(self._probes.force)

    def cancel(self) -> None:
        self._probes.cancel()

    def traces(self) -> dict[Node, NDArray[np.float32]]:
        return self._probes.traces()
