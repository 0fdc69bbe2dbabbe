"""What the station asks of a loop, with the answers for a loop of no known kind."""

import math
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from station.engine.loops.units import AMPS, COUNTS, DUTY, FULL_SCALE, VOLTS, Unit, unit

REGULATION = 0.02
"""Of the setpoint: twice what a limit cycle of a coarse PWM leaves in the mean."""
SMALL_SIGNAL = 0.02
"""Of a signal's level or range. A converter answers a swing of this size linearly."""
BAND = 0.15
"""Of the setpoint: an error that ends a trial. It is well clear of any test signal."""


class StatedRange(NamedTuple):
    """Of a frequency or a phase."""

    loop: "Loop"
    """That of the bench file's control."""
    ends: tuple[float, float]
    unit: str | None
    """None where the numbers are in the board's own."""


class StatedLimits(NamedTuple):
    """What a bench file says of the command. Each loop takes those that are in its own unit."""

    duty: tuple[float, float]
    shares: tuple[float, float] | None
    """Of a current command's full scale."""
    full_scale: float | None
    """In amps, as is `current`."""
    current: float | None
    modulated: StatedRange | None = None


@dataclass(frozen=True)
class Loop:
    """A loop from the error in y to the command u. A kind overrides what differs for it.

    Amounts of the command are in `u_unit`, and those of the measurement in `y_unit`.
    """

    u_unit: str
    y_unit: str

    @classmethod
    def claims(cls, u_unit: str, y_unit: str) -> bool:
        """Whether data in these units is of this kind."""
        return False

    # Its plant.

    modulates: ClassVar[Literal["duty", "peak", "period", "phase"] | None] = None
    """What the command sets. None for an unknown one, or for another loop's reference."""
    commands_current: ClassVar[bool] = False
    """This and the next choose the laws by which the plant moves at a corner."""
    measures_current: ClassVar[bool] = False
    measures_output: ClassVar[bool] = True
    """A load step, and the output's zeros, show in its measurement."""
    load_sets_dc_gain: ClassVar[bool] = False
    """The gain at DC may be zero or negative. A loop around this one governs there."""
    has_comparator: ClassVar[bool] = False
    """The command is a peak current, which needs slope compensation."""
    has_inner_loop: ClassVar[bool] = False
    distorts_at_the_edge: ClassVar[bool] = False
    """Distortion is a sign that conduction is about to become discontinuous."""
    aliases_its_ripple: ClassVar[bool] = False
    """Its samples are out of step with the switching. A fit may take their beat for a pole."""

    @property
    def sign(self) -> int:
        """Of the gain at DC that such a plant has, and so of its compensator's gains."""
        return 1

    def span(self, command: float) -> float:
        """The change of this command that is as large as one of 1 in a duty."""
        return 1.0

    def highest_command(self, command: float) -> float:
        """As far as a firmware may take a command that runs here, if its limits are not known."""
        return self.span(command)

    def share(self, command: float) -> float:
        """The command as a modulator's share from 0 to 1, where it is one in another unit."""
        return command

    def switching_frequency(self, command: float) -> float | None:
        """In hertz, where the command sets it."""
        return None

    def past_its_peak(self, sign: float, command: float, topology: str | None) -> str | None:
        """The cause and the cure, if a gain of this sign is on the far side of the stage's peak."""
        return None

    # Its test signal.

    first_amplitude: ClassVar[float] = SMALL_SIGNAL / 10
    """Of the `span`, in a pilot run, which knows nothing yet and grows from here."""
    needs_the_probe: ClassVar[bool] = False
    """The library has no such command, and an oscilloscope cannot read it from one gate."""
    untestable: ClassVar[str | None] = None
    """Why no signal may be injected, and the cure, to follow the loop's name."""
    longest_response: ClassVar[float] = math.inf
    """Periods: a record's sequence need not outlast a longer response."""
    most_first_bits: ClassVar[int] = 13
    """Of the sequence that first measures the closed loop. More take over 2 s on the wire."""
    lowest_resonance: ClassVar[float] = 0.0
    """Radians a sample. Below it, no peak is suspected that no line shows."""
    signal_drives: ClassVar[Literal["load", "inductor"] | None] = None
    """What may take a harmful current from a test signal that hardly moves the measurement."""

    def may_overdrive_a_load(self, topology: str) -> bool:
        """Whether the stage is a voltage source, from which a battery takes any current."""
        return self.signal_drives == "load"

    def harmless_swing(self, command: float) -> float | None:
        """What no load can turn into a harmful current; None where only a look at it can tell."""
        return None

    def ripple_steps(self, command: float) -> float:
        """The command's error, summed over switching periods, that adds a ripple to the current."""
        share = self.share(command)
        return self.span(command) * share * (1 - share)

    def command_swing(self, command: float, followed: float = 0.0) -> float:
        """The most that a test may move the command. An inner loop can follow `followed`."""
        return SMALL_SIGNAL * self.span(command)

    def measurement_swing(self, level: float, setpoint: float, limit: float) -> float:
        """The most that a test may move the measurement: well inside the trial's band."""
        return min(SMALL_SIGNAL * level, self.band(setpoint, limit) / 3)

    def linear_share(self, noise: float) -> float:
        """Of its swing, with which to measure a closed loop whose noise takes this share of it."""
        return 1.0

    def command_noise(self, command: float) -> float:
        """The most rms that the sensor's noise may put on the command, whatever its headroom."""
        return math.inf

    # Its start and its hold.

    start: ClassVar[Literal["ramp", "rise"]] = "ramp"
    """To the setpoint: the command ramps in open loop, or the aim of a slow loop rises."""

    @property
    def holds_still(self) -> bool:
        """Whether the output stays put under a fixed command, so that the loop may be opened."""
        return self.start == "ramp"

    def band(self, setpoint: float, limit: float) -> float:
        """The error that ends a trial. It stays short of the trip at `limit`."""
        return min(BAND * setpoint, 0.9 * (limit - setpoint))

    def command_limits(self, stated: StatedLimits, highest: float) -> tuple[float, float]:
        """What the bench file allows the command, whose firmware goes up to `highest`."""
        if self.commands_duty:
            return stated.duty
        if self.u_unit == FULL_SCALE:
            return stated.shares or (0.0, 1.0)
        if self.u_unit != AMPS:
            return -math.inf, math.inf
        low, high = (x * (stated.full_scale or highest) for x in stated.shares or _ANY)
        return low, min(high, stated.current or math.inf)

    # Its confirmation.

    def tolerance(self, setpoint: float, resolution: float) -> float:
        """How far from its setpoint the mean of a loop that regulates may be."""
        return REGULATION * abs(setpoint) + resolution

    # Its words.

    measurement: ClassVar[str] = "output"
    """Its name in a sentence, as is `command`."""
    control: ClassVar[str] = "voltage"
    """Under [converter] in the bench file, where it `needs_the_probe`."""
    limits_key: ClassVar[str] = "duty"
    """Under [limits] in the bench file."""
    pushed_like: ClassVar[str] = "input voltage"
    """The disturbance that acts as a step on the command does."""
    is_usual: ClassVar[bool] = False
    """Its units go without saying."""

    @property
    def command(self) -> str:
        return "duty" if self.commands_duty else "command"

    @property
    def command_axis(self) -> str:
        """Its name and unit on a chart."""
        return "Duty" if self.commands_duty else f"{self.command.capitalize()} ({self.u_unit})"

    @property
    def measurement_axis(self) -> str:
        return f"{self.measurement.capitalize()} ({self.y_unit})"

    @property
    def gain_unit(self) -> str:
        """Of a compensator, such as "duty/V"."""
        return f"{self.u_unit}/{self.y_unit}"

    @property
    def gain_in_words(self) -> str:
        """The same, to follow a number in a sentence."""
        return self.gain_unit

    @property
    def plant_unit(self) -> str:
        return f"{self.y_unit}/{self.u_unit}"

    def step(self, command: float) -> tuple[float, str]:
        """A small step of the command for a chart, and its size in words."""
        return 0.01, "0.01"

    def level(self, command: float) -> str:
        """A value of the command, to follow its name."""
        return f"{command:.3f}"

    def swing(self, amount: float) -> str:
        """An amount of the command, such as its noise, with its unit."""
        if not math.isfinite(amount):
            return "none"
        if not self.u.is_share:
            return f"{amount:.3g} {self.u_unit}"
        return f"{amount:.2%}" + " of full scale" * (not self.commands_duty)

    def units_in_words(self, full_scale: object = None) -> str:
        """`full_scale` is a current command's, in amps, if that is known."""
        text = f"{self.gain_unit}, from the {self.measurement}'s error to the {self.command}"
        if self.u_unit != FULL_SCALE:
            return text
        return f"{text}; 1 FS is its full scale" + (f", {full_scale:g} A" if full_scale else "")

    # Its units, which no kind changes.

    @property
    def units(self) -> tuple[str, str]:
        return self.u_unit, self.y_unit

    @property
    def u(self) -> Unit:
        return unit(self.u_unit)

    @property
    def y(self) -> Unit:
        return unit(self.y_unit)

    @property
    def commands_duty(self) -> bool:
        return self.u_unit == DUTY

    @property
    def reads_volts(self) -> bool:
        """Its setpoint is then the bench file's output voltage, which an oscilloscope can see."""
        return self.y_unit == VOLTS

    @property
    def reads_amps(self) -> bool:
        return self.y_unit == AMPS

    @property
    def is_in_counts(self) -> bool:
        return self.units == (COUNTS, COUNTS)


_ANY = -math.inf, math.inf
