"""The current that a comparator would sense, from which peak current mode is sized."""

from typing import NamedTuple

from cext.circuit.modulator import Modulation, channels_of
from cext.circuit.periodic import PeriodMap, SteadyState


class SwitchCurrent(NamedTuple):
    """The current that the switch and the rectifier carry in turn. Slopes are amps a period."""

    mean: float
    rise: float
    fall: float

    @classmethod
    def of(cls, periods: PeriodMap, steady: SteadyState) -> "SwitchCurrent":
        """In a steady state at a fixed duty. Raises NetlistError if no comparator could act."""
        sensed = channels_of(periods.system.schematic, Modulation(comparator=(0, 0, 1))).sensed
        duty = steady.command
        # The second half of the pulse is clear of the leakage's commutation.
        found = periods.waveforms(steady, [duty / 2, duty])
        midway, peak = found[next(iter(sensed.values()))].amps.tolist()
        rise = 2 * (peak - midway) / duty
        return cls(midway, rise, rise * duty / (1 - duty))

    @property
    def duty(self) -> float:
        return self.fall / (self.rise + self.fall)

    def threshold(self, ramp: float) -> float:
        """The command that peak current mode needs, with `ramp` amps a period of compensation."""
        return self.mean + self.duty * (self.rise / 2 + ramp)
