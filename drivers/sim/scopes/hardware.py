"""What is behind any oscilloscope's commands: probes, amplifiers, converters, clock, trigger."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from drivers.sim.scpi import Number, ScpiError
from drivers.sim.signals import Node, Shot, ShotState, SignalSource

Connector = int | Literal["external", "line"]
STEPS = [float(f"{digit}e{power}") for power in range(-9, 10) for digit in (1, 2, 5)]
_FINEST_SIMULATED = 20e-9  # Samples that lie closer together than this share a voltage.
_SWEEP_TIMEOUT = 20.0


@dataclass(frozen=True)
class Probe:
    """What is really plugged in, whatever the oscilloscope has been told."""

    node: Node
    attenuation: float = 10.0


Wiring = Mapping[Connector, Probe]
_UNPLUGGED = Probe("ground", 1.0)


@dataclass(frozen=True)
class Model:
    identity: str
    channels: int
    has_external: bool
    memory: int
    """Points, with one channel on."""
    top_rate: float
    offset_limits: Mapping[float, float]
    """The largest offset by the volts per division from which it applies, at the connector."""
    codes_per_division: float = 25
    bits: int = 8
    width: int = 10
    """Of the screen, in divisions."""
    rail: float = 1.0
    """The share of its codes' range that the converter reaches."""

    @property
    def name(self) -> str:
        return self.identity.split(",")[1]


def nearest_step(value: float, steps: Sequence[float] = STEPS) -> float:
    """In the sequence 1, 2, 5, unless another is given."""
    if value <= 0:
        raise ScpiError(-222)
    return min(steps, key=lambda step: abs(math.log(step / value)))


class Stepped(Number):
    """A number that falls on the nearest of the steps 1, 2, 5."""

    def parse(self, text: str) -> float:
        return nearest_step(super().parse(text))


class Channel:
    """`scale` and `centre` are as shown, through the probe factor that the user has entered."""

    def __init__(self, model: Model, is_on: bool) -> None:
        self.is_on = is_on
        self.is_inverted = False
        self.coupling = "DC"
        self.position = 0.0
        """Divisions by which the trace is raised."""
        self._limits = model.offset_limits
        self._probe, self._scale, self._centre = 1.0, 1.0, 0.0

    @property
    def probe(self) -> float:
        return self._probe

    @probe.setter
    def probe(self, factor: float) -> None:
        if not 1e-3 <= factor <= 1e4:
            raise ScpiError(-222)
        self._probe = factor

    @property
    def scale(self) -> float:
        return self._scale * self._probe

    @scale.setter
    def scale(self, volts: float) -> None:
        self._scale = min(max(nearest_step(volts / self._probe), 1e-3), 10.0)
        self._centre = self._within_reach(self._centre)

    @property
    def centre(self) -> float:
        return self._centre * self._probe

    @centre.setter
    def centre(self, volts: float) -> None:
        self._centre = self._within_reach(volts / self._probe)
        if self._centre != volts / self._probe:
            raise ScpiError(-222)

    def _within_reach(self, centre: float) -> float:
        limit = max(volts for scale, volts in self._limits.items() if self._scale >= scale)
        return min(max(centre, -limit), limit)


class Comparator:
    """A source's trigger level. That of a channel reaches only a little beyond its screen."""

    def __init__(self, channel: Channel | None) -> None:
        self.reach = 8.0
        """Of the external input, in volts at its connector."""
        self.external_probe = 1.0
        self._channel = channel
        self.volts = 0.0
        """At the connector."""

    @property
    def level(self) -> float:
        return self.volts * self._probe()

    @level.setter
    def level(self, shown: float) -> None:
        centre, reach = 0.0, self.reach * self._probe()
        if self._channel:
            centre, reach = self._channel.centre, 5 * self._channel.scale
        self.volts = min(max(shown, centre - reach), centre + reach) / self._probe()

    def _probe(self) -> float:
        return self._channel.probe if self._channel else self.external_probe


@dataclass(frozen=True)
class Timing:
    """On the oscilloscope's own clock."""

    points: int
    interval: float
    start: float


@dataclass(frozen=True)
class Record:
    """One channel of a finished capture, with the settings that it was taken with."""

    timing: Timing
    channel: Channel
    levels: Callable[[range], NDArray[np.int32]]
    """The converter's output for these samples. 0 is the middle of the screen."""


