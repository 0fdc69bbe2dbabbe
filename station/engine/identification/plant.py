"""What a record or a sweep says about a converter: its response, and how well that is known."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from station.engine.arrays import Array, ComplexArray, with_roots
from station.engine.identification.significance import DEVIATIONS
from station.engine.loops import USUAL, Loop
from station.engine.lti.response import Response
from station.engine.lti.transfer import TransferFunction, slowest_pole
from station.engine.specification import Topology

if TYPE_CHECKING:
    from station.engine.twin.twin import Share

LONGEST_RESPONSE = 1 << 17
"""Samples: over a second at 100 kHz. It bounds the work for a pole near 1."""
_HELD_POLE = 0.995
"""Any useful loop moves a pole that needs feedback at least this far inside the unit circle."""


@dataclass(frozen=True, eq=False)
class Plant:
    """From the command to the measurement at one operating point, with all of the loop's delay."""

    name: str
    sample_time: float
    num: Array
    """The model is num/den, in falling powers of z. It is stable, unless it `needs_feedback`."""
    den: Array
    omega: Array
    """Radians a sample, rising from just above 0 to π, and dense at every resonance."""
    sigma: Array
    """The deviation of the response at `omega`."""
    coherence: Array
    """The share of the output's power at `omega` that the model explains."""
    noise: float
    """What the model leaves unexplained, in volts rms. A sweep has NaN here and in `signal`."""
    signal: float
    """What it explains, in volts rms."""
    warnings: tuple[str, ...] = ()
    hidden_from: float = math.inf
    """From this many radians a sample on, the noise could hide a SEPIC's second resonance."""
    duty: float = math.nan
    """The operating point: the mean of u in its own unit, and of y in volts. A current command,
    or one of no known kind, has NaN."""
    output: float = math.nan
    clarity: Array | None = None
    """The response's energy over the noise's variance, within 5% of each of `omega`."""
    measured_noise: float | None = None
    """Of one sample of the controller's sensor, in volts rms, where a bench has measured it."""
    topology: Topology | None = None
    """As the user gave it."""
    hidden_height: Array | None = None
    """The share of the response at `omega` that is kept as room for a SEPIC's unseen resonance."""
    loop: Loop = USUAL
    needs_feedback: bool = False
    """Its slowest pole, or pair, may lie on or outside the unit circle."""
    samples: int = 0
    """The periods of its record, or the points of its sweep; 0 if that is not known."""
    swept: tuple[float, float] | None = None
    """For a sweep, its first and last point that were used, in radians a sample."""
    added_delay: float = 0.0
    """The periods that were added to a sweep."""
    is_delay_assumed: bool = False
    """The sweep may hold some of that delay already, or all of it."""
    input_voltage: float | None = None
    """This and the next are the record's."""
    switching_frequency: float | None = None
    has_continuous_peer: bool = False
    """Its conduction is discontinuous, and another point shows how it answers when it is not."""
    line_corners: tuple[float, float] | None = None
    """The factors on its input voltage at the corners, where the points give the line's ends."""
    load: float | None = None
    """Ohms, where the bench has told them."""
    twin: "Share | None" = None
    """What a trusted twin predicts from this plant."""

    @cached_property
    def model(self) -> TransferFunction:
        return TransferFunction(self.num, self.den)

    @cached_property
    def values(self) -> ComplexArray:
        """The response at `omega`."""
        return self.response(self.omega)

    @property
    def radius(self) -> Array:
        """How far from `values` the true response may lie."""
        room = 0 if self.hidden_height is None else self.hidden_height * np.abs(self.values)
        return DEVIATIONS * self.sigma + room

    @cached_property
    def bounded(self) -> Response:
        doubt = self.added_delay * self.is_delay_assumed
        return Response(self.omega, self.values, self.radius, self.free_pole, doubt)

    @cached_property
    def likely(self) -> Response:
        """With half of the doubt, for margins: they are wishes, where Ms is the guard."""
        return Response(self.omega, self.values, DEVIATIONS / 2 * self.sigma, self.free_pole)

    @cached_property
    def free_pole(self) -> complex | None:
        """The pole that may be unstable, if there is one."""
        return slowest_pole(self.model) if self.needs_feedback else None

    @property
    def sign(self) -> float:
        """Of an integral gain that can hold the loop: that of the gain at DC, in a stable plant."""
        return float(np.sign(self.model.b.sum()))

    @property
    def sensor_noise(self) -> float:
        """Volts rms. Unless it was measured, the sensor is taken to be as noisy as the record."""
        return self.measured_noise or self.noise

    @cached_property
    def dc_gain(self) -> float:
        return self.model.dc_gain

    @property
    def norm(self) -> float:
        """‖G‖∞."""
        return float(np.abs(self.values).max())

    @property
    def norm_bound(self) -> float:
        """The largest ‖G‖∞ that the data allows."""
        return float((np.abs(self.values) + self.radius).max())

    @cached_property
    def memory(self) -> int:
        """The length of the impulse response, in samples; as a loop holds it, if it needs one."""
        if not self.needs_feedback:
            return memory(self.model)
        poles = self.model.poles
        held = poles * np.minimum(1, _HELD_POLE / np.maximum(np.abs(poles), _HELD_POLE))
        return memory(TransferFunction(self.num, with_roots(held)))

    def response(self, omega: ArrayLike) -> ComplexArray:
        """The fitted frequency response at `omega` radians a sample."""
        return self.model.response(omega)

    def deviation(self, omega: ArrayLike) -> Array:
        """The response's standard deviation σ at `omega` radians a sample."""
        return np.asarray(np.interp(np.asarray(omega, float), self.omega, self.sigma))


def memory(system: TransferFunction, tail: float = 1e-3) -> int:
    """The samples after which only the share `tail` of a stable system's Σ|impulse| is left."""
    samples = 1024
    while True:
        area = np.cumsum(np.abs(system.impulse(samples)))
        length = int(np.searchsorted(area, (1 - tail) * area[-1])) + 1
        if 2 * length < samples or samples >= LONGEST_RESPONSE:
            return length
        samples *= 2
