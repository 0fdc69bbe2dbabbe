"""The data of one operating point, as an analyser gives it; and either kind of data."""

import math
from dataclasses import dataclass

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.data.record import Record, check_timing
from station.engine.errors import InputError
from station.engine.loops import USUAL, Loop


@dataclass(frozen=True, eq=False)
class Sweep:
    """A plant's measured frequency response. Construction raises InputError if it is not sound."""

    frequency: Array
    """In Hz, above 0 and never falling."""
    response: ComplexArray
    """From the command to the measurement, at each frequency."""
    sample_time: float
    """Seconds per control period."""
    delay: float | None = 0.0
    """Periods of loop delay that the response does not show, the hold's half period included.

    With None, the usual delay is assumed, unless the response clearly shows that of a digital loop.
    """
    name: str = ""
    loop: Loop = USUAL
    input_voltage: float | None = None
    """This and the load's ohms, where a bench file gives them."""
    load: float | None = None

    def __post_init__(self) -> None:
        check_timing(self.sample_time, self.delay or 0)
        frequency, gain = self.frequency, np.abs(self.response)
        is_paired = frequency.ndim == 1 and frequency.shape == gain.shape and len(frequency) > 0
        if not (
            is_paired
            and np.isfinite([frequency, gain]).all()
            and min(frequency[0], gain.min()) > 0
            and (np.diff(frequency) >= 0).all()
        ):
            raise InputError(
                "A sweep needs rising frequencies above 0, and at each a response that is finite "
                "and not zero. Measure it again.",
                "bad-record",
            )

    @property
    def omega(self) -> Array:
        """Radians a sample."""
        return math.tau * self.sample_time * self.frequency


Measurement = Record | Sweep
