"""The simulated board's pins as another board would drive them."""

from dataclasses import dataclass, replace

import numpy as np

from cext.switched import PIN_VOLTS

RINGING_HZ, RINGING_S = 9e6, 0.15e-6


@dataclass
class OtherBoard:
    """A SignalSource between the simulated bench's probes and an oscilloscope."""

    probes: object
    frequency: float
    place: float | None = None
    """Of the pulse in its period: 0 is trailing-edge, 0.5 centre-aligned. None keeps the gate."""
    inverted: bool = False
    clock: float = 1.0
    """How much faster the MCU runs than it claims."""
    spike_in: int = 0
    """The triggered capture, from 1, from which on the output has a spike of 20 V."""
    misses: int = 0
    """So many sync edges go unseen."""
    triggered: int = 0
    """The captures so far that waited for the sync pin."""

    def __getattr__(self, name):
        return getattr(self.probes, name)

    def start(self, sweep):
        self.triggered += sweep.trigger == "sync"
        if sweep.trigger == "sync" and self.triggered <= self.misses:
            sweep = replace(sweep, trigger="ground")
        self.sweep = replace(
            sweep,
            nodes=tuple({*sweep.nodes, "dac"}),
            sample_time=sweep.sample_time * self.clock,
            start_time=sweep.start_time * self.clock,
        )
        self.probes.start(self.sweep)

    def traces(self):
        traces = dict(self.probes.traces())
        if self.place is not None:
            traces["gate"] = self._ringing_gate(traces["dac"] / PIN_VOLTS)
        if 0 < self.spike_in <= self.triggered:
            traces["output"][len(traces["output"]) // 4] += 20
        return traces

    def _ringing_gate(self, written):
        """12 V from a gate driver. Each period shows the duty that was written in the last."""
        sweep = self.sweep
        periods = (sweep.start_time + sweep.sample_time * np.arange(sweep.samples)) * self.frequency
        duty = np.interp(np.floor(periods) - 0.5, periods, written)
        since_rise = (periods - self.place * (1 - duty)) % 1
        is_on = since_rise < duty
        age = np.where(is_on, since_rise, since_rise - duty) / self.frequency
        done = 1 - np.exp(-age / RINGING_S) * np.cos(2 * np.pi * RINGING_HZ * age)
        return 12 * np.where(is_on != self.inverted, done, 1 - done).astype(np.float32)
