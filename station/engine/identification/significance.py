"""How far noise alone may go. A test of significance takes its limit from here."""

import math

DEVIATIONS = 3
"""A bound allows the response to be wrong by this many. Noise passes them once in 370."""
SURE = 5
"""Deviations that noise passes once in 1.7 million: too seldom to expect among a record's lines."""
NEIGHBOURS = 8
"""On each side of a line, to show its noise. A variance from 17 lines is known to a quarter."""
MATERIAL = 0.1
"""The share of a response, in rms, above which a model that lacks it is of no use."""


def line_limit(deviations: float) -> float:
    """The power over the variance that a line's noise passes as seldom as so many `deviations`."""
    return -math.log(math.erfc(deviations / math.sqrt(2)))


def chi_square_limit(freedom: int, deviations: float) -> float:
    """The χ² that lies so many `deviations` out, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * freedom)
    return freedom * (1 - variance + deviations * math.sqrt(variance)) ** 3
