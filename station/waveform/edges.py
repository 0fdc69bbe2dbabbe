"""The edges of a two-level signal, timed to a fraction of a sample."""

from dataclasses import dataclass, replace

import numpy as np

from station.engine.arrays import Array
from station.engine.errors import InputError

_PROBED_SAMPLES = 200_000
"""Enough for the levels of a gate that is on for only 1% of the time."""
_MOST_BETWEEN_LEVELS = 0.21
"""A sine spends 23% of its time in the middle half between its levels, and noise 26%."""


@dataclass(frozen=True, eq=False)
class Edges:
    instants: Array
    """Rising and falling in turn."""
    starts_high: bool
    blind: float
    """The share of edges that no sample caught under way. Those are known to ±½ sample only."""

    def pulses(self) -> tuple[Array, Array]:
        """The rise and the fall of each whole pulse. Both are views of `instants`."""
        first = int(self.starts_high)
        falls = self.instants[first + 1 :: 2]
        return self.instants[first::2][: len(falls)], falls

    def without_glitches(self, shortest: float) -> "Edges":
        """A burst of edges less than `shortest` apart becomes its first edge, or none."""
        firsts = np.flatnonzero(np.diff(self.instants, prepend=-np.inf) >= shortest)
        sizes = np.diff(firsts, append=len(self.instants))
        return replace(self, instants=self.instants[firsts[sizes % 2 == 1]])

    def time_high(self, bounds: Array) -> Array:
        """How long the signal is high between each two neighbouring bounds."""
        ends = min(bounds[0], self.instants[0]), max(bounds[-1], self.instants[-1])
        knots = np.maximum.accumulate(np.concatenate([ends[:1], self.instants, ends[1:]]))
        high = np.arange(len(knots) - 1) % 2 != self.starts_high
        total = np.concatenate([[0.0], np.cumsum(np.diff(knots) * high)])
        return np.asarray(np.diff(np.interp(bounds, knots, total)))


def not_pwm(reason: str) -> InputError:
    """The InputError for a gate channel that holds no PWM."""
    return InputError(
        f"The gate signal is not PWM: {reason}. Check which channel is the gate, and that it has "
        "at least 10 samples a switching period.",
        "not-pwm",
    )


def two_levels(volts: Array) -> tuple[float, float]:
    """The low and the high level, untouched by ringing and spikes."""
    if len(volts) > _PROBED_SAMPLES:  # at random, since a stride could keep step with the period
        volts = volts[np.random.default_rng(0).integers(len(volts), size=_PROBED_SAMPLES)]
    if len(volts) < 2 or not np.isfinite(volts).all():
        raise not_pwm("samples are missing")
    low, high = np.quantile(volts, [0.005, 0.995])
    for _ in range(3):
        above = volts > (low + high) / 2
        if above.all() or not above.any():
            raise not_pwm("it is flat")
        low, high = np.median(volts[~above]), np.median(volts[above])
    if np.mean(np.abs(volts - (low + high) / 2) < (high - low) / 4) > _MOST_BETWEEN_LEVELS:
        raise not_pwm("it does not switch between two levels")
    return float(low), float(high)


def find_edges(volts: Array, off: float, on: float) -> Edges:
    """Every passage from within a quarter of one level to within a quarter of the other."""
    lower, upper = sorted([0.75 * off + 0.25 * on, 0.25 * off + 0.75 * on])
    zone = (volts > upper).view(np.int8) - (volts < lower).view(np.int8)
    changes = np.flatnonzero(zone[1:] != zone[:-1]) + 1
    firsts, lasts = np.append(0, changes), np.append(changes, len(volts)) - 1
    settled = zone[firsts] != 0
    firsts, lasts = firsts[settled], lasts[settled]
    passages = np.flatnonzero(np.diff(zone[firsts]))
    if len(passages) < 4:
        raise not_pwm("it has fewer than two pulses")
    left, arrived = lasts[passages], firsts[passages + 1]

    # An ideal step with the same area as the samples of the passage marks the edge.
    lengths = arrived - left + 1
    offsets = np.cumsum(lengths) - lengths
    samples = np.repeat(left - offsets, lengths) + np.arange(lengths.sum())
    height = np.clip((volts[samples] - off) / (on - off), 0, 1)
    area = np.add.reduceat(height, offsets)
    rising = height[offsets] < 0.5
    instants = np.where(rising, arrived + 0.5 - area, left - 0.5 + area)
    caught = np.mean(lengths > 2) * 2  # in the middle half of the swing, where noise does not reach
    return Edges(instants, starts_high=not rising[0], blind=max(0.0, 1 - float(caught)))
