"""A current loop inside a voltage loop: what each does to the other."""

from dataclasses import dataclass

import numpy as np

from station.engine.arrays import Array, ComplexArray
from station.engine.data.record import Record
from station.engine.identification.plant import Plant
from station.engine.lti.transfer import TransferFunction
from station.engine.structures.controller import Compensator

_RICHER_PAYS = 0.5
"""A compensator with more terms must leave less than this share of the error, in rms."""


@dataclass(frozen=True)
class OuterLoop:
    """The voltage loop as it was measured, around the current loop that was then running."""

    plant: Plant
    controller: Compensator

    def sensitivity(self, omega: Array, sample_time: float) -> ComplexArray:
        """At `omega` radians for each `sample_time` seconds. It is 1 beyond this loop's reach."""
        own = omega * self.plant.sample_time / sample_time
        loop_gain = self.controller.response(own) * self.plant.response(own)
        return np.asarray(1 / (1 + np.where(own <= np.pi, loop_gain, 0)))

    def answer(self, omega: Array, inner: Plant, before: Compensator, after: Compensator) -> Array:
        """|1 − S| once the current loop runs `after`: the share of a signal on the duty that this
        loop adds to it. Beyond its own rate, its loop gain follows that of the current loop."""
        own = np.minimum(omega * self.plant.sample_time / inner.sample_time, np.pi)
        reach = own * inner.sample_time / self.plant.sample_time
        loop_gain = self.controller.response(own) * self.plant.response(own)
        loop_gain *= _following(inner, after, omega) / _following(inner, before, reach)
        return np.asarray(np.abs(loop_gain / (1 + loop_gain)))

    def ms_around(self, inner: Plant, before: Compensator, after: Compensator) -> float:
        """Its Ms once the current loop runs `after` in place of `before`; infinite if unstable."""
        omega = self.plant.omega * inner.sample_time / self.plant.sample_time
        old, new = (_following(inner, c, omega) for c in (before, after))
        loop_gain = self.controller.response(self.plant.omega) * self.plant.values
        distance = 1 + loop_gain * new / old
        # The loop is stable now, and stays so if its curve winds about −1 as often as it did.
        turn = np.unwrap(np.angle(distance / (1 + loop_gain)))
        return float(1 / np.abs(distance).min()) if abs(turn[-1]) < np.pi else np.inf


def _following(plant: Plant, controller: Compensator, omega: Array) -> ComplexArray:
    """T, from a loop's reference to its measurement."""
    loop_gain = controller.response(omega) * plant.response(omega)
    return np.asarray(loop_gain / (1 + loop_gain))


def inner_compensator(record: Record, outer: OuterLoop) -> TransferFunction:
    """The PI or 2p2z that ran in a record of whole repeats, with r added to the duty.

    The voltage loop answers r through the current's reference, so only its S·r is left to excite
    the current loop: u = S·r − C·y. That is solved line by line, by least squares.
    """
    assert record.r is not None
    omega = 2 * np.pi * np.fft.rfftfreq(len(record.u))[1:]
    r, u, y = (np.fft.rfft(x)[1:] for x in (record.r, record.u, record.y))
    lag = np.exp(-1j * omega)
    steps = (1 - lag) * (outer.sensitivity(omega, record.sample_time) * r - u)
    # Low lines show the integrator, and are few; but the lowest are the voltage loop's own.
    weight = 1 / (omega + 0.05) / np.sqrt(omega + 0.05)
    best, least = TransferFunction(0.0), np.inf
    for terms, poles in (2, 0), (3, 0), (3, 1):
        columns = [*(lag**k * y for k in range(terms)), *[-lag * steps] * poles, steps]
        *regressors, target = (np.concatenate([x.real, x.imag]) for x in weight * np.array(columns))
        theta = np.linalg.lstsq(np.transpose(regressors), target)[0]
        if (error := float(np.std(target - theta @ regressors))) < _RICHER_PAYS * least:
            den = np.convolve([1, -1], [1, *theta[terms:]])
            best, least = TransferFunction(theta[:terms], np.pad(den, (0, terms - len(den)))), error
    return best


def entering_signal(u: Array, y: Array, controller: Compensator) -> Array:
    """u + C·y over one repeat: the test signal, and what the voltage loop has added to it."""
    omega = 2 * np.pi * np.fft.rfftfreq(len(u))[1:]
    lines = np.fft.rfft(u)[1:] + controller.response(omega) * np.fft.rfft(y)[1:]
    return np.fft.irfft(np.append(0, lines), len(u))
