"""How large and how long a PRBS should be. Pure functions of what a pilot run found."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from firmware_iface.sequence import prbs
from firmware_iface.values import Injection
from station.engine.arrays import Array, ComplexArray

FEWEST_BITS, MOST_BITS = 9, 14
"""Fewer give a fit too few lines. More take over 10 s to read at 115,200 baud."""


@dataclass(frozen=True)
class Room:
    """How far an excitation may move each signal from the operating point, at its peak."""

    duty: float
    output: float
    amplitude: float = math.inf
    """Of the sequence itself, where a stiff load's current allows no more."""

    def within(self, other: "Room") -> "Room":
        return Room(*map(min, astuple(self), astuple(other)))


UNBOUNDED = Room(math.inf, math.inf)


def bits_for(response_length: float) -> int:
    """A sequence long enough for a response to die out within half a repeat."""
    bits = math.ceil(math.log2(2 * max(response_length, 1.0)))
    return min(max(bits, FEWEST_BITS), MOST_BITS)


def harmonics(bits: int) -> Array:
    """The frequencies that the sequence excites, in radians a period, without zero."""
    return np.asarray(2 * np.pi * np.fft.rfftfreq(2**bits - 1)[1:], dtype=np.float64)


def periodic_response(repeat: Array, response: ComplexArray) -> Array:
    """The steady output, less its mean, of a system with this response at the harmonics."""
    return np.fft.irfft(np.fft.rfft(repeat) * np.r_[0, response], len(repeat))


def largest_amplitude(
    bits: int, to_duty: ComplexArray, to_output: ComplexArray, room: Room
) -> float:
    """The most that fits the room, given the loop's responses at the sequence's harmonics."""
    sequence = np.asarray(prbs(bits), dtype=np.float64)

    def peak(response: ComplexArray) -> float:
        return float(np.abs(periodic_response(sequence, response)).max())

    return min(room.duty / peak(to_duty), room.output / peak(to_output), room.amplitude)


def summed(repeat: Array) -> Array:
    """The running sum of a periodic signal, with the mean of neither."""
    total = np.cumsum(repeat - repeat.mean())
    return np.asarray(total - total.mean())


def values(injection: Injection) -> Array:
    """One repeat of what the firmware adds."""
    return injection.amplitude * np.asarray(prbs(injection.bits), dtype=np.float64)
