"""Known signals to put an emulated oscilloscope's probes on."""

import time

import numpy as np

SWITCHING_FREQUENCY = 100e3


def output(t, level=12.0):
    """A small step at the trigger and a slow wave, on a large DC level."""
    return level + 0.3 * (t >= 0) + 0.2 * np.sin(2 * np.pi * 370 * t)


class KnownSignals:
    """A SignalSource whose sync pin rises when `fire` is called, if the sweep is armed by then."""

    def __init__(self, level=12.0, misses=0):
        self.level, self.misses = level, misses
        self.sweeps = []
        self.phase, self._polls = "idle", 0

    def start(self, sweep):
        self.sweeps.append(sweep)
        self._full_at = time.monotonic() + 0.02
        self.phase, self._polls = "filling" if sweep.trigger else "done", 0

    def state(self):
        self._polls += 1
        self._fill()
        return self.phase

    def _fill(self):
        if self.phase == "filling" and (self._polls > 3 or time.monotonic() > self._full_at):
            self.phase = "armed"

    def fire(self):
        sweep = self.sweeps[-1]
        self.misses -= 1
        if self.misses < 0 and sweep.trigger == "sync" and 0.5 < sweep.level < 3:
            self.force()

    def force(self):
        self._fill()
        if self.phase == "armed":
            self.phase = "done"

    def cancel(self):
        self.phase = "idle"

    def traces(self):
        sweep = self.sweeps[-1]
        t = sweep.start_time + sweep.sample_time * np.arange(sweep.samples)
        signals = {
            "gate": lambda: 3.3 * (t * SWITCHING_FREQUENCY % 1 < 0.4),
            "output": lambda: output(t, self.level),
            "sync": lambda: 3.3 * (t >= 0),
            "ground": lambda: 0 * t,
        }
        return {node: signals[node]().astype(np.float32) for node in sweep.nodes}
