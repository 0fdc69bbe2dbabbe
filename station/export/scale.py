"""The units that exported coefficients work in: the design's own, or the firmware's counts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from station.engine.data.record import Record
from station.engine.errors import InputError
from station.engine.loops import Loop


@dataclass(frozen=True)
class Scale:
    """An error of 1 is `per_count` of the design's measurement; a command of `steps` is its 1."""

    error: str
    """The error's unit, in words."""
    command: str
    per_count: float = 1.0
    steps: float = 1.0
    in_counts: bool = False

    @property
    def gain(self) -> float:
        """What a compensator is multiplied by, to work in these units."""
        return self.per_count * self.steps

    @property
    def sentence(self) -> str:
        return f"The error e is in {self.error}, and the output u is {self.command}."

    def to_dict(self) -> dict[str, float]:
        return (
            {"volts_per_count": self.per_count, "pwm_steps": self.steps} if self.in_counts else {}
        )


def own_units(loop: Loop) -> Scale:
    return Scale(loop.y.words, loop.u.words if loop.u.is_share else f"in {loop.u.words}")


def counts(
    loop: Loop, setup: Mapping[str, Any], volts_per_count: float | None, pwm_steps: float | None
) -> Scale:
    """ADC counts to PWM counts. What is not given comes from the run's board, if it had one."""
    if loop.is_in_counts and volts_per_count is pwm_steps is None:
        return Scale("ADC counts", "in counts", in_counts=True)
    require_physical_units(loop)
    board = setup.get("firmware")
    known = board if isinstance(board, Mapping) else {}
    per_count = _factor(
        "volts-per-count",
        volts_per_count,
        known.get("volts_per_count"),
        f"what one ADC count is in {own_units(loop).error} at the output, divider included, such "
        "as 3.3*11/4096",
    )
    one, example = loop.u.one, loop.u.counts
    meaning = f"the counts for a {loop.command} of {one}, {example}"
    steps = _factor("pwm-steps", pwm_steps, known.get("pwm_steps"), meaning)
    error = f"ADC counts of {per_count:.6g} {loop.y_unit}"
    command = f"in counts, of which {steps:g} are a {loop.command} of {one}"
    return Scale(error, command, per_count, steps, in_counts=True)


def full_scale_of(records: Sequence[Record]) -> float | None:
    """The next power of two above the output, and 1 at least; None if no record shows its level.

    A record that crosses zero holds only the deviation from that level, as a sweep does.
    """
    levels = [abs(float(x.y.mean())) for x in records if x.y.min() > 0 or x.y.max() < 0]
    return 2.0 ** max(math.frexp(max(levels))[1], 0) if levels else None


def require_physical_units(loop: Loop) -> None:
    """Gains in a record's own units must not be scaled as if they were in duty per volt."""
    if not (loop.u.is_physical and (loop.reads_volts or loop.reads_amps)):
        raise InputError(
            f"This run's gains are in {loop.gain_unit}, as its data was, so this export cannot "
            "scale them. Use a floating-point form with --units volts, which leaves them as they "
            "are, or design again with --u-scale and --y-scale.",
            "no-scale",
        )


def _factor(flag: str, given: float | None, known: Any, meaning: str) -> float:
    value = known if given is None else given
    if not isinstance(value, int | float):
        raise InputError(
            f"This export is in the firmware's counts, and the run does not know their size. Give "
            f"--{flag}: {meaning}.",
            "no-scale",
        )
    if not 0 < value < math.inf:
        raise InputError(f"--{flag} is {value:g}. Give {meaning}.", "bad-option")
    return float(value)
