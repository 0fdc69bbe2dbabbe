"""The current that a comparator would sense, from which peak current mode is sized."""

from typing import NamedTuple

import numpy as np

from cext.circuit.modulator import Modulation, channels_of
from cext.circuit.periodic import PeriodMap, SteadyState

_SAMPLES = 200  # of a period, in which a pulse of a twentieth still shows its slope


class SwitchCurrent(NamedTuple):
    """The current that the switch and the rectifier carry in turn. Slopes are amps a period."""

    mean: float
    rise: float
    fall: float

    @classmethod
    def of(cls, periods: PeriodMap, steady: SteadyState) -> "SwitchCurrent":
        """In a steady state at a fixed duty. Raises NetlistError if no comparator could act."""
        sensed = channels_of(periods.system.schematic, Modulation(comparator=(0, 0, 1))).sensed
        amps = np.abs(periods.waveforms(steady, _SAMPLES)[next(iter(sensed.values()))][1])
        duty, last = steady.command, int(amps.argmax())
        # The second half of the pulse is clear of the leakage's commutation.
        half = max(int(duty * _SAMPLES / 2), 1)
        rise = float(amps[last] - amps[last - half]) * _SAMPLES / half
        return cls(float(amps[last]) - rise * duty / 2, rise, rise * duty / (1 - duty))

    @property
    def duty(self) -> float:
        return self.fall / (self.rise + self.fall)

    def threshold(self, ramp: float) -> float:
        """The command that peak current mode needs, with `ramp` amps a period of compensation."""
        return self.mean + self.duty * (self.rise / 2 + ramp)
