"""The transitions of one linear mode over any whole number of ticks."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cext.circuit.network import Matrix

LONGEST_STEP_RADIANS = 0.25
"""Short enough that no commutation is stepped over, and a cubic follows the output."""
_PIECES_OF_A_DECAY, MOST_PIECES = 256, 4096
"""In a period. A decay or a source turns no diode twice, and ringing may."""
_TERMS, _SMALL = 6, 2.0**-7  # the series of exp(x) − 1 is then good to the last digit
_DIGIT_BITS, _MOST_IN_TWO_DIGITS = 7, 1 << 18


class Tables(NamedTuple):
    powers: Matrix
    """For each digit of a number of ticks, and each value of it. The last is as wide as needed."""
    bits: int
    digits: int
    first_stride: int
    """The ticks of the first piece after an edge, while a waveform is drawn."""
    stride: int


def tabulate(
    per_tick: Matrix,
    projection: Matrix,
    poles: NDArray[np.complex128],
    fastest_source: float,
    period: int,
) -> Tables:
    """`poles` and `fastest_source`, the rate at which a ramped source bends, are per tick.

    Ticks as coarse as a PWM's get wide digits, so that a piece takes two products. Far finer ones,
    which only a steady state needs, get binary digits, whose tables are quick to make.
    """
    coarse, ringing = (LONGEST_STEP_RADIANS * n / period for n in (_PIECES_OF_A_DECAY, MOST_PIECES))
    rings = np.abs(poles.imag)
    lasting = max(
        LONGEST_STEP_RADIANS / period,
        min(max(rings.max(initial=0), fastest_source), coarse),
        min(rings[rings > np.abs(poles.real)].max(initial=0), ringing),
    )
    first = max(lasting, min(np.abs(poles).max(initial=0), coarse))
    strides = [max(round(LONGEST_STEP_RADIANS / rate), 1) for rate in (first, lasting)]
    if period > _MOST_IN_TWO_DIGITS:
        digits = strides[1].bit_length()
        powers = np.empty((digits, 2, *projection.shape))
        powers[:, 0] = projection
        powers[:, 1] = projection + _doublings(per_tick, digits) @ projection
        whole = (1 << stride.bit_length() - 1 for stride in strides)
        return Tables(powers.reshape(-1, *projection.shape), 1, digits, *whole)
    radix = 1 << _DIGIT_BITS
    steps = np.eye(len(per_tick)) + _doublings(per_tick, _DIGIT_BITS + 1)
    fine, wide = _powers(steps[0], radix), _powers(steps[-1], strides[1] // radix + 1)
    # A whole number of wide steps takes one product, not two.
    whole = (stride - stride % radix * (stride > radix) for stride in strides)
    return Tables(np.concatenate([fine, wide]) @ projection, _DIGIT_BITS, 2, *whole)


def _doublings(rates: Matrix, count: int) -> Matrix:
    """exp(rates · 2ⁿ) − 1 for n below `count`. Without the 1, a short step loses no digits."""
    norm = float(np.abs(rates).sum(axis=1).max())
    halvings = max(math.ceil(math.log2(norm / _SMALL)), 0) if norm else 0
    # Every step that is short enough comes from the series, all at once.
    direct = min(max(math.floor(math.log2(_SMALL / norm)) + 1, 1), count) if norm else count
    scaled = rates * 2.0 ** (np.arange(direct) - halvings)[:, None, None]
    series = scaled / _TERMS
    for term in range(_TERMS - 1, 0, -1):
        series = (scaled + scaled @ series) / term
    found = list(series)
    while len(found) < count + halvings:
        found.append(2 * found[-1] + found[-1] @ found[-1])
    return np.array(found[halvings:])


def _powers(matrix: Matrix, count: int) -> Matrix:
    powers = np.eye(len(matrix))[None]
    while len(powers) < count:
        powers = np.concatenate([powers, powers @ matrix])
        matrix = matrix @ matrix
    return powers[:count]
