"""What a small signal on the duty shows of the load's current, with no model and no parts.

The inductor's current follows the duty's running sum, less that of the output. Of this the
capacitor takes what leads the output, and the load and the losses take what is in phase with it.
"""

import math
from typing import NamedTuple

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.identification.significance import DEVIATIONS
from station.engine.specification import Topology

_LOW_LINES = 8
"""Those at which the delay does not yet turn the inductor's lag into a gain."""
_FAR_WEAKER = 0.5
"""Of the lossless gain. Below it, the load is stiffer than the stage's own resistance."""
_CLEAR = 1.4
"""The most current for a volt that the noise allows, over its estimate."""
_OF_FULL_LOAD = 1 / 6
"""The most that a signal may move the load's current, where the stage's own drop bounds it."""
_RECTIFIER_VOLTS = 1.0  # a fast diode's drop, which raises the gain as more output would
_NOTHING = 1e-20  # a coarse PWM can swallow the signal whole


class Answer(NamedTuple):
    output: float
    """The least that the signal has moved the output, in volts rms."""
    load_swing: float
    """The most that it has moved the load's current, in rms of the duty's running sum."""
    is_far_weaker: bool
    """The gain at low frequencies seems far below that of a free output."""
    is_clear: bool
    """More data would add little."""


def answer_of(duty: tuple[Array, Array], output: tuple[Array, Array], free_gain: float) -> Answer:
    """From two recordings of one repeat of a sequence, in open or in closed loop.

    Only products across the two are used, in which their noise cancels. `free_gain` is in volts
    for a duty of 1.
    """
    size = len(duty[0])
    u, y = (np.fft.rfft(pair)[:, 1:] * math.sqrt(2) / size for pair in (duty, output))
    lag = np.exp(-2j * np.pi * np.fft.rfftfreq(size)[1:])
    running_sum = u * lag * (1 + lag) / (2 - 2 * lag)  # by trapezia, from the next sample on
    power, power_doubt = _shared(y, y)
    in_phase, phase_doubt = _shared(running_sum, y)
    least = math.sqrt(max(power - power_doubt, 0))
    whole = math.sqrt(max(sum(_shared(running_sum, running_sum)), _NOTHING))
    swing = min(whole, (abs(in_phase) + phase_doubt) / least) if least else whole
    # The real part of u/y is 1 over the gain at DC, however slowly the output follows.
    low_u, low_y = u[:, :_LOW_LINES], y[:, :_LOW_LINES]
    excess, excess_doubt = _shared(_FAR_WEAKER * free_gain * low_u - low_y, low_y)
    is_tight = swing * abs(power) < _CLEAR * abs(in_phase) * least
    return Answer(least, swing, excess > 0, is_tight and abs(excess) > excess_doubt / 2)


def lossless_gain(topology: Topology, duty: float, output: float) -> float:
    """Of continuous conduction, in volts for a duty of 1. For other stages, the least of these."""
    shares = {"buck": duty, "boost": 1 - duty, "sepic": duty * (1 - duty)}
    return output / shares.get(topology, max(shares.values()))


def harmless_swing(drop: float, command: float, output: float, gain: float = 0.0) -> float:
    """Of the command, in a Buck's kin that loses the share `drop` or more at full load.

    What a change of the command does not bring to the output falls across the stage's own
    resistance, and drives the current. `gain` is the least at DC: 0 if the load may be a short.
    """
    inside = (output * (1 + drop) + _RECTIFIER_VOLTS) / command
    lost = inside - max(gain, 0)
    return _OF_FULL_LOAD * drop * output / lost if lost > 0 else math.inf


def _shared(a: ComplexArray, b: ComplexArray) -> tuple[float, float]:
    """The mean of a·b over time, from two recordings of the lines of each; and its doubt."""
    (mean_a, noise_a), (mean_b, noise_b) = (((x[0] + x[1]) / 2, (x[0] - x[1]) / 2) for x in (a, b))
    value = (mean_a * mean_b.conj() - noise_a * noise_b.conj()).real.sum()
    spread = np.abs(mean_a * noise_b) + np.abs(mean_b * noise_a)
    return float(value), DEVIATIONS * float(np.linalg.norm(spread)) / math.sqrt(2)
