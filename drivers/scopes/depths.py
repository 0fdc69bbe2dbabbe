"""The time base of oscilloscopes whose memory depth is chosen from a list."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

from drivers.oscilloscope import Acquisition, Trigger
from drivers.scopes.family import STEPS, Family
from drivers.scopes.waiting import wait_until

_LINK_SPEED = 1e6  # Samples a second, to weigh a longer sweep against a longer transfer.


class ListedDepths(Family):
    """A family whose `commands.horizontal` begins: the depth, seconds per division, the delay."""

    rate_query: str
    rate_lag = 0.0
    """For so many seconds after a change of the time base, the rate may read as it was before."""
    time_scales: Sequence[float] = STEPS

    @abstractmethod
    def depths(self, acquisition: Acquisition, trigger: Trigger) -> Mapping[int, str]:
        """The depths worth trying, each with its word. The instrument may refuse some."""

    def place_trigger(self, sweep: float) -> None:
        """Put `after_trigger` of a screen of `sweep` seconds after the trigger."""
        self.settings.request(self.commands.horizontal[2], sweep * (self.after_trigger - 0.5))

    def fit_time_base(self, acquisition: Acquisition, trigger: Trigger) -> float:
        """Of the settings that hold the most, take the one that is over the soonest."""
        scale_setting = self.commands.horizontal[1]
        depths = self.depths(acquisition, trigger)
        rate = acquisition.sample_rate * (1 - 1e-9)

        def cost(depth: int, scale: float) -> tuple[float, float]:
            sweep = scale * self.width
            held = min(acquisition.duration, sweep * self.after_trigger)
            return -held, sweep + len(acquisition.inputs) * depth * held / sweep / _LINK_SPEED

        options = [(d, s) for d in depths for s in self.time_scales if d >= rate * s * self.width]
        refused = set()
        for depth, scale in sorted(options, key=lambda option: cost(*option)):
            if depth in refused or not self.set_depth(depth, depths[depth]):
                refused.add(depth)
                continue
            sweep = self.settings.request_positive(scale_setting, scale) * self.width
            if self._rate_in_force(depth / sweep) >= rate:
                self.place_trigger(sweep)
                return sweep
        raise self.too_slow(acquisition)

    def set_depth(self, depth: int, word: str) -> bool:
        """False if the instrument refuses it."""
        return self.settings.accepts(self.commands.horizontal[0], word)

    def _rate_in_force(self, highest: float) -> float:
        """Samples a second, once they fit `highest`: the rate that would just fill the memory."""
        rate = 0.0

        def fits() -> bool:
            nonlocal rate
            rate = self.session.number(self.rate_query)
            return highest / 2.6 < rate < highest * 1.05  # Rates fall on steps, at most 2.5 apart.

        wait_until(fits, self.rate_lag)
        return rate


def with_prefixes(*depths: int) -> dict[int, str]:
    """Each with a word such as `700k` or `1.4M`."""
    return {n: f"{n / 1e6:g}M" if n >= 1e6 else f"{n / 1e3:g}k" for n in depths}