class Hardware:
    def __init__(self, model: Model, source: SignalSource, wiring: Wiring, seed: int) -> None:
        self.model = model
        self.channels = {n: Channel(model, n == 1) for n in range(1, model.channels + 1)}
        self.delay = 0.0
        """Seconds from the trigger to the middle of the screen."""
        self.time_scale = 1e-3
        self.trigger_source: Connector = 1
        self.trigger_rising = True
        self.trigger_coupling = "DC"
        self.comparators: dict[Connector, Comparator] = {
            source: Comparator(None) for source in ("external", "line")
        }
        self.comparators |= {n: Comparator(channel) for n, channel in self.channels.items()}
        self.is_free_running = True
        self.finished_at = -math.inf
        """When the last capture ended, by `time.monotonic`."""
        self._source, self._wiring = source, wiring
        self._random = np.random.default_rng(seed)
        self._clock = 1 + int(self._random.choice([-1, 1])) * self._random.uniform(10e-6, 40e-6)
        self._pending: tuple[Timing, dict[int, Channel]] | None = None
        self._records: dict[int, Record] | None = None

    def channel(self, number: int) -> Channel:
        if number not in self.channels:
            raise ScpiError(-114)
        return self.channels[number]

    def sources(self, channel: str, external: str) -> dict[str, Connector]:
        """The trigger sources, by a dialect's names for them."""
        names: dict[str, Connector] = {f"{channel}{n}": n for n in self.channels}
        return names | {external: "external"} if self.model.has_external else names

    @property
    def trigger_level(self) -> float:
        return self.comparators[self.trigger_source].level

    @trigger_level.setter
    def trigger_level(self, volts: float) -> None:
        self.comparators[self.trigger_source].level = volts

    @property
    def shares_a_converter(self) -> bool:
        """Whether both channels of a pair are on, which halves memory and rate."""
        on = {n for n, channel in self.channels.items() if channel.is_on}
        return {1, 2} <= on or {3, 4} <= on

    def timing(self, depth: int, top_rate: float) -> Timing:
        """Fill the screen at the highest rate that `depth` allows."""
        sweep = self.time_scale * self.model.width
        rate = min(top_rate, depth / sweep)
        return Timing(max(round(sweep * rate), 1), 1 / rate, self.delay - sweep / 2)

    def run(self) -> None:
        """Sweep freely. Nothing is simulated until somebody asks for a record."""
        self.stop()
        self.is_free_running, self._records = True, None

    def stop(self) -> None:
        if self.state() not in ("idle", "done"):
            self._source.cancel()
        self.is_free_running, self._pending = False, None

    def single(self, timing: Timing, wait_for_trigger: bool = True) -> None:
        shown = {n: copy(channel) for n, channel in self.channels.items() if channel.is_on}
        probe = self._wiring.get(self.trigger_source, _UNPLUGGED)
        if self.trigger_coupling != "DC" and probe.node == "output":
            probe = _UNPLUGGED  # Without its DC part, it reaches no level that was meant for it.
        repeat = _repeat(timing)
        slip = self._random.uniform(-0.5, 0.5) * timing.interval  # A trigger falls between samples.
        self._source.start(
            Shot(
                nodes=tuple({self._wiring.get(n, _UNPLUGGED).node: None for n in shown}),
                sample_time=timing.interval * repeat * self._clock,
                samples=math.ceil(timing.points / repeat),
                start_time=(timing.start + slip) * self._clock,
                trigger=probe.node if wait_for_trigger else None,
                level=self.comparators[self.trigger_source].volts * probe.attenuation,
                rising=self.trigger_rising,
            )
        )
        self.is_free_running, self._pending, self._records = False, (timing, shown), {}

    def force(self) -> None:
        if self.state() == "armed":
            self._source.force()

    def state(self) -> ShotState:
        """Of the single capture."""
        if self._pending is None:
            return "done" if self._records else "idle"
        state = self._source.state()
        if state == "done":
            (timing, shown), volts = self._pending, self._source.traces()
            self._records = {n: self._digitise(n, shown[n], timing, volts) for n in shown}
            self._pending, self.finished_at = None, time.monotonic()
        return "armed" if state == "idle" else state  # A source that lost the sweep never triggers.

    def finish(self) -> None:
        """Hold up all commands until the capture is over."""
        deadline = time.monotonic() + _SWEEP_TIMEOUT
        while self.state() not in ("idle", "done") and time.monotonic() < deadline:
            time.sleep(0.002)

    def record(self, number: int, timing: Timing) -> Record:
        """The last capture. After free running it is taken now, with `timing`."""
        if self._records is None:
            was_free_running = self.is_free_running
            self.single(timing, wait_for_trigger=False)
            self.finish()
            self.is_free_running = was_free_running
        if self.state() != "done" or not self._records or number not in self._records:
            raise ScpiError(-230)
        return self._records[number]

    def _digitise(
        self,
        number: int,
        channel: Channel,
        timing: Timing,
        nodes: Mapping[Node, NDArray[np.float32]],
    ) -> Record:
        probe = self._wiring.get(number, _UNPLUGGED)
        volts, repeat = nodes[probe.node], _repeat(timing)
        blocked = float(volts.mean()) if channel.coupling == "AC" else 0.0
        gain = channel.probe / probe.attenuation * (-1 if channel.is_inverted else 1)
        gain *= channel.coupling in ("AC", "DC")  # Into 50 ohms, a passive probe shows nothing.
        step = channel.scale / self.model.codes_per_division
        middle = channel.centre - channel.position * channel.scale
        # A share of the range, and the amplifier's own floor.
        share, floor = (0.02, 150e-6) if self.model.bits == 8 else (0.005, 70e-6)
        noise = math.hypot(share * channel.scale, floor * channel.probe)
        seed = int(self._random.integers(1 << 32))
        top = round(self.model.rail * (1 << (self.model.bits - 1)))

        def levels(samples: range) -> NDArray[np.int32]:
            random = np.random.default_rng([seed, samples.start])
            seen = volts[np.arange(samples.start, samples.stop, samples.step) // repeat]
            shown = (seen - blocked) * gain + noise * random.standard_normal(len(seen), np.float32)
            codes: NDArray[np.float32] = np.clip(np.rint((shown - middle) / step), -top, top - 1)
            return codes.astype(np.int32)

        return Record(timing, channel, levels)


def _repeat(timing: Timing) -> int:
    return max(1, math.floor(_FINEST_SIMULATED / timing.interval))
