"""Gate signals and converter captures whose true duty and timing are known."""

import numpy as np
from scipy.signal import lfilter

EDGE_SHAPES = {
    "ramp": lambda x: np.minimum(x, 1),
    "ringing": lambda x: 1 - np.exp(-0.35 * x) * np.cos(1.6 * x),
}


def prbs_duty(periods, amplitude=0.02, hold=1, seed=0):
    signs = np.random.default_rng(seed).choice([-1, 1], periods)
    return 0.4 + amplitude * np.repeat(signs, hold)[:periods]


def sampled_gate(duty, period, alignment="trailing", *, edge=0.01, shape="ramp", drift=0, noise=0):
    """The volts (0 to 10) and the start of each period. `period` and `edge` are in samples."""
    count = np.arange(len(duty) + 1)
    bounds = 3.3 + count * period * (1 + drift * count / len(count))
    lengths = np.diff(bounds)
    rises = (
        bounds[:-1] + {"trailing": 0, "centre": 0.5, "leading": 1}[alignment] * (1 - duty) * lengths
    )
    edges = np.column_stack([rises, rises + duty * lengths]).ravel() - edge / 2
    samples = np.arange(int(bounds[-1]) + 3)
    last = np.searchsorted(edges, samples) - 1
    done = EDGE_SHAPES[shape](np.where(last < 0, 1e3, (samples - edges[last]) / edge))
    volts = 10 * np.where(last % 2 == 0, done, 1 - done)
    return volts + noise * np.random.default_rng(1).standard_normal(len(volts)), bounds[:-1]


def output_of(duty):
    """Volts at the start of each period, from a resonant plant with a gain of 40."""
    return 20 + lfilter([0, 0.8], [1, -1.85, 0.87], duty - 0.4)


def sampled_output(duty, starts, samples):
    """`output_of`, between the starts too, under a ripple of 0.2 V."""
    periods = np.interp(np.arange(samples), starts, np.arange(len(starts)))
    ripple = 0.1 * np.sin(2 * np.pi * periods + 1)
    noise = 1e-3 * np.random.default_rng(2).standard_normal(samples)
    return np.interp(periods, np.arange(len(starts)), output_of(duty)) + ripple + noise
